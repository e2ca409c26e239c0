package ptt_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The change request's server leaves an alias in <forwarding-target-id>, and gives
// its user as the called party (6.3.2.6, 11.1.9.4 step 8).
func TestForwardingToAnAliasInTheEarlierCoding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call private carol")
		c := r.CalledFor(carol)
		c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
		r.PassOn(200, carol, dave, "request-type=forward-private-call-request", "forwarding-reason=immediate",
			"forwarding-target-id="+hostedtest.DutyAlias, "call-to-functional-alias-ind=false", "call-forwarding-target-is-functional-alias=true")
		c = r.CalledFor(dave)
		c.Accept()
		r.ReportsForwarding(carol, dave, "success")
		c.ShowsHistory(status.Forward{Number: 1, Reason: "immediate", By: carol, To: dave, ToAlias: hostedtest.DutyAlias})
	})
}

func TestForwardingHasItsLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "ptt.max_forwardings = 1")
		forwarded := func() *hostedtest.Call {
			r.Do("call private carol")
			c := r.CalledFor(carol)
			c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
			r.ForwardTo(carol, dave, "manual-input")
			return r.CalledFor(dave)
		}

		c := forwarded() // the server's
		c.Refuse(c.Invite, 403, hostedtest.Warning("174 maximum number of allowed forwardings exceeded"))
		r.ReportsForwarding(carol, dave, "fail")
		r.AwaitNotice("174 maximum number")

		c = forwarded() // ours
		c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
		r.ForwardTo(dave, carol, "immediate")
		r.ReportsForwarding(dave, carol, "fail")
		r.ReportsForwarding(carol, dave, "fail")
		r.AwaitNotice("ptt.max_forwardings")

		r.ForwardTo(hostedtest.Deputy, hostedtest.StandIn, "immediate") // of a call that was never made
		r.ReportsForwarding(hostedtest.Deputy, hostedtest.StandIn, "fail")
		for _, target := range []string{"", "tel:112", "sip:dave@example.org?Subject=x", "sip:" + strings.Repeat("d", 300) + "@example.org"} {
			r.PassOn(400, carol, "", "request-type=forward-private-call-request", "forwarding-target-id="+target)
		}

		r.Do("call private carol") // and the request never comes
		c = r.CalledFor(carol)
		c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
		r.HasInfo(r.MessageFor(carol, 200), "forwarding-call-outcome=fail", "response-type=forward-private-call-response")
		labtest.Equal(t, "the number of calls", len(r.AwaitNotice("has not said to whom").Calls), 0)
	})
}

// 11.1.9.2.1.
func TestARingingCallIsForwardedByHand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Fails("call forward dave", 1, "no private call is ringing")
		immediate := hostedtest.HistoryEntry(hostedtest.Deputy, "forwarding-sequence-number=1", "forwarded-by-mcptt-id="+hostedtest.Deputy,
			"forwarding-target-id="+hostedtest.StandIn)
		c := r.RungByCarol("called-functional-alias-URI=<mcpttURI>"+hostedtest.DeskAlias+"</mcpttURI>", "forwarding-immediate-list="+immediate)
		c.ShowsHistory(status.Forward{Number: 1, Reason: "immediate", By: hostedtest.Deputy, To: hostedtest.StandIn})
		r.Fails("call forward carol", 1, "a third user")
		asks := func(m peer.Message, target string, toAlias bool) {
			t.Helper()
			r.HasInfo(m, "mcptt-called-party-id="+target, fmt.Sprint("call-to-functional-alias-ind=", toAlias),
				"forwarded-by-functional-alias="+hostedtest.DeskAlias, "forwarded-by-mcptt-id="+r.gateway.Status().Identity.MCPTTID,
				"forwarding-reason=manual-input", "forwarding-target-orig-id="+target, "request-type=forward-private-call-request")
		}

		r.Do("call forward dave")
		asks(r.MessageFor(carol, 403, hostedtest.Warning("173 user not authorised to make a private call forwarding request")), dave, false)
		labtest.Equal(t, "the call's state", r.AwaitNotice("173 user not authorised").Calls[0].State, "ringing")

		r.Do("call forward-alias duty")
		asks(r.MessageFor(carol, 200), hostedtest.DutyAlias, true)
		labtest.Contains(t, "the refusal's warning", r.Server.Expect(480, c.Invite).Header("Warning"), hostedtest.IsForwarded)
		r.AwaitNoCall()
		r.PassOn(200, carol, dave, "response-type=forwarding-private-call-response", "forwarding-call-outcome=success")
		r.AwaitNotice("was forwarded to " + dave)
		r.PassOn(200, carol, dave, "response-type=forward-private-call-response", "forwarding-call-outcome=fail")
		r.AwaitNotice("could not be forwarded")

		// The two lists are one history, of which the latest is kept.
		var entries strings.Builder
		for n := 2; n <= 20; n++ {
			entries.WriteString(hostedtest.HistoryEntry(hostedtest.Deputy, fmt.Sprint("forwarding-sequence-number=", n)))
		}
		r.RungByCarol("forwarding-immediate-list="+entries.String(),
			"forwarding-other-list="+hostedtest.HistoryEntry(dave, "forwarding-sequence-number=21", "forwarding-reason=manual-input"))
		steps := r.Status().Calls[0].Forwardings
		labtest.Equal(t, "the length of the history", len(steps), 16)
		labtest.Equal(t, "its last step", steps[len(steps)-1], status.Forward{Number: 21, Reason: "manual-input", By: dave})
		r.Fails("call forward deputy", 1, "as often as is allowed")
	})
}

func TestARedirectedCallIsFullDuplexOnlyIfConfigured(t *testing.T) {
	for _, allowed := range []bool{false, true} {
		t.Run(fmt.Sprint(allowed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, fmt.Sprint("ptt.redirect_full_duplex = ", allowed))
				hasFloor := func(c *hostedtest.Call) bool { return strings.Contains(c.Invite.Body, "m=application") }
				r.Do("call private carol duplex")
				c := r.CalledFor(carol)
				labtest.Equal(t, "floor control of the user's call", hasFloor(c), false)
				c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
				r.ForwardTo(carol, dave, "immediate")
				c = r.CalledFor(dave)
				labtest.Equal(t, "floor control of the forwarded call", hasFloor(c), !allowed)
				c.Refuse(c.Invite, 486)
				r.ReportsForwarding(carol, dave, "fail")

				r.Do("call private carol duplex")
				r.CalledFor(carol).AcceptSpeechOnly()
				r.PassOn(200, carol, dave, "request-type=transfer-private-call-request")
				labtest.Equal(t, "floor control of the transferred call", hasFloor(r.CalledFor(dave)), !allowed)
			})
		})
	}
}
