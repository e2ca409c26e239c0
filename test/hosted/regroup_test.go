package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 16.2.1.3 and 16.2.1.4.
func TestGroupRegroup(t *testing.T) {
	r := start(t, hostedtest.TwoGroups)
	r.Regroup("create", hostedtest.Joint, hostedtest.Pattern, fire, hostedtest.Rescue)
	p := r.AwaitNotice("is in the regroup " + hostedtest.Joint)
	labtest.Equal(t, "the regroups", fmt.Sprint(p.Regroups), "[{"+hostedtest.Joint+" ["+fire+"]}]")
	labtest.Equal(t, "its affiliation", p.Groups[2].Affiliation, "affiliated")
	r.ButtonReaches(hostedtest.Joint)
	r.Do("call select police")
	r.ButtonReaches(police)
	r.Do("call select fire")
	r.restart()
	r.AwaitReady()
	r.ButtonReaches(hostedtest.Joint)
	r.Regroup("remove", hostedtest.Joint, hostedtest.Pattern)
	r.ButtonReaches(fire)
	labtest.Equal(t, "affiliations to the regroup", len(r.Server.Received(func(m peer.Message) bool {
		return hostedtest.IsAffiliation(m) && strings.Contains(m.Body, hostedtest.Joint)
	})), 0)

	// Its end is missed, and the press still gets through.
	r.Regroup("create", hostedtest.Joint, hostedtest.Pattern, fire)
	r.Do("ptt press")
	c := r.Called()
	c.Refuse(c.Invite, 404, hostedtest.Warning("163 the group identity indicated in the request does not exist"))
	c = r.Called().AcceptWithFloor()
	r.HasInfo(c.Invite, hostedtest.GroupParams("prearranged", fire)...)
	c.Hear()
	labtest.Equal(t, "the number of regroups", len(r.AwaitNotice("no longer exists").Regroups), 0)
}
