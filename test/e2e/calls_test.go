package e2e_test

import (
	"slices"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestCallLeavesNothingBehind(t *testing.T) {
	for name, ending := range map[string]func(*relaytest.Call){
		"BYE by the caller": func(c *relaytest.Call) { c.Accept(c.Reply(200)).HangUp(c.Caller) },
		"BYE by the callee": func(c *relaytest.Call) { c.Accept(c.Reply(200)).HangUp(c.Callee) },
		"CANCEL":            (*relaytest.Call).Cancel,
		"failure":           func(c *relaytest.Call) { c.Fail(486) },
		"redirection":       func(c *relaytest.Call) { c.Fail(302) },
		"BYE answered with 481": func(c *relaytest.Call) {
			c.Accept(c.Reply(200))
			c.Pass(c.Callee, c.Callee.Reply(481, c.Pass(c.Caller, c.Caller.Dialog.Request("BYE"))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.EachDirection(func(c *relaytest.Call) {
				c.Ring()
				c.Caller.Expect(100, c.Invite)
				c.Respond(c.Reply(183))
				c.Talk()
				labtest.Equal(r.T, "the number of flows during the call", len(r.mediaFlows()), 3)
				labtest.Equal(r.T, "whether the voice port is held", slices.Contains(r.mediaSockets(), c.Caller.Audio().Addr.Port()), true)

				ending(c)
				r.ExpectNothingLeft()
			})
		})
	}
}

func TestEveryForkIsForwardedAndTheFirstOwnsTheMedia(t *testing.T) {
	r := start(t)
	first := r.Outgoing(r.Alice).Connect()

	second := &relaytest.Call{
		Rig: r.Rig, Invite: first.Invite, Offered: first.Offered,
		Caller: &relaytest.End{Agent: r.Alice, Media: first.Caller.Media},
		Callee: &relaytest.End{Agent: r.Core, Media: r.NewMedia(r.Core)},
	}
	second.Accept(r.Core.Fork("second", 200, first.Offered).WithBody(second.Callee.Media.SDP()))
	first.TalkInKernel()

	second.HangUp(second.Caller)
	first.TalkInKernel()
	first.HangUp(first.Caller)
	r.ExpectNothingLeft()
}

func TestSessionExpiresUnlessRefreshed(t *testing.T) { // RFC 4028
	r := start(t)
	const brief, long = "Session-Expires: 4;refresher=uac", "x: 1800;refresher=uac"
	refreshed := r.Outgoing(r.Alice).Ring()
	refreshed.Accept(refreshed.Reply(200).Plus(brief))
	update := refreshed.Pass(refreshed.Caller, refreshed.Caller.Dialog.Request("UPDATE").Plus(long))
	refreshed.Pass(refreshed.Callee, r.Core.Reply(200, update).Plus(long))

	forgotten := r.Outgoing(r.Alice).Ring()
	forgotten.Accept(forgotten.Reply(200).Plus(brief))
	forgotten.ExpectByes(forgotten.Callee, forgotten.Caller)

	refreshed.TalkInKernel()
	refreshed.HangUp(refreshed.Caller)
	r.ExpectNothingLeft()
}

func TestSilenceDoesNotEndACall(t *testing.T) {
	r := start(t, `media.probe_after = "1s"`)
	r.Alice.Handle("OPTIONS", peer.Answer(200))
	c := r.Outgoing(r.Alice).Connect()

	labtest.Await(t, "three rounds of probes", func() bool { return c.Probes(c.Caller) >= 3 })
	c.TalkInKernel()
	c.Reinvite(c.Caller)
	c.HangUp(c.Callee)
}
