package hosted_test

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestCommandErrors(t *testing.T) {
	r := start(t, hostedtest.ChatGroup)
	r.Fails("ptt", 2, `no command "ptt"`)
	r.Fails("ptt press hard", 2, "the form is: ptt press")
	r.Fails("call select", 2, "the form is: call select GROUP")
	r.Fails("call group --json", 2, "does not take --json")
	r.Fails("call group nobody", 1, `"nobody" is not one of the client's groups (fire, lounge)`)
	r.Fails("call broadcast lounge", 1, "needs a prearranged group")
	r.Fails("call answer", 1, "no call is ringing")
	r.Fails("call end", 1, "no such call")
	r.Fails("call end <x>", 1, "is not an MCPTT ID")
	r.Fails("call cancel", 1, "no emergency, imminent peril or alert")
	r.Fails("call cancel-alert", 1, "no alert to cancel")
	r.Fails("call cancel-alert carol", 1, "no alert of "+carol)
	r.Do("ptt release")

	r.LoseUplink()
	r.Fails("ptt press", 1, "not in service")
	r.Fails("call group", 1, "not in service")
	r.gateway.Stop()
	r.Fails("ptt press", 1, "the daemon is not running")
}

func TestGatewayThatOnlyRelays(t *testing.T) {
	r := prepare(t)
	r.gateway = r.Start()
	if report := r.gateway.AwaitService(); report.PTT != nil {
		t.Errorf("the status has a client: %+v", report.PTT)
	}
	r.Fails("ptt press", 1, "add [ptt]")
	r.Server.Ask(480, r.Invitation(fire).Invite)
}

func TestStoppingLeavesTheCall(t *testing.T) {
	r := start(t)
	c := r.Incoming(fire)
	r.gateway.Stop()
	c.Left()
}

// relays has a LAN client call through the gateway, and talk.
func (r *rig) relays() {
	r.t.Helper()
	alice := peer.NewClient(r.t, r.LANHost(labtest.AliceAddr), "alice")
	near := peer.NewMedia(r.t, alice.Host, netip.AddrPortFrom(labtest.AliceAddr, 5000))
	far := peer.NewMedia(r.t, r.Core, netip.AddrPortFrom(r.Server.Addr.Addr(), 5000))
	invite := alice.Pass(r.Server, alice.Request("INVITE", labtest.PSI).WithBody(near.SDP()))
	ok := r.Server.Pass(alice, r.Server.Reply(200, invite).WithBody(far.SDP()))
	alice.Pass(r.Server, alice.Caller(ok).Ack(ok))
	streams, err := peer.Streams(ok.Body)
	labtest.Must(r.t, err)
	near.RTP.Send(streams[0].Addr, "voice")
	labtest.Equal(r.t, "what is relayed", string(hostedtest.NextDatagram(far.RTP, "alice's voice")), "voice")
}

func TestMissingHardwareLeavesTheRelayInService(t *testing.T) {
	r := start(t, `audio = {input = "alsa:hw:NoSuchCard", output = "alsa:hw:NoSuchCard"}
		board = {profile = "none", ptt_button = "NO_SUCH_LINE"}`)
	labtest.Contains(t, "the fault", r.AwaitHealth(health.Audio, health.Fault, "no_microphone").Text, "hw:NoSuchCard")
	labtest.Contains(t, "the fault", r.AwaitHealth(health.Board, health.Fault, "").Text, "NO_SUCH_LINE")
	r.gateway.AwaitService()
	r.relays()
}

func TestBuildWithoutCgoRelaysAndSaysWhatItLacks(t *testing.T) {
	r := prepare(t)
	program := filepath.Join(t.TempDir(), "mcpttgw")
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-tags", "netgo,osusergo", "-o", program, "./cmd/mcpttgw")
	build.Dir, build.Env = labtest.Root(), append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	config := r.Config(hostedtest.BaseConfig)
	r.gateway = &labtest.Daemon{Process: r.Spawn(r.Gateway, exec.Command(program, "run", "--config", config)), ConfigPath: config}
	labtest.Await(t, "the daemon to answer", func() bool { return r.gateway.Command("status").Status == 0 })
	r.AwaitReady()
	labtest.Contains(t, "the warning", r.AwaitHealth(health.Audio, health.Warning, "no_amr_wb").Text, "no AMR-WB")
	r.relays()

	r.Do("call group")
	offer := r.Called().Invite.Part(peer.SDPType)
	labtest.Contains(t, "the offer", offer, "PCMA/8000")
	labtest.Equal(t, "AMR-WB in the offer", strings.Contains(offer, "AMR-WB"), false)
}
