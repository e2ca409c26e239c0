package gateway_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestCoreSeesAUEAtTheGatewaysAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		params := []string{"+g.3gpp.mcptt", `+sip.instance="<urn:uuid:1>"`, `x="a, b"`}
		const onward = `<sip:orig@scscf.mcx.example.org;lr>;x="y z"`
		sent := r.Alice.Request("SUBSCRIBE", labtest.PSI).
			With("Contact: <sip:alice@192.168.77.10:5060>;"+strings.Join(params, ";")).
			Plus(`Via: SIP/2.0/UDP 192.168.77.99;branch=z9hG4bK-behind;x="a,b"`, "Route: <sip:192.168.77.1;lr>, "+onward)
		got := r.Alice.Pass(r.Core, sent)

		labtest.Lacks(t, "the request", got.String(), relaytest.LANSubnet)
		labtest.Equal(t, "its source", got.Source, peer.GatewayUplink)
		labtest.Equal(t, "the number of Vias", len(got.List("Via")), 1)
		labtest.Contains(t, "the Via", got.Header("Via"), "SIP/2.0/UDP 198.51.100.2", ";rport", ";branch=z9hG4bK")
		labtest.EqualLists(t, "Route", got.List("Route"), onward)
		labtest.EqualLists(t, "Record-Route and Path", slices.Concat(got.List("Record-Route"), got.List("Path")))
		contact := got.Header("Contact")
		labtest.Contains(t, "the Contact", contact, "<sip:alice-", "@198.51.100.2:5060")
		labtest.EqualLists(t, "its parameters", peer.Params(contact), params...)

		back := r.Core.Pass(r.Alice, r.Core.Reply(200, got))
		if vias := back.List("Via"); len(vias) != 2 || vias[1] != sent.List("Via")[1] {
			t.Errorf("the response has the Vias %q, want both of the request's", vias)
		}
	})
}

func TestDialogFollowsTheCoresRouteSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		near, far := `<sip:198.51.100.10;lr;ftag=1>;x="a b"`, "<sip:scscf.mcx.example.org;lr>"

		r.Step("outgoing", func(t *relaytest.T) {
			c := r.Outgoing(r.Alice).Ring()
			c.Accept(c.Reply(200).Plus("Record-Route: "+far, "Record-Route: "+near))
			bye := c.Caller.Dialog.Request("BYE")
			labtest.Contains(t, "alice's first route", bye.List("Route")[0], lab.GatewayLAN.String())
			got, _ := relaytest.Exchange(r.Alice, r.Core, bye)
			labtest.EqualLists(t, "the BYE's route", got.List("Route"), near, far)
			labtest.Equal(t, "its target", got.URI(), peer.URI(r.Core.Contact))
		})
		r.Step("incoming", func(t *relaytest.T) {
			c := r.Incoming(r.Alice)
			c.Invite = c.Invite.Plus("Record-Route: " + near + ", " + far)
			c.Connect()
			labtest.Contains(t, "alice's first route", c.Offered.List("Record-Route")[0], lab.GatewayLAN.String())
			labtest.EqualLists(t, "the 200's Record-Route", c.Answered.List("Record-Route"), near, far)
			labtest.Lacks(t, "the 200", c.Answered.String(), relaytest.LANSubnet)
			got, _ := relaytest.Exchange(r.Alice, r.Core, c.Callee.Dialog.Request("BYE"))
			labtest.EqualLists(t, "the BYE's route", got.List("Route"), near, far)
		})
	})
}

func TestEveryMethodPassesInsideACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Connect()
			for _, method := range []string{"INFO", "UPDATE", "REFER", "NOTIFY", "MESSAGE", "FROBNICATE"} {
				for _, from := range []*relaytest.End{c.Caller, c.Callee} {
					to := c.Other(from)
					sent := from.Dialog.Request(method).WithBody(relaytest.GroupCallInfo)
					got, _ := relaytest.Exchange(from.Agent, to.Agent, sent)
					labtest.Equal(r.T, "the "+method, relaytest.EndToEnd(got), relaytest.EndToEnd(sent))
					labtest.Equal(r.T, "its target", got.URI(), peer.URI(to.Contact))
				}
			}
			c.Talk()
		})
	})
}

func TestGatewayAnswersOptionsForItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		ping := r.Alice.Request("OPTIONS", "sip:192.168.77.1")
		r.Alice.Ask(200, ping)
		r.NeverReaches(r.Core, ping)
	})
}

func TestGatewaysAddressInATargetStandsForTheDomain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		labtest.Equal(t, "the REGISTER's target", r.Granted(r.Alice, r.Alice.Request("REGISTER", "sip:192.168.77.1:5060")).URI(), relaytest.DomainURI)
		labtest.Equal(t, "the MESSAGE's target", r.Alice.Pass(r.Core, r.Alice.Request("MESSAGE", "sip:fire@192.168.77.1")).URI(), relaytest.GroupID)
	})
}

func TestTargetsThatAreNotSIPGoToTheProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for _, uri := range []string{"tel:+15555550199", "urn:service:sos.fire"} {
			got, _ := relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", uri))
			labtest.Equal(t, "the target", got.URI(), uri)
		}
	})
}

func TestRepeatedRequestIsRelayedOnceAndAnsweredAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		sent := r.Alice.Request("MESSAGE", labtest.PSI)
		relayed := r.Alice.Pass(r.Core, sent)
		r.Alice.Send(sent)
		r.Core.Pass(r.Alice, r.Core.Reply(200, relayed))

		r.Alice.Send(sent)
		labtest.Await(t, "the 200 again", func() bool { return len(r.Alice.Received(sent.SameExchange)) >= 2 })
		for _, again := range r.Core.Received(sent.SameAs) {
			labtest.Equal(t, "the Via of a copy at the core", again.Header("Via"), relayed.Header("Via"))
		}
	})
}

func TestUnansweredInviteIsRepeatedThenTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.QuickTimers)
		c := r.Outgoing(r.Alice)
		c.Invite = c.Invite.WithBody(c.Caller.Media.SDP()) // small enough for UDP

		r.Alice.Ask(408, c.Invite)
		if copies := len(r.Core.Received(c.Invite.SameAs)); copies < 2 {
			t.Errorf("the core got the INVITE %d times, want it repeated", copies)
		}
		r.ExpectNothingLeft()
	})
}

func TestClientsOwnOverloadIsNotTheGateways(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		sent := r.Core.Request("MESSAGE", r.Register(r.Alice))
		r.Alice.Send(r.Alice.Reply(503, r.Core.Pass(r.Alice, sent)).Plus("Retry-After: 600"))
		r.Core.Expect(500, sent)
	})
}
