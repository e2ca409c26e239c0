package e2e_test

import (
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const accessInfo = "P-Access-Network-Info"

// oddHeaders are fields that the gateway has no reason to change, in forms that
// a parser would tidy.
var oddHeaders = []string{
	`Accept-Contact: *;+g.3gpp.mcptt;require;explicit`,
	`a:*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require`,
	`Refer-To: <sip:carol@mcx.example.org?Replaces=a%3Bto-tag%3D1>;x="a b"`,
	`Target-Dialog: abc;local-tag=1;remote-tag=2`,
	"Subject  :\tfolded,\r\n \tand Übung",
	`k: timer,100rel`,
	`x-UNKNOWN: one`,
	`X-Empty:`,
	`x-UNKNOWN: "two, three" ; y = 1`,
}

// endToEnd returns a message without the fields that belong to one hop.
func endToEnd(m peer.Message) string {
	m = m.Without("Via", "Route", "Record-Route", "Max-Forwards", "Contact", accessInfo)
	return strings.Join(m.Lines, "\r\n") + "\r\n\r\n" + m.Body
}

func TestEveryMethodPassesByteForByteBothWays(t *testing.T) {
	r := start(t)
	for _, method := range []string{"OPTIONS", "PUBLISH"} {
		r.core.Handle(method, nil)
	}
	for _, transport := range []peer.Transport{peer.UDP, peer.TCP} {
		r.alice.Transport, r.core.Transport = transport, transport
		contact := r.register(r.alice)
		for _, method := range []string{"MESSAGE", "PUBLISH", "SUBSCRIBE", "REFER", "OPTIONS", "FROBNICATE"} {
			for _, way := range []struct {
				name, uri, wantURI string
				from, to           *peer.Agent
			}{
				{"out", labtest.PSI + ";x=y", labtest.PSI + ";x=y", r.alice, r.core},
				{"in", contact, peer.URI(r.alice.Contact), r.core, r.alice},
			} {
				r.step(method+" "+way.name+" over "+string(transport), func(t *currentTest) {
					sent := way.from.Request(method, way.uri).Plus(oddHeaders...).WithBody(binaryPart)
					got := way.from.Pass(way.to, sent)
					equal(t, "the Request-URI", got.URI(), way.wantURI)
					equal(t, "Max-Forwards", got.Header("Max-Forwards"), "69")
					equal(t, "the request", endToEnd(got), endToEnd(sent))

					reply := way.to.Reply(202, got).Plus(oddHeaders...).WithBody(binaryPart)
					back := way.to.Pass(way.from, reply)
					equal(t, "the status line", back.StartLine, reply.StartLine)
					equal(t, "the response", endToEnd(back), endToEnd(reply))
					if vias := back.List("Via"); len(vias) != 1 || peer.Param(vias[0], "branch") != peer.Param(sent.Header("Via"), "branch") {
						t.Errorf("the response has the Vias %q, want the sender's alone", vias)
					}
				})
			}
		}
	}
}

func TestCoreSeesAUEAtTheGatewaysAddress(t *testing.T) {
	r := start(t)
	params := []string{"+g.3gpp.mcptt", `+sip.instance="<urn:uuid:1>"`, `x="a, b"`}
	const onward = `<sip:orig@scscf.mcx.example.org;lr>;x="y z"`
	sent := r.alice.Request("SUBSCRIBE", labtest.PSI).
		With("Contact: <sip:alice@192.168.77.10:5060>;"+strings.Join(params, ";")).
		Plus(`Via: SIP/2.0/UDP 192.168.77.99;branch=z9hG4bK-behind;x="a,b"`, "Route: <sip:192.168.77.1;lr>, "+onward)
	got := r.alice.Pass(r.core, sent)

	lacks(t, "the request", got.String(), lanSubnet)
	equal(t, "its source", got.Source, peer.GatewayUplink)
	equal(t, "the number of Vias", len(got.List("Via")), 1)
	contains(t, "the Via", got.Header("Via"), "SIP/2.0/UDP 198.51.100.2", ";rport", ";branch=z9hG4bK")
	equalLists(t, "Route", got.List("Route"), onward)
	equalLists(t, "Record-Route and Path", slices.Concat(got.List("Record-Route"), got.List("Path")))
	contact := got.Header("Contact")
	contains(t, "the Contact", contact, "<sip:alice-", "@198.51.100.2:5060")
	equalLists(t, "its parameters", peer.Params(contact), params...)

	back := r.core.Pass(r.alice, r.core.Reply(200, got))
	if vias := back.List("Via"); len(vias) != 2 || vias[1] != sent.List("Via")[1] {
		t.Errorf("the response has the Vias %q, want both of the request's", vias)
	}
}

func TestDialogFollowsTheCoresRouteSet(t *testing.T) {
	r := start(t)
	near, far := `<sip:198.51.100.10;lr;ftag=1>;x="a b"`, "<sip:scscf.mcx.example.org;lr>"

	r.step("outgoing", func(t *currentTest) {
		c := r.outgoing(r.alice).ring()
		c.accept(c.reply(200).Plus("Record-Route: "+far, "Record-Route: "+near))
		bye := c.caller.dialog.Request("BYE")
		contains(t, "alice's first route", bye.List("Route")[0], lab.GatewayLAN.String())
		got, _ := exchange(r.alice, r.core, bye)
		equalLists(t, "the BYE's route", got.List("Route"), near, far)
		equal(t, "its target", got.URI(), peer.URI(r.core.Contact))
	})
	r.step("incoming", func(t *currentTest) {
		c := r.incoming(r.alice)
		c.invite = c.invite.Plus("Record-Route: " + near + ", " + far)
		c.connect()
		contains(t, "alice's first route", c.offered.List("Record-Route")[0], lab.GatewayLAN.String())
		equalLists(t, "the 200's Record-Route", c.answered.List("Record-Route"), near, far)
		lacks(t, "the 200", c.answered.String(), lanSubnet)
		got, _ := exchange(r.alice, r.core, c.callee.dialog.Request("BYE"))
		equalLists(t, "the BYE's route", got.List("Route"), near, far)
	})
}

func TestEveryMethodPassesInsideACall(t *testing.T) {
	r := start(t)
	r.eachDirection(func(c *call) {
		c.connect()
		for _, method := range []string{"INFO", "UPDATE", "REFER", "NOTIFY", "MESSAGE", "FROBNICATE"} {
			for _, from := range []*end{c.caller, c.callee} {
				to := c.other(from)
				sent := from.dialog.Request(method).WithBody(groupCallInfo)
				got, _ := exchange(from.Agent, to.Agent, sent)
				equal(r.t, "the "+method, endToEnd(got), endToEnd(sent))
				equal(r.t, "its target", got.URI(), peer.URI(to.Contact))
			}
		}
		c.talk()
	})
}

func TestSubscriptionGetsItsNotifications(t *testing.T) {
	r := start(t)
	subscribe := r.alice.Pass(r.core, r.alice.Request("SUBSCRIBE", labtest.PSI).Plus("Event: presence", "Expires: 4294967295"))
	ok := r.core.Reply(200, subscribe).Plus("Expires: 4294967295")
	notifier := r.core.Callee(subscribe, ok)
	notify := func(state string) {
		got, response := exchange(r.core, r.alice, notifier.Request("NOTIFY").Plus("Event: presence", "Subscription-State: "+state))
		equal(t, "the NOTIFY's target", got.URI(), peer.URI(r.alice.Contact))
		lacks(t, "its 200", response.String(), lanSubnet)
	}

	notify("pending") // which may overtake the 200 (RFC 6665 4.1.2.4)
	subscriber := r.alice.Caller(r.core.Pass(r.alice, ok))
	notify("active")
	exchange(r.alice, r.core, subscriber.Request("SUBSCRIBE").Plus("Event: presence", "Expires: 0"))
	notify("terminated")
}

func TestAccessNetworkInfoIsTheUplinks(t *testing.T) {
	const access, wifi = "3GPP-NR-TDD", "p-access-network-info: IEEE-802.11;i-wlan-node-id=ffeeddccbbaa"
	r := start(t, `uplink.access_type = "`+access+`"`)

	out := r.outgoing(r.alice)
	out.invite = out.invite.Plus(wifi, wifi)
	out.connect().hangUp(out.callee)

	cancelled := r.outgoing(r.alice).ring()
	cancelled.respond(r.core.Reply(180, cancelled.offered))
	cancelled.cancel()

	in := r.incoming(r.alice).ring()
	in.respond(r.alice.Reply(180, in.offered).Plus(wifi))
	in.cancel()
	r.core.Ask(200, r.core.Request("OPTIONS", "sip:"+peer.GatewayUplink.String()))

	for _, m := range r.core.Received(func(peer.Message) bool { return true }) {
		want := []string{access}
		if _, method := m.CSeq(); method == "ACK" || method == "CANCEL" {
			want = nil
		}
		equalLists(t, "the access in "+m.StartLine+" of "+m.Header("CSeq"), m.Headers(accessInfo), want...)
	}
}

func TestGatewayAnswersOptionsForItself(t *testing.T) {
	r := start(t)
	ping := r.alice.Request("OPTIONS", "sip:192.168.77.1")
	r.alice.Ask(200, ping)
	r.neverReaches(r.core, ping)
}

func TestGatewaysAddressInATargetStandsForTheDomain(t *testing.T) {
	r := start(t)
	equal(t, "the REGISTER's target", r.granted(r.alice, r.alice.Request("REGISTER", "sip:192.168.77.1:5060")).URI(), domainURI)
	equal(t, "the MESSAGE's target", r.alice.Pass(r.core, r.alice.Request("MESSAGE", "sip:fire@192.168.77.1")).URI(), groupID)
}

func TestTargetsThatAreNotSIPGoToTheProxy(t *testing.T) {
	r := start(t)
	for _, uri := range []string{"tel:+15555550199", "urn:service:sos.fire"} {
		got, _ := exchange(r.alice, r.core, r.alice.Request("MESSAGE", uri))
		equal(t, "the target", got.URI(), uri)
	}
}

func TestWhatTheGatewayDoesNotKnowIsRefused(t *testing.T) {
	r := start(t)
	r.register(r.alice)
	r.core.Ask(404, r.core.Request("MESSAGE", "sip:alice@198.51.100.2"))
	r.core.Ask(404, r.core.Request("INVITE", "sip:alice-made-up@198.51.100.2"))
	r.core.Ask(481, r.core.Request("BYE", "sip:alice-made-up@198.51.100.2").With("To: <"+aliceID+">;tag=1"))

	r.refused(r.alice, 481, r.outgoing(r.alice).invite.With("To: <"+labtest.PSI+">;tag=made-up"))
	r.alice.Ask(481, r.outgoing(r.alice).invite.Cancel())
	r.refused(r.alice, 483, r.alice.Request("MESSAGE", labtest.PSI).With("Max-Forwards: 0"))
	r.expectNothingLeft()
}

func TestRepeatedRequestIsRelayedOnceAndAnsweredAgain(t *testing.T) {
	r := start(t)
	sent := r.alice.Request("MESSAGE", labtest.PSI)
	relayed := r.alice.Pass(r.core, sent)
	r.alice.Send(sent)
	r.core.Pass(r.alice, r.core.Reply(200, relayed))

	r.alice.Send(sent)
	labtest.Await(t, "the 200 again", func() bool { return len(r.alice.Received(sent.SameExchange)) >= 2 })
	for _, again := range r.core.Received(sent.SameAs) {
		equal(t, "the Via of a copy at the core", again.Header("Via"), relayed.Header("Via"))
	}
}

func TestUnansweredInviteIsRepeatedThenTimesOut(t *testing.T) {
	r := start(t, quickTimers)
	c := r.outgoing(r.alice)
	c.invite = c.invite.WithBody(c.caller.media.SDP()) // small enough for UDP

	r.alice.Ask(408, c.invite)
	if copies := len(r.core.Received(c.invite.SameAs)); copies < 2 {
		t.Errorf("the core got the INVITE %d times, want it repeated", copies)
	}
	r.expectNothingLeft()
}
