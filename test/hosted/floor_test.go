package hosted_test

import (
	"fmt"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 6.4, in both packings of RFC 4867.
func TestImplicitRequestGrantedInTheAnswer(t *testing.T) {
	t.Parallel()
	for name, aligned := range map[string]bool{"octet-aligned": true, "bandwidth-efficient": false} {
		t.Run(name, func(t *testing.T) {
			r := start(t, fmt.Sprint("audio.octet_align = ", aligned))
			r.Do("ptt press")
			c := r.Called()
			labtest.Equal(t, "the first packing", c.Packing == hostedtest.OctetAligned, aligned)
			labtest.Contains(t, "the offer", c.Invite.Body, "mc_implicit_request", "mc_granted")
			c.AcceptWithFloor("mc_ssrc=1234", "mc_floor_ssrc=5678")
			labtest.Equal(t, "the voice's SSRC", c.Hear().SSRC, 1234)
			r.Do("ptt release")
			labtest.Equal(t, "the release's SSRC", c.Expect(floor.Release).SSRC, 5678) // and no Floor Request before it
		})
	}
}
