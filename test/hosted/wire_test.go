package hosted_test

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

// checkWire ends every test that has a scripted server.
func (r *rig) checkWire() {
	if r.t.Failed() {
		return
	}
	var packets []siptest.Packet
	for _, p := range r.uplink.Packets() {
		packets = append(packets, siptest.Packet{From: p.From, To: p.To, Payload: string(p.Payload)})
	}
	wire, dir := r.CheckWire(packets), r.t.TempDir()
	labtest.Must(r.t, errors.Join(hostedtest.ValidateBodies(labtest.Root(), dir, wire), hostedtest.Decode(dir, r.uplink.Pcap(), wire)))
}

func TestBodiesAreValidatedAgainstTheSchema(t *testing.T) {
	schema, exists := hostedtest.Schema(labtest.Root())
	if !exists {
		t.Skipf("the other tests check only that bodies are well-formed: there is no folder %s with mcpttinfo.xsd", filepath.Dir(schema))
	}
	cmd := exec.Command("xmllint", "--noout", "--nonet", "--schema", schema, "-")
	cmd.Stdin = strings.NewReader(hostedtest.Info("alert-ind=true", "session-type=chat").Text)
	out, _ := cmd.CombinedOutput()
	labtest.Contains(t, "the verdict on elements that are out of order", string(out), "fails to validate")
}

func TestVoiceAndFloorControlAreMarked(t *testing.T) {
	r := start(t)
	c := r.Originate()
	c.Talk(floor.NormalCall)
	for _, p := range r.uplink.Packets() {
		if p.To == c.Media.RTP.Addr || p.To == c.Media.RTCP.Addr || p.To == c.Media.Floor.Addr {
			labtest.Equal(t, "the DSCP of a packet to "+p.To.String(), p.DSCP, 46)
		}
	}
}
