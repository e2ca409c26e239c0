package e2e_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// speak starts voice and floor control each way, at ten times the rate of speech.
func (c *call) speak() (all []*peer.Speech) {
	c.t.Helper()
	const interval = 2 * time.Millisecond
	for _, from := range []*end{c.caller, c.callee} {
		to := c.other(from)
		all = append(all,
			from.media.RTP.Speak(from.audio().Addr, to.media.RTP, interval),
			from.media.Floor.Speak(from.floor().Addr, to.media.Floor, interval))
	}
	for _, speech := range all {
		speech.AwaitMore(1)
	}
	return all
}

func (r *rig) expectNoLoss(all []*peer.Speech) {
	r.t.Helper()
	for i, speech := range all {
		if arrived, lost := speech.End(); len(lost) > 0 {
			r.t.Errorf("stream %d lost the packets %v; %d arrived", i, lost, len(arrived))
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
			r.granted(r.alice, authorisation(r.alice, authorisationInfo))
			contact := r.register(r.alice)
			out, in := r.outgoing(r.alice).connect(), r.incoming(r.alice).connect()
			speech := out.speak()

			for range 2 { // what was adopted is saved again
				c.end(r.gateway)
				in.talk()
				r.serve(c.settings)
			}
			r.expectNoLoss(speech)

			report := r.gateway.Status()
			equal(t, "the number of calls", len(report.Calls), 2)
			equal(t, "alice registered", clientIn(report, "alice").Registered, true)
			r.expectQoS(true, "marked")
			exchange(r.core, r.alice, r.core.Request("MESSAGE", contact))

			later := r.outgoing(r.alice).connect() // on ports of its own
			in.callee.media = r.newMedia(r.alice)
			in.reinvite(in.callee)
			in.talkInKernel()
			later.talk()
			out.hangUp(out.callee)
			in.hangUp(in.callee)
			later.hangUp(later.caller)
			r.expectNothingLeft()
		})
	}
}

func TestByeSentWhileTheDaemonIsDownGetsThroughWhenRepeated(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	r.gateway.Kill()
	bye := c.caller.dialog.Request("BYE")
	r.alice.Send(bye)

	r.serve()
	exchange(r.alice, r.core, bye)
	r.expectNothingLeft()
}

func TestRestartRemovesWhatItDoesNotAdopt(t *testing.T) {
	r := start(t)
	ended, kept, removed := r.outgoing(r.alice).connect(), r.outgoing(r.alice).connect(), r.outgoing(r.bob()).connect()
	ended.hangUp(ended.caller)
	early := r.outgoing(r.alice).ring()
	early.respond(early.reply(183))
	equal(t, "the number of media flows", len(r.mediaFlows()), 9)
	r.gateway.Kill()

	r.serve("client = [" + entry("alice", ipv4.alice) + "]")
	labtest.Await(t, "only the confirmed call of a client to have flows", func() bool { return len(r.mediaFlows()) == 3 })
	r.blocked(removed.caller.Agent, removed.caller.media.RTP, removed.caller.audio().Addr, removed.callee.media.RTP)
	kept.talk()
	kept.hangUp(kept.caller)
	r.expectNothingLeft()
}

func TestCallAcrossFamiliesResumesAfterACrash(t *testing.T) {
	r := prepareWith(t, ipv4, ipv6)
	r.serve()
	c := r.outgoing(r.alice).connect()
	r.gateway.Kill()

	r.serve()
	c.talk()
	c.hangUp(c.callee)
}

func TestDamagedStateDoesNotStopAStart(t *testing.T) {
	r := start(t)
	r.incoming(r.alice).connect()
	r.gateway.Kill()
	labtest.Must(t, filepath.WalkDir(r.RunDir, func(path string, entry os.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		return os.WriteFile(path, []byte(`{"version": 1, "data": [`), 0o600)
	}))

	r.serve()
	r.expectNothingLeft()
	r.incoming(r.alice).connect().talk()
}

func TestPasswordSetWhileStoppedCutsTheDeviceOff(t *testing.T) {
	r := start(t)
	c := r.incoming(r.alice).connect()
	r.gateway.Kill()

	r.gateway = r.Start(`client = [{name = "alice", address = "192.168.77.10", password = "new", identities = ["` + aliceID + `"]}]`)
	c.expectByes(c.caller, c.callee)
	r.expectNothingLeft()
	equal(t, "alice being registered", clientIn(r.gateway.Status(), "alice").Registered, false)
}
