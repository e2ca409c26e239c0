package peer

import (
	"fmt"
	"slices"
	"strings"
)

// Request returns a request that starts a new exchange.
func (a *Agent) Request(method, uri string) Message {
	d := Dialog{
		agent: a, target: uri, callID: unique("call"),
		local: "<" + a.Identity + ">;tag=" + unique("tag"), remote: "<" + uri + ">",
	}
	if method == "REGISTER" {
		d.remote = "<" + a.Identity + ">"
	}
	return d.Request(method)
}

// Again returns a request as a new transaction with the next CSeq, as after a challenge.
func (a *Agent) Again(request Message) Message {
	number, method := request.CSeq()
	return request.With(a.via(), fmt.Sprintf("CSeq: %d %s", number+1, method))
}

func (a *Agent) via() string {
	return fmt.Sprintf("Via: SIP/2.0/%s %s;branch=%s;rport", a.Transport, a.Addr, unique("z9hG4bK"))
}

// Reply returns the agent's response to a request, with its Contact where one belongs.
func (a *Agent) Reply(code int, request Message) Message {
	return a.Fork("only", code, request)
}

// Fork is Reply by one of several devices that a request has reached.
func (a *Agent) Fork(device string, code int, request Message) Message {
	reply := request.Reply(code, device)
	if code > 100 && code < 300 && setsTarget(request.Method()) {
		reply = reply.Plus("Contact: " + a.Contact)
	}
	return reply
}

func setsTarget(method string) bool {
	return slices.Contains(strings.Fields("INVITE UPDATE SUBSCRIBE NOTIFY REFER"), method)
}

// A Dialog is one end's view of a call or a subscription (RFC 3261 12).
type Dialog struct {
	agent         *Agent
	callID        string
	local, remote string
	target        string
	routes        []string
	cseq          int
}

// Caller returns the dialog that a received response makes.
func (a *Agent) Caller(response Message) *Dialog {
	routes := response.List("Record-Route")
	slices.Reverse(routes)
	cseq, _ := response.CSeq()
	return &Dialog{
		agent: a, callID: response.CallID(), local: response.Header("From"), remote: response.Header("To"),
		target: URI(response.Header("Contact")), routes: routes, cseq: cseq,
	}
}

// Callee returns the dialog that the agent makes by its response to a request.
func (a *Agent) Callee(request, response Message) *Dialog {
	return &Dialog{
		agent: a, callID: request.CallID(), local: response.Header("To"), remote: request.Header("From"),
		target: URI(request.Header("Contact")), routes: request.List("Record-Route"), cseq: 100,
	}
}

// At returns the dialog as an agent at another address goes on with it.
func (d *Dialog) At(agent *Agent) *Dialog {
	moved := *d
	moved.agent = agent
	return &moved
}

// Request returns the dialog's next request.
func (d *Dialog) Request(method string) Message {
	d.cseq++
	return d.request(method, d.cseq)
}

// Ack returns the ACK for a 2xx.
func (d *Dialog) Ack(response Message) Message {
	number, _ := response.CSeq()
	return d.request("ACK", number)
}

func (d *Dialog) request(method string, cseq int) Message {
	m := Message{StartLine: method + " " + d.target + " SIP/2.0", Lines: []string{d.agent.via()}}
	for _, route := range d.routes {
		m = m.Plus("Route: " + route)
	}
	m = m.Plus("Max-Forwards: 70", "From: "+d.local, "To: "+d.remote, "Call-ID: "+d.callID,
		fmt.Sprintf("CSeq: %d %s", cseq, method))
	if method == "REGISTER" || setsTarget(method) {
		m = m.Plus("Contact: " + d.agent.Contact)
	}
	return m.Plus("Content-Length: 0")
}
