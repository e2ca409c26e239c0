package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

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

func TestEveryMethodPassesByteForByteBothWays(t *testing.T) {
	r := start(t)
	for _, method := range []string{"OPTIONS", "PUBLISH"} {
		r.Core.Handle(method, nil)
	}
	for _, transport := range []peer.Transport{peer.UDP, peer.TCP} {
		r.Alice.Transport, r.Core.Transport = transport, transport
		contact := r.Register(r.Alice)
		for _, method := range []string{"MESSAGE", "PUBLISH", "SUBSCRIBE", "REFER", "OPTIONS", "FROBNICATE"} {
			for _, way := range []struct {
				name, uri, wantURI string
				from, to           *peer.Agent
			}{
				{"out", labtest.PSI + ";x=y", labtest.PSI + ";x=y", r.Alice, r.Core},
				{"in", contact, peer.URI(r.Alice.Contact), r.Core, r.Alice},
			} {
				r.Step(method+" "+way.name+" over "+string(transport), func(t *relaytest.T) {
					sent := way.from.Request(method, way.uri).Plus(oddHeaders...).WithBody(relaytest.BinaryPart)
					got := way.from.Pass(way.to, sent)
					labtest.Equal(t, "the Request-URI", got.URI(), way.wantURI)
					labtest.Equal(t, "Max-Forwards", got.Header("Max-Forwards"), "69")
					labtest.Equal(t, "the request", relaytest.EndToEnd(got), relaytest.EndToEnd(sent))

					reply := way.to.Reply(202, got).Plus(oddHeaders...).WithBody(relaytest.BinaryPart)
					back := way.to.Pass(way.from, reply)
					labtest.Equal(t, "the status line", back.StartLine, reply.StartLine)
					labtest.Equal(t, "the response", relaytest.EndToEnd(back), relaytest.EndToEnd(reply))
					if vias := back.List("Via"); len(vias) != 1 || peer.Param(vias[0], "branch") != peer.Param(sent.Header("Via"), "branch") {
						t.Errorf("the response has the Vias %q, want the sender's alone", vias)
					}
				})
			}
		}
	}
}

func TestSubscriptionGetsItsNotifications(t *testing.T) {
	r := start(t)
	subscribe := r.Alice.Pass(r.Core, r.Alice.Request("SUBSCRIBE", labtest.PSI).Plus("Event: presence", "Expires: 4294967295"))
	ok := r.Core.Reply(200, subscribe).Plus("Expires: 4294967295")
	notifier := r.Core.Callee(subscribe, ok)
	notify := func(state string) {
		got, response := relaytest.Exchange(r.Core, r.Alice, notifier.Request("NOTIFY").Plus("Event: presence", "Subscription-State: "+state))
		labtest.Equal(t, "the NOTIFY's target", got.URI(), peer.URI(r.Alice.Contact))
		labtest.Lacks(t, "its 200", response.String(), relaytest.LANSubnet)
	}

	notify("pending") // which may overtake the 200 (RFC 6665 4.1.2.4)
	subscriber := r.Alice.Caller(r.Core.Pass(r.Alice, ok))
	notify("active")
	relaytest.Exchange(r.Alice, r.Core, subscriber.Request("SUBSCRIBE").Plus("Event: presence", "Expires: 0"))
	notify("terminated")
}

func TestAccessNetworkInfoIsTheUplinks(t *testing.T) {
	const access, wifi = "3GPP-NR-TDD", "p-access-network-info: IEEE-802.11;i-wlan-node-id=ffeeddccbbaa"
	r := start(t, `uplink.access_type = "`+access+`"`)

	out := r.Outgoing(r.Alice)
	out.Invite = out.Invite.Plus(wifi, wifi)
	out.Connect().HangUp(out.Callee)

	cancelled := r.Outgoing(r.Alice).Ring()
	cancelled.Respond(r.Core.Reply(180, cancelled.Offered))
	cancelled.Cancel()

	in := r.Incoming(r.Alice).Ring()
	in.Respond(r.Alice.Reply(180, in.Offered).Plus(wifi))
	in.Cancel()
	r.Core.Ask(200, r.Core.Request("OPTIONS", "sip:"+peer.GatewayUplink.String()))

	for _, m := range r.Core.Received(func(peer.Message) bool { return true }) {
		want := []string{access}
		if _, method := m.CSeq(); method == "ACK" || method == "CANCEL" {
			want = nil
		}
		labtest.EqualLists(t, "the access in "+m.StartLine+" of "+m.Header("CSeq"), m.Headers(relaytest.AccessInfo), want...)
	}
}

func TestWhatTheGatewayDoesNotKnowIsRefused(t *testing.T) {
	r := start(t)
	r.Register(r.Alice)
	r.Core.Ask(404, r.Core.Request("MESSAGE", "sip:alice@198.51.100.2"))
	r.Core.Ask(404, r.Core.Request("INVITE", "sip:alice-made-up@198.51.100.2"))
	r.Core.Ask(481, r.Core.Request("BYE", "sip:alice-made-up@198.51.100.2").With("To: <"+relaytest.AliceID+">;tag=1"))

	r.Refused(r.Alice, 481, r.Outgoing(r.Alice).Invite.With("To: <"+labtest.PSI+">;tag=made-up"))
	r.Alice.Ask(481, r.Outgoing(r.Alice).Invite.Cancel())
	r.Refused(r.Alice, 483, r.Alice.Request("MESSAGE", labtest.PSI).With("Max-Forwards: 0"))
	r.ExpectNothingLeft()
}
