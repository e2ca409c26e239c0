package gateway_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestMalformedRequestGetsTheFittingAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()
		message := func() peer.Message { return r.Alice.Request("MESSAGE", labtest.PSI) }
		offer := func(body peer.Body) peer.Message { return r.Alice.Request("INVITE", labtest.PSI).WithBody(body) }
		sdp := func(old, with string) peer.Body {
			return peer.Body{Type: peer.SDPType, Text: strings.Replace(c.Caller.Media.SDP().Text, old, with, 1)}
		}

		for name, bad := range map[string]struct {
			request peer.Message
			code    int
		}{
			"a body shorter than its length": {message().WithBody(relaytest.Filler(5)).With("Content-Length: 500"), 400},
			"a negative length":              {message().With("Content-Length: -1"), 400},
			"two lengths":                    {message().WithBody(relaytest.Filler(5)).Plus("l: 2"), 400},
			"Max-Forwards that is no number": {message().With("Max-Forwards: many"), 400},
			"a CSeq of another method":       {message().With("CSeq: 1 INFO"), 400},
			"two Froms":                      {message().Plus("From: <" + relaytest.BobID + ">;tag=2"), 400},
			"a Contact left open":            {r.Alice.Request("REGISTER", relaytest.DomainURI).With("Contact: <sip:alice@192.168.77.10"), 400},
			"SDP that is not":                {offer(peer.Body{Type: peer.SDPType, Text: "hello 192.168.77.10"}), 488},
			"a media port out of range":      {offer(sdp("m=audio ", "m=audio 99")), 488},
			"SDP with no address":            {offer(sdp("c=IN IP4 192.168.77.10\r\n", "")), 488},
			"parts with no boundary":         {offer(peer.Body{Type: "multipart/mixed", Text: c.Invite.Body}), 400},
		} {
			r.Step(name, func(*relaytest.T) { r.Refused(r.Alice, bad.code, bad.request) })
		}
		labtest.Equal(t, "the number of calls", len(r.Status().Calls), 1)
		c.Talk()
		c.HangUp(c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestUnusableAnswerLeavesNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.QuickTimers)
		c := r.Outgoing(r.Alice).Ring()
		r.Core.Send(r.Core.Reply(200, c.Offered).WithBody(peer.Body{Type: peer.SDPType, Text: "v=0\r\nm=audio lots RTP/AVP 97\r\n"}))

		r.Alice.AwaitFinal(c.Invite)
		r.Core.AwaitInCall("BYE", c.Invite)
		r.ExpectNothingLeft()
	})
}

func TestDamagedMessagesHarmNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "limits.requests_per_second = 10000")
		c := r.Outgoing(r.Alice).Connect()
		bob := r.bob()
		sender := peer.NewSocket(t, bob.Sockets(), relaytest.OnPort(bob.Addr, 5070))
		sdp := r.NewMedia(bob).SDP()

		random := rand.New(rand.NewPCG(1, 2))
		const marks = "\x00\r\n\t \"<>;,:@=%\\/-0\xff"
		for i := range 600 {
			m := bob.Request("INVITE", labtest.PSI).WithBody(peer.Multipart(sdp, relaytest.GroupCallInfo))
			if i%2 == 0 {
				m = bob.Request("REGISTER", relaytest.DomainURI).WithBody(relaytest.AuthorisationInfo)
			}
			text := []byte(m.String())
			for range 1 + random.IntN(3) {
				text[random.IntN(len(text))] = marks[random.IntN(len(marks))]
			}
			sender.Send(peer.GatewayLAN, string(text))
			if i%20 == 0 {
				r.StillRelays() // which also keeps the gateway's socket from overflowing
			}
		}
		c.Talk()
		c.HangUp(c.Caller)
	})
}
