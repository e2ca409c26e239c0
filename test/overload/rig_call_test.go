package overload_test

import (
	"net/netip"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	groupCall     = `<session-type>prearranged</session-type>`
	emergencyCall = groupCall + `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`
)

// info returns an mcptt-info body (TS 24.379 F.1) with the given parameters.
func info(params string) peer.Body {
	return peer.Body{
		Type: "application/vnd.3gpp.mcptt-info+xml",
		Text: `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`,
	}
}

// ask sends a request of a client that behaves, and returns its final response,
// which must have the given code. Over UDP it repeats the request, as a real one would.
func (r *rig) ask(client *peer.Agent, code int, request peer.Message) peer.Message {
	r.t.Helper()
	sent := false
	labtest.Await(r.t, "the final response to "+request.StartLine, func() bool {
		if len(client.Received(func(m peer.Message) bool { return m.Code() >= 200 && m.SameExchange(request) })) > 0 {
			return true
		}
		if !sent || client.Transport == peer.UDP {
			client.Send(request)
		}
		sent = true
		return false
	})
	return client.Expect(code, request)
}

// A call is one of a client that behaves.
type call struct {
	caller, callee *peer.Media
	offered        peer.Message // as the core received it, under its lock
}

// call sets a call up, sends voice and floor control each way, and hangs up.
func (r *rig) call(client *peer.Agent, params string) {
	r.t.Helper()
	r.nextPort += 4
	c := &call{
		caller: peer.NewMedia(r.t, client.Host, netip.AddrPortFrom(client.Addr.Addr(), r.nextPort)),
		callee: peer.NewMedia(r.t, r.Core, netip.AddrPortFrom(r.core.Addr.Addr(), r.nextPort)),
	}
	invite := client.Request("INVITE", labtest.PSI).WithBody(peer.Multipart(c.caller.SDP(), info(params)))
	r.core.mu.Lock()
	r.core.expected[invite.CallID()] = c
	r.core.mu.Unlock()

	ok := r.ask(client, 200, invite)
	dialog := client.Caller(ok)
	client.Send(dialog.Ack(ok))
	r.core.mu.Lock()
	offered := c.offered
	r.core.mu.Unlock()

	up, down := r.streams(ok), r.streams(offered)
	for i, ends := range [][2]*peer.Socket{{c.caller.RTP, c.callee.RTP}, {c.caller.Floor, c.callee.Floor}} {
		ends[0].Send(up[i].Addr, "\x80up")
		ends[1].Expect(down[i].Addr, "\x80up")
		ends[1].Send(down[i].Addr, "\x80down")
		ends[0].Expect(up[i].Addr, "\x80down")
	}
	r.ask(client, 200, dialog.Request("BYE"))
}

func (r *rig) streams(m peer.Message) []peer.Stream {
	r.t.Helper()
	streams, err := peer.Streams(m.Part(peer.SDPType))
	if err != nil || len(streams) != 2 {
		r.t.Fatalf("not two media lines (%v) in\n%s", err, m)
	}
	return streams
}

// othersCall has a normal call and an emergency call go through, over UDP and over TCP.
func (r *rig) othersCall() {
	r.t.Helper()
	for _, client := range []*peer.Agent{r.alice, r.bob} {
		r.call(client, groupCall)
		r.call(client, emergencyCall)
	}
}
