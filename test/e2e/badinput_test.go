package e2e_test

import (
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestMalformedRequestGetsTheFittingAnswer(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	message := func() peer.Message { return r.alice.Request("MESSAGE", labtest.PSI) }
	offer := func(body peer.Body) peer.Message { return r.alice.Request("INVITE", labtest.PSI).WithBody(body) }
	sdp := func(old, with string) peer.Body {
		return peer.Body{Type: peer.SDPType, Text: strings.Replace(c.caller.media.SDP().Text, old, with, 1)}
	}

	for name, bad := range map[string]struct {
		request peer.Message
		code    int
	}{
		"a body shorter than its length": {message().WithBody(filler(5)).With("Content-Length: 500"), 400},
		"a negative length":              {message().With("Content-Length: -1"), 400},
		"two lengths":                    {message().WithBody(filler(5)).Plus("l: 2"), 400},
		"Max-Forwards that is no number": {message().With("Max-Forwards: many"), 400},
		"a CSeq of another method":       {message().With("CSeq: 1 INFO"), 400},
		"two Froms":                      {message().Plus("From: <" + bobID + ">;tag=2"), 400},
		"a Contact left open":            {r.alice.Request("REGISTER", domainURI).With("Contact: <sip:alice@192.168.77.10"), 400},
		"SDP that is not":                {offer(peer.Body{Type: peer.SDPType, Text: "hello 192.168.77.10"}), 488},
		"a media port out of range":      {offer(sdp("m=audio ", "m=audio 99")), 488},
		"SDP with no address":            {offer(sdp("c=IN IP4 192.168.77.10\r\n", "")), 488},
		"parts with no boundary":         {offer(peer.Body{Type: "multipart/mixed", Text: c.invite.Body}), 400},
	} {
		r.step(name, func(*currentTest) { r.refused(r.alice, bad.code, bad.request) })
	}
	equal(t, "the number of calls", len(r.gateway.Status().Calls), 1)
	c.talk()
	c.hangUp(c.caller)
	r.expectNothingLeft()
}

func TestUnreadableMessageIsCountedAndCallsGoOn(t *testing.T) {
	r := start(t)
	c := r.outgoing(r.alice).connect()
	contact := r.register(r.alice)

	var counted uint64
	for from, uri := range map[*peer.Agent]string{r.alice: labtest.PSI, r.core: contact} {
		message := func() peer.Message { return from.Request("MESSAGE", uri) }
		for name, text := range map[string]string{
			"binary":             everyByte(),
			"HTTP":               "GET / HTTP/1.1\r\nHost: gateway\r\n\r\n",
			"a start line alone": "INVITE " + uri + " SIP/2.0\r\n",
			"no Via":             message().Without("Via").String(),
			"no Call-ID":         message().Without("Call-ID").String(),
			"no CSeq":            message().Without("CSeq").String(),
			"a line of no field": message().Plus("no colon here").String(),
			"a bare CR":          message().Plus("Subject: a\rP-Asserted-Identity: <" + bobID + ">").String(),
			"a code of 4 digits": strings.Replace(message().Reply(200, "x").String(), " 200 ", " 2000 ", 1),
		} {
			r.step(name+" from "+from.Identity, func(*currentTest) {
				from.SendText(text)
				counted = r.gateway.Await("it to be counted", func(report status.Report) bool {
					return report.Counters.Malformed > counted
				}).Counters.Malformed
			})
		}
	}
	c.talk()
	c.hangUp(c.caller)
	for _, agent := range []*peer.Agent{r.core, r.alice} {
		equal(t, "the number of MESSAGEs at "+agent.Identity, len(agent.Received(isMethod("MESSAGE"))), 0)
	}
}

func TestBrokenStreamIsClosed(t *testing.T) {
	r := start(t)
	r.alice.Transport = peer.TCP
	c := r.outgoing(r.alice).connect()
	message := r.alice.Request("MESSAGE", labtest.PSI)

	for name, text := range map[string]string{
		"no SIP":                 "GET / HTTP/1.1\r\nHost: gateway\r\n\r\n",
		"a header with no end":   message.StartLine + "\r\nSubject: " + filler(100_000).Text,
		"a length that is none":  message.With("Content-Length: lots").String(),
		"a length past any body": message.With("Content-Length: 99999999999999999999").String(),
	} {
		r.step(name, func(t *currentTest) {
			conn, err := peer.Dial(r.alice.Host, labtest.AliceAddr, peer.GatewayLAN)
			labtest.Must(t, err)
			_, _ = io.WriteString(conn, text) // the gateway need not wait for the end
			expectClosed(t, conn)
		})
	}
	r.neverReaches(r.core, message)
	c.hangUp(c.callee)
}

func TestStalledConnectionHoldsNobodyUp(t *testing.T) {
	r := start(t)
	bob := r.bob()
	bob.Transport = peer.TCP
	slow := bob.Request("MESSAGE", labtest.PSI).WithBody(filler(100))
	text := slow.String()
	bob.SendText(text[:len(text)-50])

	r.alice.Transport = peer.TCP
	r.outgoing(r.alice).connect().talk()
	bob.SendText(text[len(text)-50:])
	r.core.Await("the slow MESSAGE", slow.SameAs)
}

func TestUnusableAnswerLeavesNoCall(t *testing.T) {
	r := start(t, quickTimers)
	c := r.outgoing(r.alice).ring()
	r.core.Send(r.core.Reply(200, c.offered).WithBody(peer.Body{Type: peer.SDPType, Text: "v=0\r\nm=audio lots RTP/AVP 97\r\n"}))

	r.alice.AwaitFinal(c.invite)
	r.core.AwaitInCall("BYE", c.invite)
	r.expectNothingLeft()
}

func TestDamagedMessagesHarmNoCall(t *testing.T) {
	r := start(t, "limits.requests_per_second = 10000")
	c := r.outgoing(r.alice).connect()
	bob := r.bob()
	sender := peer.NewSocket(t, bob.Host, onPort(bob.Addr, 5070))
	sdp := r.newMedia(bob).SDP()

	random := rand.New(rand.NewPCG(1, 2))
	const marks = "\x00\r\n\t \"<>;,:@=%\\/-0\xff"
	for i := range 600 {
		m := bob.Request("INVITE", labtest.PSI).WithBody(peer.Multipart(sdp, groupCallInfo))
		if i%2 == 0 {
			m = bob.Request("REGISTER", domainURI).WithBody(authorisationInfo)
		}
		text := []byte(m.String())
		for range 1 + random.IntN(3) {
			text[random.IntN(len(text))] = marks[random.IntN(len(marks))]
		}
		sender.Send(peer.GatewayLAN, string(text))
		if i%20 == 0 {
			r.stillRelays() // which also keeps the gateway's socket from overflowing
		}
	}
	c.talk()
	c.hangUp(c.caller)
}
