package hosted_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestCommandErrors(t *testing.T) {
	r := start(t, chatGroup)
	r.fails("ptt", 2, `no command "ptt"`)
	r.fails("ptt press hard", 2, "the form is: ptt press")
	r.fails("call select", 2, "the form is: call select GROUP")
	r.fails("call group --json", 2, "does not take --json")
	r.fails("call group nobody", 1, `"nobody" is not one of the client's groups (fire, lounge)`)
	r.fails("call broadcast lounge", 1, "needs a prearranged group")
	r.fails("call answer", 1, "no call is ringing")
	r.fails("call end", 1, "no such call")
	r.fails("call end <x>", 1, "is not an MCPTT ID")
	r.fails("call cancel", 1, "no emergency, imminent peril or alert")
	r.fails("call cancel-alert", 1, "no alert to cancel")
	r.fails("call cancel-alert carol", 1, "no alert of "+carol)
	r.do("ptt release")

	r.loseUplink()
	r.fails("ptt press", 1, "not in service")
	r.fails("call group", 1, "not in service")
	r.gateway.Stop()
	r.fails("ptt press", 1, "the daemon is not running")
}

func TestGatewayThatOnlyRelays(t *testing.T) {
	r := prepare(t)
	r.gateway = r.Start()
	if report := r.gateway.AwaitService(); report.PTT != nil {
		t.Errorf("the status has a client: %+v", report.PTT)
	}
	r.fails("ptt press", 1, "add [ptt]")
	r.server.Ask(480, r.invitation(fire).invite)
}

func TestStoppingLeavesTheCall(t *testing.T) {
	r := start(t)
	c := r.incoming(fire)
	r.gateway.Stop()
	c.left()
}

func TestDamagedMemoryIsSetAside(t *testing.T) {
	r := start(t, twoGroups)
	r.do("call select police")
	path := filepath.Join(r.StateDir, "ptt.json")
	labtest.Must(t, os.WriteFile(path, []byte("{"), 0o600))
	r.restart()
	equal(t, "the selection", r.status().Selected, fire)
	_, err := os.Stat(path + ".damaged")
	labtest.Must(t, err)
}

// relays has a LAN client call through the gateway, and talk.
func (r *rig) relays() {
	r.t.Helper()
	alice := peer.NewClient(r.t, r.LANHost(labtest.AliceAddr), "alice")
	near := peer.NewMedia(r.t, alice.Host, onPort(labtest.AliceAddr, 5000))
	far := peer.NewMedia(r.t, r.Core, onPort(r.server.Addr.Addr(), 5000))
	invite := alice.Pass(r.server, alice.Request("INVITE", labtest.PSI).WithBody(near.SDP()))
	ok := r.server.Pass(alice, r.server.Reply(200, invite).WithBody(far.SDP()))
	alice.Pass(r.server, alice.Caller(ok).Ack(ok))
	streams, err := peer.Streams(ok.Body)
	labtest.Must(r.t, err)
	near.RTP.Send(streams[0].Addr, "voice")
	equal(r.t, "what is relayed", string(nextDatagram(far.RTP, "alice's voice")), "voice")
}

func TestMissingHardwareLeavesTheRelayInService(t *testing.T) {
	r := start(t, `audio = {input = "alsa:hw:NoSuchCard", output = "alsa:hw:NoSuchCard"}
		board = {profile = "none", ptt_button = "NO_SUCH_LINE"}`)
	contains(t, "the fault", r.awaitHealth(health.Audio, health.Fault, "no_microphone").Text, "hw:NoSuchCard")
	contains(t, "the fault", r.awaitHealth(health.Board, health.Fault, "").Text, "NO_SUCH_LINE")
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
	config := r.Config(base)
	r.gateway = &labtest.Daemon{Process: r.Spawn(r.Gateway, exec.Command(program, "run", "--config", config)), ConfigPath: config}
	labtest.Await(t, "the daemon to answer", func() bool { return r.gateway.Command("status").Status == 0 })
	r.awaitReady()
	contains(t, "the warning", r.awaitHealth(health.Audio, health.Warning, "no_amr_wb").Text, "no AMR-WB")
	r.relays()

	r.do("call group")
	offer := r.called().invite.Part(peer.SDPType)
	contains(t, "the offer", offer, "PCMA/8000")
	equal(t, "AMR-WB in the offer", strings.Contains(offer, "AMR-WB"), false)
}
