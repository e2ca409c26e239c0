package e2e_test

import (
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func (r *rig) expectNoLoss(all []*peer.Speech) {
	r.T.Helper()
	for i, speech := range all {
		if arrived, lost := speech.End(); len(lost) > 0 {
			r.T.Errorf("stream %d lost the packets %v; %d arrived", i, lost, len(arrived))
		}
	}
}

func TestRestartInMidCallLosesNothing(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		family   family
		settings string
		end      func(*labtest.Daemon)
	}{
		"kill -9":         {ipv4, "", (*labtest.Daemon).Kill},
		"SIGTERM, shaped": {ipv4, `uplink.rate = "20Mbit"`, (*labtest.Daemon).Stop},
		"kill -9, IPv6":   {ipv6, "", (*labtest.Daemon).Kill},
		"kill -9, framed": {ipv4, ipv4.framed(), (*labtest.Daemon).Kill},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepareWith(t, c.family, c.family)
			r.routeLAN()
			r.serve(c.settings)
			r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
			contact := r.Register(r.Alice)
			out, in := r.Outgoing(r.Alice).Connect(), r.Incoming(r.Alice).Connect()
			speech := out.Speak()

			for range 2 { // what was adopted is saved again
				c.end(r.gateway)
				in.Talk()
				r.serve(c.settings)
			}
			r.expectNoLoss(speech)

			report := r.gateway.Status()
			labtest.Equal(t, "the number of calls", len(report.Calls), 2)
			labtest.Equal(t, "alice registered", relaytest.ClientIn(report, "alice").Registered, true)
			r.ExpectQoS(true, "marked")
			relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact))

			later := r.Outgoing(r.Alice).Connect() // on ports of its own
			in.Callee.Media = r.NewMedia(r.Alice)
			in.Reinvite(in.Callee)
			in.TalkInKernel()
			later.Talk()
			out.HangUp(out.Callee)
			in.HangUp(in.Callee)
			later.HangUp(later.Caller)
			r.ExpectNothingLeft()
		})
	}
}

func TestByeSentWhileTheDaemonIsDownGetsThroughWhenRepeated(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	r.gateway.Kill()
	bye := c.Caller.Dialog.Request("BYE")
	r.Alice.Send(bye)

	r.serve()
	relaytest.Exchange(r.Alice, r.Core, bye)
	r.ExpectNothingLeft()
}

func TestRestartRemovesWhatItDoesNotAdopt(t *testing.T) {
	r := start(t)
	ended, kept, removed := r.Outgoing(r.Alice).Connect(), r.Outgoing(r.Alice).Connect(), r.Outgoing(r.bob()).Connect()
	ended.HangUp(ended.Caller)
	early := r.Outgoing(r.Alice).Ring()
	early.Respond(early.Reply(183))
	labtest.Equal(t, "the number of media flows", len(r.mediaFlows()), 9)
	r.gateway.Kill()

	r.serve("client = [" + relaytest.Entry("alice", ipv4.alice) + "]")
	labtest.Await(t, "only the confirmed call of a client to have flows", func() bool { return len(r.mediaFlows()) == 3 })
	r.blocked(removed.Caller.Agent, removed.Caller.Media.RTP, removed.Caller.Audio().Addr, removed.Callee.Media.RTP)
	kept.Talk()
	kept.HangUp(kept.Caller)
	r.ExpectNothingLeft()
}

func TestCallAcrossFamiliesResumesAfterACrash(t *testing.T) {
	r := prepareWith(t, ipv4, ipv6)
	r.serve()
	c := r.Outgoing(r.Alice).Connect()
	r.gateway.Kill()

	r.serve()
	c.Talk()
	c.HangUp(c.Callee)
}

func TestDamagedStateDoesNotStopAStart(t *testing.T) {
	r := start(t)
	r.Incoming(r.Alice).Connect()
	r.gateway.Kill()
	labtest.Must(t, filepath.WalkDir(r.RunDir, func(path string, entry os.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		return os.WriteFile(path, []byte(`{"version": 1, "data": [`), 0o600)
	}))

	r.serve()
	r.ExpectNothingLeft()
	r.Incoming(r.Alice).Connect().Talk()
}

func TestPasswordSetWhileStoppedCutsTheDeviceOff(t *testing.T) {
	r := start(t)
	c := r.Incoming(r.Alice).Connect()
	r.gateway.Kill()

	r.gateway = r.Start(`client = [{name = "alice", address = "192.168.77.10", password = "new", identities = ["` + relaytest.AliceID + `"]}]`)
	c.ExpectByes(c.Caller, c.Callee)
	r.ExpectNothingLeft()
	labtest.Equal(t, "alice being registered", relaytest.ClientIn(r.gateway.Status(), "alice").Registered, false)
}
