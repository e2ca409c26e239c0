package gateway_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
	"mcpttgw/internal/testbed/siptest"
)

func TestCancelWaitsForAProvisionalResponse(t *testing.T) { // RFC 3261 9.1
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Ring()
		r.Alice.Ask(200, c.Invite.Cancel())
		r.StillRelays()
		r.NeverReaches(r.Core, c.Invite.Cancel())

		r.Core.Send(r.Core.Reply(100, c.Offered))
		c.TakeCancel()
		c.Fail(487)
		r.ExpectNothingLeft()
	})
}

func TestCancelThatCrossesA200LeavesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Ring()
			c.Respond(c.Callee.Reply(180, c.Offered))
			c.Caller.Ask(200, c.Invite.Cancel())
			c.TakeCancel()

			// The call is up after all; the caller learns that, and ends it.
			c.Accept(c.Reply(200)).HangUp(c.Caller)
			r.ExpectNothingLeft()
		})
	})
}

func TestEndlessForksAreNotFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Incoming(r.Alice).Connect()
		for i := range 200 {
			r.Alice.Send(r.Alice.Fork(fmt.Sprint("fork", i), 200, c.Offered).WithBody(c.Callee.Media.SDP()))
			r.Alice.Ask(200, r.Alice.Request("OPTIONS", "sip:"+peer.GatewayLAN.Addr().String())) // comes after all that the fork caused
		}
		dismissed := map[string]bool{}
		for _, bye := range r.Alice.Received(func(m peer.Message) bool { return m.Method() == "BYE" }) {
			dismissed[bye.Tag("To")] = true
		}
		labtest.Equal(t, "the number of forks that are hung up on, after the 32 that are kept", len(dismissed), 32)
		c.TalkInKernel()
	})
}

func TestRepeated200AndItsAckPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Ring()
			ok := c.Reply(200)
			c.Accept(ok)

			c.Callee.Send(ok) // as if the ACK had been lost
			labtest.Await(r.T, "the 200 again", func() bool { return len(c.Caller.Received(ok.SameAs)) == 2 })
			labtest.Equal(r.T, "its SDP", c.Caller.Received(ok.SameAs)[1].Body, c.Answered.Body)
			ack := c.Caller.Dialog.Ack(c.Answered)
			c.Caller.Send(ack)
			labtest.Await(r.T, "the ACK again", func() bool { return len(c.Callee.Received(ack.SameAs)) == 2 })
			c.TalkInKernel()
		})
	})
}

func TestResponsesKeepTheirOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for range 25 {
			c := r.Outgoing(r.Alice).Ring()
			for _, code := range []int{180, 183, 200} {
				r.Core.Send(c.Reply(code))
			}
			r.Alice.Send(r.Alice.Caller(r.Alice.Expect(200, c.Invite)).Ack(c.Invite))

			var codes []int
			for _, m := range r.Alice.Received(c.Invite.SameExchange) {
				codes = append(codes, m.Code())
			}
			if !slices.Equal(codes, []int{100, 180, 183, 200}) {
				t.Fatalf("alice received %v, want 100, 180, 183, 200", codes)
			}
		}
	})
}

func TestReliableEarlyAnswerThenUpdate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Invite = c.Invite.Plus("Supported: 100rel")
			c.Ring()
			c.Respond(c.Reply(183).Plus("Require: 100rel", "RSeq: 7"))
			prack, _ := relaytest.Exchange(c.Caller.Agent, c.Callee.Agent, c.Caller.Dialog.Request("PRACK").Plus("RAck: 7 1 INVITE"))
			labtest.Equal(r.T, "RAck", prack.Header("RAck"), "7 1 INVITE")
			c.TalkInKernel()

			c.Caller.Media = r.NewMedia(c.Caller.Agent)
			update := c.Pass(c.Caller, c.Caller.Dialog.Request("UPDATE").WithBody(c.Caller.Media.SDP()))
			c.Pass(c.Callee, c.Callee.Reply(200, update).WithBody(c.Callee.Media.SDP()))
			c.TalkInKernel()

			c.Accept(c.Callee.Reply(200, c.Offered)) // with no SDP
			c.TalkInKernel()
		})
	})
}

func TestOfferInThe200IsAnsweredInTheAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Invite = c.Invite.WithBody(relaytest.GroupCallInfo)
			c.Ring()
			c.Respond(c.Reply(200))
			c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Answered).WithBody(c.Caller.Media.SDP()))
			c.TalkInKernel()

			// The same again, inside the call.
			c.Caller.Media, c.Callee.Media = r.NewMedia(c.Caller.Agent), r.NewMedia(c.Callee.Agent)
			empty := c.Pass(c.Caller, c.Caller.Dialog.Request("INVITE"))
			offer := c.Pass(c.Callee, c.Callee.Reply(200, empty).WithBody(c.Callee.Media.SDP()))
			c.Pass(c.Caller, c.Caller.Dialog.Ack(offer).WithBody(c.Caller.Media.SDP()))
			c.TalkInKernel()
		})
	})
}

func TestChallengedInviteSucceedsOnItsSecondTry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Ring()
		c.Fail(407)
		c.Invite = r.Alice.Again(c.Invite)
		c.Connect().TalkInKernel()

		// Nor does a challenged BYE lose its call before the second try.
		bye := c.Caller.Dialog.Request("BYE")
		c.Pass(c.Callee, r.Core.Reply(407, c.Pass(c.Caller, bye)))
		relaytest.Exchange(r.Alice, r.Core, r.Alice.Again(bye))
		r.ExpectNothingLeft()
	})
}

func TestUnacknowledged200EndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.QuickTimers)
		c := r.Outgoing(r.Alice).Ring()
		c.Respond(c.Reply(200))

		c.ExpectByes(c.Callee, c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestUnansweredByeStillEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.QuickTimers)
		c := r.Outgoing(r.Alice).Connect()
		c.Pass(c.Caller, c.Caller.Dialog.Request("BYE"))
		r.ExpectNothingLeft()
	})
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
			synctest.Test(t, func(t *testing.T) {
				r := start(t, `sip.t1 = "50ms"`, `media.probe_after = "1s"`)
				r.Alice.Handle("OPTIONS", answers.client)
				r.Core.Handle("OPTIONS", answers.core)
				c := r.Outgoing(r.Alice).Connect()

				c.ExpectByes(c.Callee, c.Caller)
				if answers.client == nil && c.Probes(c.Caller) < 2 {
					t.Error("one lost probe ended the call")
				}
				r.ExpectNothingLeft()
			})
		})
	}
}

func TestIncomingCallShowsInStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Incoming(r.Alice).Connect()
		r.Await("one confirmed incoming call", func(report status.Report) bool {
			return len(report.Calls) == 1 && report.Calls[0].Direction == "incoming" &&
				report.Calls[0].State == "confirmed" && report.Calls[0].Client == "alice"
		})
	})
}

func TestHoursOfSilenceAreProbedAndEndNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `media.probe_after = "5m"`)
		r.Alice.Handle("OPTIONS", peer.Answer(200))
		c := r.Outgoing(r.Alice).Connect()
		for range 20 {
			time.Sleep(time.Minute)
			c.Talk()
		}
		labtest.Equal(t, "the number of probes while both ends talk", c.Probes(c.Caller)+c.Probes(c.Callee), 0)

		time.Sleep(6 * time.Minute) // a probe is due, or nearly so
		before := c.Probes(c.Caller)
		time.Sleep(2 * time.Hour)
		labtest.Equal(t, "the number of probes of the client", c.Probes(c.Caller)-before, 24)
		labtest.Equal(t, "the number of probes of the core", c.Probes(c.Callee)-before, 24)
		c.TalkInKernel()
		c.HangUp(c.Callee)
	})
}

// RFC 4028 10.
func TestSessionEndsOneIntervalAfterItsLastRefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const timer = "Session-Expires: 1800;refresher=uac"
		r := start(t)
		r.Alice.Handle("OPTIONS", peer.Answer(200))
		c := r.Outgoing(r.Alice).Ring()
		c.Accept(c.Reply(200).Plus(timer))
		for range 4 {
			time.Sleep(15 * time.Minute)
			update := c.Pass(c.Caller, c.Caller.Dialog.Request("UPDATE").Plus(timer))
			c.Pass(c.Callee, r.Core.Reply(200, update).Plus(timer))
		}

		time.Sleep(30*time.Minute - time.Second)
		labtest.Equal(t, "the number of calls just before the session expires", len(r.Status().Calls), 1)
		c.ExpectByes(c.Caller, c.Callee)
		r.ExpectNothingLeft()
	})
}

func TestRequestsGetThroughWhenTheUplinkLosesTheirFirstCopies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		copies := map[string]int{}
		r.network.Lose(func(p siptest.Packet) bool {
			if p.From != peer.GatewayUplink || strings.HasPrefix(p.Payload, "ACK ") {
				return false
			}
			copies[p.Payload]++
			return copies[p.Payload] <= 2
		})
		began := time.Now()
		r.Register(r.Alice)
		labtest.Equal(t, "the time that the REGISTER took", time.Since(began), 3*r.cfg.SIP.T1) // RFC 3261 17.1.2.2

		c := r.Outgoing(r.Alice)
		c.Invite = c.Invite.WithBody(c.Caller.Media.SDP()) // small enough for UDP
		c.Connect().Talk()
		c.HangUp(c.Caller)
		r.ExpectNothingLeft()
	})
}
