package e2e_test

import (
	"fmt"
	"slices"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// cancel has the caller give up on a call that rings.
func (c *call) cancel() {
	c.t.Helper()
	c.caller.Ask(200, c.invite.Cancel())
	c.takeCancel()
	c.fail(487)
}

// takeCancel has the callee receive the CANCEL, which belongs to its own hop.
func (c *call) takeCancel() {
	c.t.Helper()
	cancel := c.callee.AwaitInCall("CANCEL", c.invite)
	equalLists(c.t, "the CANCEL's Via", cancel.List("Via"), c.offered.List("Via")[0])
	equal(c.t, "its target", cancel.URI(), c.offered.URI())
	c.callee.Send(c.callee.Reply(200, cancel))
}

// fail has the callee turn the INVITE down. Each hop acknowledges that by itself.
func (c *call) fail(code int) {
	c.t.Helper()
	c.caller.Send(c.invite.Ack(c.pass(c.callee, c.callee.Reply(code, c.offered))))
	equalLists(c.t, "the ACK's Via", c.callee.AwaitInCall("ACK", c.invite).List("Via"), c.offered.List("Via")[0])
}

func TestCallLeavesNothingBehind(t *testing.T) {
	for name, ending := range map[string]func(*call){
		"BYE by the caller": func(c *call) { c.accept(c.reply(200)).hangUp(c.caller) },
		"BYE by the callee": func(c *call) { c.accept(c.reply(200)).hangUp(c.callee) },
		"CANCEL":            (*call).cancel,
		"failure":           func(c *call) { c.fail(486) },
		"redirection":       func(c *call) { c.fail(302) },
		"BYE answered with 481": func(c *call) {
			c.accept(c.reply(200))
			c.pass(c.callee, c.callee.Reply(481, c.pass(c.caller, c.caller.dialog.Request("BYE"))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.eachDirection(func(c *call) {
				c.ring()
				c.caller.Expect(100, c.invite)
				c.respond(c.reply(183))
				c.talk()
				equal(r.t, "the number of flows during the call", len(r.mediaFlows()), 3)
				equal(r.t, "whether the voice port is held", slices.Contains(r.mediaSockets(), c.caller.audio().Addr.Port()), true)

				ending(c)
				r.expectNothingLeft()
			})
		})
	}
}

func TestCancelWaitsForAProvisionalResponse(t *testing.T) { // RFC 3261 9.1
	r := start(t)
	c := r.outgoing(r.alice).ring()
	r.alice.Ask(200, c.invite.Cancel())
	r.stillRelays()
	r.neverReaches(r.core, c.invite.Cancel())

	r.core.Send(r.core.Reply(100, c.offered))
	c.takeCancel()
	c.fail(487)
	r.expectNothingLeft()
}

func TestCancelThatCrossesA200LeavesNothing(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.ring()
		c.respond(c.callee.Reply(180, c.offered))
		c.caller.Ask(200, c.invite.Cancel())
		c.takeCancel()

		// The call is up after all; the caller learns that, and ends it.
		c.accept(c.reply(200)).hangUp(c.caller)
		r.expectNothingLeft()
	})
}

func TestEveryForkIsForwardedAndTheFirstOwnsTheMedia(t *testing.T) {
	r := start(t)
	first := r.outgoing(r.alice).connect()

	second := &call{
		rig: r, invite: first.invite, offered: first.offered,
		caller: &end{Agent: r.alice, media: first.caller.media},
		callee: &end{Agent: r.core, media: r.newMedia(r.core)},
	}
	second.accept(r.core.Fork("second", 200, first.offered).WithBody(second.callee.media.SDP()))
	first.talkInKernel()

	second.hangUp(second.caller)
	first.talkInKernel()
	first.hangUp(first.caller)
	r.expectNothingLeft()
}

func TestEndlessForksAreNotFollowed(t *testing.T) {
	r := start(t)
	c := r.incoming(r.alice).connect()
	for i := range 200 {
		r.alice.Send(r.alice.Fork(fmt.Sprint("fork", i), 200, c.offered).WithBody(c.callee.media.SDP()))
		r.alice.Ask(200, r.alice.Request("OPTIONS", "sip:"+peer.GatewayLAN.Addr().String())) // comes after all that the fork caused
	}
	dismissed := map[string]bool{}
	for _, bye := range r.alice.Received(func(m peer.Message) bool { return m.Method() == "BYE" }) {
		dismissed[bye.Tag("To")] = true
	}
	equal(t, "the number of forks that are hung up on, after the 32 that are kept", len(dismissed), 32)
	c.talkInKernel()
}

func TestRepeated200AndItsAckPass(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.ring()
		ok := c.reply(200)
		c.accept(ok)

		c.callee.Send(ok) // as if the ACK had been lost
		labtest.Await(r.t, "the 200 again", func() bool { return len(c.caller.Received(ok.SameAs)) == 2 })
		equal(r.t, "its SDP", c.caller.Received(ok.SameAs)[1].Body, c.answered.Body)
		ack := c.caller.dialog.Ack(c.answered)
		c.caller.Send(ack)
		labtest.Await(r.t, "the ACK again", func() bool { return len(c.callee.Received(ack.SameAs)) == 2 })
		c.talkInKernel()
	})
}

func TestResponsesKeepTheirOrder(t *testing.T) {
	r := start(t)
	for range 25 {
		c := r.outgoing(r.alice).ring()
		for _, code := range []int{180, 183, 200} {
			r.core.Send(c.reply(code))
		}
		r.alice.Send(r.alice.Caller(r.alice.Expect(200, c.invite)).Ack(c.invite))

		var codes []int
		for _, m := range r.alice.Received(c.invite.SameExchange) {
			codes = append(codes, m.Code())
		}
		if !slices.Equal(codes, []int{100, 180, 183, 200}) {
			t.Fatalf("alice received %v, want 100, 180, 183, 200", codes)
		}
	}
}

func TestReliableEarlyAnswerThenUpdate(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.invite = c.invite.Plus("Supported: 100rel")
		c.ring()
		c.respond(c.reply(183).Plus("Require: 100rel", "RSeq: 7"))
		prack, _ := exchange(c.caller.Agent, c.callee.Agent, c.caller.dialog.Request("PRACK").Plus("RAck: 7 1 INVITE"))
		equal(r.t, "RAck", prack.Header("RAck"), "7 1 INVITE")
		c.talkInKernel()

		c.caller.media = r.newMedia(c.caller.Agent)
		update := c.pass(c.caller, c.caller.dialog.Request("UPDATE").WithBody(c.caller.media.SDP()))
		c.pass(c.callee, c.callee.Reply(200, update).WithBody(c.callee.media.SDP()))
		c.talkInKernel()

		c.accept(c.callee.Reply(200, c.offered)) // with no SDP
		c.talkInKernel()
	})
}

func TestOfferInThe200IsAnsweredInTheAck(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.invite = c.invite.WithBody(groupCallInfo)
		c.ring()
		c.respond(c.reply(200))
		c.pass(c.caller, c.caller.dialog.Ack(c.answered).WithBody(c.caller.media.SDP()))
		c.talkInKernel()

		// The same again, inside the call.
		c.caller.media, c.callee.media = r.newMedia(c.caller.Agent), r.newMedia(c.callee.Agent)
		empty := c.pass(c.caller, c.caller.dialog.Request("INVITE"))
		offer := c.pass(c.callee, c.callee.Reply(200, empty).WithBody(c.callee.media.SDP()))
		c.pass(c.caller, c.caller.dialog.Ack(offer).WithBody(c.caller.media.SDP()))
		c.talkInKernel()
	})
}

func TestChallengedInviteSucceedsOnItsSecondTry(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).ring()
	c.fail(407)
	c.invite = r.alice.Again(c.invite)
	c.connect().talkInKernel()

	// Nor does a challenged BYE lose its call before the second try.
	bye := c.caller.dialog.Request("BYE")
	c.pass(c.callee, r.core.Reply(407, c.pass(c.caller, bye)))
	exchange(r.alice, r.core, r.alice.Again(bye))
	r.expectNothingLeft()
}

func TestUnacknowledged200EndsTheCall(t *testing.T) {
	r := start(t, quickTimers)
	c := r.outgoing(r.alice).ring()
	c.respond(c.reply(200))

	c.expectByes(c.callee, c.caller)
	r.expectNothingLeft()
}

func TestUnansweredByeStillEndsTheCall(t *testing.T) {
	r := start(t, quickTimers)
	c := r.outgoing(r.alice).connect()
	c.pass(c.caller, c.caller.dialog.Request("BYE"))
	r.expectNothingLeft()
}

func TestSessionExpiresUnlessRefreshed(t *testing.T) { // RFC 4028
	r := start(t)
	const brief, long = "Session-Expires: 4;refresher=uac", "x: 1800;refresher=uac"
	refreshed := r.outgoing(r.alice).ring()
	refreshed.accept(refreshed.reply(200).Plus(brief))
	update := refreshed.pass(refreshed.caller, refreshed.caller.dialog.Request("UPDATE").Plus(long))
	refreshed.pass(refreshed.callee, r.core.Reply(200, update).Plus(long))

	forgotten := r.outgoing(r.alice).ring()
	forgotten.accept(forgotten.reply(200).Plus(brief))
	forgotten.expectByes(forgotten.callee, forgotten.caller)

	refreshed.talkInKernel()
	refreshed.hangUp(refreshed.caller)
	r.expectNothingLeft()
}

// probes returns how often the gateway has asked an end whether its call exists.
func (c *call) probes(e *end) int {
	numbers := map[string]bool{}
	for _, m := range e.Received(isMethod("OPTIONS")) {
		if m.CallID() == c.invite.CallID() {
			numbers[m.Header("Via")] = true
		}
	}
	return len(numbers)
}

func TestSilenceDoesNotEndACall(t *testing.T) {
	r := start(t, `media.probe_after = "1s"`)
	r.alice.Handle("OPTIONS", peer.Answer(200))
	c := r.outgoing(r.alice).connect()

	labtest.Await(t, "three rounds of probes", func() bool { return c.probes(c.caller) >= 3 })
	c.talkInKernel()
	c.reinvite(c.caller)
	c.hangUp(c.callee)
}

func TestAbandonedCallIsFreed(t *testing.T) {
	inCall := func(code int) peer.Handler {
		return func(m peer.Message) peer.Message {
			if m.Tag("To") == "" {
				return m.Reply(200, "core")
			}
			return m.Reply(code, "")
		}
	}
	for name, answers := range map[string]struct{ client, core peer.Handler }{
		"the client has forgotten it": {inCall(481), inCall(200)},
		"the core has forgotten it":   {inCall(200), inCall(481)},
		"the client is gone":          {nil, inCall(200)},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, `sip.t1 = "50ms"`, `media.probe_after = "1s"`)
			r.alice.Handle("OPTIONS", answers.client)
			r.core.Handle("OPTIONS", answers.core)
			c := r.outgoing(r.alice).connect()

			c.expectByes(c.callee, c.caller)
			if answers.client == nil && c.probes(c.caller) < 2 {
				t.Error("one lost probe ended the call")
			}
			r.expectNothingLeft()
		})
	}
}

func TestIncomingCallShowsInStatus(t *testing.T) {
	r := start(t)
	r.incoming(r.alice).connect()
	r.gateway.Await("one confirmed incoming call", func(report status.Report) bool {
		return len(report.Calls) == 1 && report.Calls[0].Direction == "incoming" &&
			report.Calls[0].State == "confirmed" && report.Calls[0].Client == "alice"
	})
}
