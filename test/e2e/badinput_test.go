package e2e_test

import (
	"io"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestUnreadableMessageIsCountedAndCallsGoOn(t *testing.T) {
	r := start(t)
	c := r.Outgoing(r.Alice).Connect()
	contact := r.Register(r.Alice)

	var counted uint64
	for from, uri := range map[*peer.Agent]string{r.Alice: labtest.PSI, r.Core: contact} {
		message := func() peer.Message { return from.Request("MESSAGE", uri) }
		for name, text := range map[string]string{
			"binary":             relaytest.EveryByte(),
			"HTTP":               "GET / HTTP/1.1\r\nHost: gateway\r\n\r\n",
			"a start line alone": "INVITE " + uri + " SIP/2.0\r\n",
			"no Via":             message().Without("Via").String(),
			"no Call-ID":         message().Without("Call-ID").String(),
			"no CSeq":            message().Without("CSeq").String(),
			"a line of no field": message().Plus("no colon here").String(),
			"a bare CR":          message().Plus("Subject: a\rP-Asserted-Identity: <" + relaytest.BobID + ">").String(),
			"a code of 4 digits": strings.Replace(message().Reply(200, "x").String(), " 200 ", " 2000 ", 1),
		} {
			r.Step(name+" from "+from.Identity, func(*relaytest.T) {
				from.SendText(text)
				counted = r.gateway.Await("it to be counted", func(report status.Report) bool {
					return report.Counters.Malformed > counted
				}).Counters.Malformed
			})
		}
	}
	c.Talk()
	c.HangUp(c.Caller)
	for _, agent := range []*peer.Agent{r.Core, r.Alice} {
		labtest.Equal(t, "the number of MESSAGEs at "+agent.Identity, len(agent.Received(peer.IsMethod("MESSAGE"))), 0)
	}
}

func TestBrokenStreamIsClosed(t *testing.T) {
	r := start(t)
	r.Alice.Transport = peer.TCP
	c := r.Outgoing(r.Alice).Connect()
	message := r.Alice.Request("MESSAGE", labtest.PSI)

	for name, text := range map[string]string{
		"no SIP":                 "GET / HTTP/1.1\r\nHost: gateway\r\n\r\n",
		"a header with no end":   message.StartLine + "\r\nSubject: " + relaytest.Filler(100_000).Text,
		"a length that is none":  message.With("Content-Length: lots").String(),
		"a length past any body": message.With("Content-Length: 99999999999999999999").String(),
	} {
		r.Step(name, func(t *relaytest.T) {
			conn, err := peer.Dial(r.Alice.Host, labtest.AliceAddr, peer.GatewayLAN)
			labtest.Must(t, err)
			_, _ = io.WriteString(conn, text) // the gateway need not wait for the end
			expectClosed(t, conn)
		})
	}
	r.NeverReaches(r.Core, message)
	c.HangUp(c.Callee)
}

func TestStalledConnectionHoldsNobodyUp(t *testing.T) {
	r := start(t)
	bob := r.bob()
	bob.Transport = peer.TCP
	slow := bob.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Filler(100))
	text := slow.String()
	bob.SendText(text[:len(text)-50])

	r.Alice.Transport = peer.TCP
	r.Outgoing(r.Alice).Connect().Talk()
	bob.SendText(text[len(text)-50:])
	r.Core.Await("the slow MESSAGE", slow.SameAs)
}
