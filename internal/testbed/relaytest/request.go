package relaytest

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Exchange has one agent send a request and another grant it. It returns both
// messages as they arrived.
func Exchange(from, to *peer.Agent, sent peer.Message) (request, response peer.Message) {
	request = from.Pass(to, sent)
	return request, to.Pass(from, to.Reply(200, request))
}

// Granted sends a request that the core grants by itself, and returns it as it arrived.
func (r *Rig) Granted(client *peer.Agent, sent peer.Message) peer.Message {
	r.T.Helper()
	client.Ask(200, sent)
	return r.Core.Await("the relayed "+sent.Method(), sent.SameAs)
}

// Register registers a client, and returns the URI by which the core reaches it.
func (r *Rig) Register(client *peer.Agent) string {
	r.T.Helper()
	return peer.URI(r.Granted(client, client.Request("REGISTER", DomainURI)).Header("Contact"))
}

// Refresh sends a REGISTER, and returns the expiry granted and whether the core saw it.
func (r *Rig) Refresh(register peer.Message) (expires string, relayed bool) {
	r.T.Helper()
	ok := r.Alice.Ask(200, register)
	r.StillRelays()
	return peer.Param(ok.Header("Contact"), "expires"), len(r.Core.Received(register.SameAs)) > 0
}

// GrantFor returns a registrar that grants the given number of seconds.
func GrantFor(seconds string) peer.Handler {
	return func(register peer.Message) peer.Message {
		return register.Reply(200, "registrar").Plus("Contact: <" + peer.URI(register.Header("Contact")) + ">;expires=" + seconds)
	}
}

// WithPassword has a request challenged by the gateway, and returns the next try.
func WithPassword(client *peer.Agent, request peer.Message, username, password string) peer.Message {
	challenge := client.Ask(407, request).Header("Proxy-Authenticate")
	return client.Again(request).Plus("Proxy-Authorization: " + peer.Credentials(challenge, request, username, password, 1))
}

// Refused sends a request that the gateway itself must turn down, with a
// Warning that holds each of the given words.
func (r *Rig) Refused(client *peer.Agent, code int, sent peer.Message, words ...string) peer.Message {
	r.T.Helper()
	response := client.Ask(code, sent)
	labtest.Contains(r.T, "the Warning", response.Header("Warning"), append(words, `399 mcpttgw "`)...)
	r.NeverReaches(r.Core, sent)
	return response
}

// NotAdmitted sends a request that must be refused or challenged anew.
func (r *Rig) NotAdmitted(client *peer.Agent, request peer.Message) {
	r.T.Helper()
	client.Send(request)
	if code := client.AwaitFinal(request).Code(); code != 403 && code != 407 {
		r.T.Errorf("%s got %d, want 403 or 407", client, code)
	}
	r.NeverReaches(r.Core, request)
}

// Later sends a request that must be told to come back.
func (r *Rig) Later(client *peer.Agent, request peer.Message) {
	r.T.Helper()
	retryAfter := r.Refused(client, 503, request).Header("Retry-After")
	if seconds, err := strconv.Atoi(retryAfter); err != nil || seconds < 1 {
		r.T.Errorf("Retry-After is %q, want some seconds", retryAfter)
	}
}

// NeverReaches checks that no copy of a message has come to an agent. The
// caller has seen the gateway deal with it, or with a later one.
func (r *Rig) NeverReaches(agent *peer.Agent, sent peer.Message) {
	r.T.Helper()
	if got := agent.Received(sent.SameAs); len(got) > 0 {
		r.T.Errorf("%s received what it should not:\n%.2000s", agent, got[0])
	}
}

// StillRelays passes a request from alice to the core, and its answer back.
func (r *Rig) StillRelays() {
	r.T.Helper()
	Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI))
}

// AwaitProbes waits for n more OPTIONS from one of the gateway's addresses.
func (r *Rig) AwaitProbes(n int, from netip.Addr) {
	r.T.Helper()
	old := r.Core.Received(peer.IsMethod("OPTIONS"))
	for range n {
		r.Core.Await("a new probe", func(m peer.Message) bool {
			return m.Method() == "OPTIONS" && m.Source.Addr() == from && !slices.ContainsFunc(old, m.SameExchange)
		})
	}
}

// AccessInfo is the header in which the gateway states its uplink.
const AccessInfo = "P-Access-Network-Info"

// EndToEnd returns a message without the fields that belong to one hop.
func EndToEnd(m peer.Message) string {
	m = m.Without("Via", "Route", "Record-Route", "Max-Forwards", "Contact", AccessInfo)
	return strings.Join(m.Lines, "\r\n") + "\r\n\r\n" + m.Body
}

// KeepsAlive sends a STUN Binding request from a client's host to the gateway's SIP port.
// The answer must name the address that it came from (RFC 8489 14.2).
func (r *Rig) KeepsAlive(client *peer.Agent) {
	r.T.Helper()
	const cookie, id = "\x21\x12\xa4\x42", "twelve bytes"
	socket := r.NewMedia(client).RTP
	socket.Send(client.Proxy, "\x00\x01\x00\x00"+cookie+id)
	mapped := append([]byte{byte(socket.Addr.Port()>>8) ^ cookie[0], byte(socket.Addr.Port()) ^ cookie[1]}, socket.Addr.Addr().AsSlice()...)
	for i := range mapped[2:] {
		mapped[2+i] ^= (cookie + id)[i]
	}
	answer, from := socket.Next("the answer to a keep-alive")
	if from != client.Proxy || !strings.HasPrefix(answer, "\x01\x01") || !strings.Contains(answer, cookie+id) || !strings.Contains(answer, string(mapped)) {
		r.T.Errorf("a keep-alive is answered from %s with %x", from, answer)
	}
}
