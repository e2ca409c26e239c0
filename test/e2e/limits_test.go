package e2e_test

import (
	"bufio"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Each limit is tried at its value and one past it: at its default where that
// is small, and otherwise as configured.

func (r *rig) expectOverLimit() {
	r.t.Helper()
	r.gateway.Await("the excess to be counted", func(report status.Report) bool { return report.Counters.OverLimit > 0 })
}

// messageOf returns a MESSAGE of exactly the given size, of 1,500 bytes or more.
func messageOf(client *peer.Agent, size int) peer.Message {
	m := client.Request("MESSAGE", labtest.PSI)
	overhead := len(m.WithBody(filler(size)).String()) - size
	return m.WithBody(filler(size - overhead))
}

func TestMessageSizeLimit(t *testing.T) {
	for transport, c := range map[peer.Transport]struct {
		limit    int
		override string
	}{
		peer.TCP: {64 << 10, ""},
		peer.UDP: {4096, "limits.message_bytes = 4096"},
	} {
		t.Run(string(transport), func(t *testing.T) {
			r := start(t, c.override)
			r.alice.Transport = transport
			exchange(r.alice, r.core, messageOf(r.alice, c.limit))
			r.refused(r.alice, 513, messageOf(r.alice, c.limit+1), "message_bytes")
			r.expectOverLimit()
		})
	}
}

func TestBodyPartsLimit(t *testing.T) {
	r := start(t)
	parts := func(n int) peer.Body { return peer.Multipart(slices.Repeat([]peer.Body{filler(1)}, n)...) }
	r.granted(r.alice, authorisation(r.alice, parts(16)))
	r.refused(r.alice, 400, authorisation(r.alice, parts(17)), "body_parts")
	r.expectOverLimit()
}

func TestXMLDepthLimit(t *testing.T) {
	r := start(t)
	nested := func(depth int) peer.Body { // mcpttinfo and mcptt-Params are the first two
		return info(tokenElement + strings.Repeat("<anyExt>", depth-2) + strings.Repeat("</anyExt>", depth-2))
	}
	contains(t, "the body", r.granted(r.alice, authorisation(r.alice, nested(32))).Body, usageElement)
	r.refused(r.alice, 400, authorisation(r.alice, nested(33)), "xml_depth")
	r.expectOverLimit()
}

func TestMediaLinesLimit(t *testing.T) {
	r := start(t)
	offering := func(lines int) *call {
		c := r.outgoing(r.alice)
		c.invite = c.invite.WithBody(c.caller.media.Describe(sessionLines + strings.Repeat("m=audio RTP_PORT RTP/AVP 97\n", lines)))
		return c
	}
	r.refused(r.alice, 488, offering(9).invite, "media_lines")
	r.expectNothingLeft()
	r.expectOverLimit()
	equal(t, "the number of lines at the core", len(offering(8).ring().callee.told), 8)
}

func TestRegisteredClientsLimit(t *testing.T) {
	r := start(t, "limits.registered_clients = 1")
	bob := r.bob()
	r.register(r.alice)
	r.refused(bob, 503, bob.Request("REGISTER", domainURI), "registered_clients")
	r.expectOverLimit()

	r.register(r.alice) // a refresh takes no more of the quota
	r.granted(r.alice, r.alice.Request("REGISTER", domainURI).Plus("Expires: 0"))
	r.register(bob)
}

func TestCallsPerClientLimit(t *testing.T) {
	r := start(t)
	var calls []*call
	for range 64 {
		calls = append(calls, r.outgoing(r.alice).connect())
	}
	r.refused(r.alice, 486, r.outgoing(r.alice).invite, "calls_per_client")
	contains(t, "the Warning to the core", r.core.Ask(486, r.incoming(r.alice).invite).Header("Warning"), "calls_per_client")
	r.expectOverLimit()
	r.outgoing(r.bob()).connect().talk()

	for _, c := range calls {
		c.talk()
	}
	calls[0].reinvite(calls[0].caller)
	calls[0].hangUp(calls[0].caller)
	r.outgoing(r.alice).connect().talk()
}

func TestCallsLimit(t *testing.T) {
	r := start(t, "limits.calls = 2")
	bob := r.bob()
	first := r.outgoing(r.alice).connect()
	r.outgoing(bob).ring()
	r.refused(bob, 503, r.outgoing(bob).invite, "limits.calls")
	r.expectOverLimit()

	first.hangUp(first.caller)
	r.outgoing(bob).connect().talk()
}

func TestRunningOutOfMediaPortsRefusesOnlyTheNewCall(t *testing.T) {
	r := start(t, `media.ports = "20000-20005"`)
	first := r.outgoing(r.alice).connect()
	r.refused(r.alice, 503, r.outgoing(r.alice).invite, "media.ports")
	first.talk()

	first.hangUp(first.caller)
	r.expectNothingLeft()
	r.outgoing(r.alice).connect().talkInKernel()
}

// flood sends requests at once, and returns the refusals among the answers.
func (r *rig) flood(client *peer.Agent) []peer.Message {
	r.t.Helper()
	var sent, refusals []peer.Message
	for range 60 {
		m := client.Request("PUBLISH", labtest.PSI)
		client.Send(m)
		sent = append(sent, m)
	}
	for _, m := range sent {
		if response := client.AwaitFinal(m); response.Code() != 200 {
			refusals = append(refusals, response)
		}
	}
	if len(refusals) == 0 || len(refusals) == len(sent) {
		r.t.Fatalf("%d of %d requests were refused, want some and not all", len(refusals), len(sent))
	}
	return refusals
}

func TestRequestRateLimit(t *testing.T) {
	r := start(t, "limits.requests_per_second = 2")
	bob := r.bob()
	for _, refusal := range r.flood(r.alice) {
		equal(t, "the code", refusal.Code(), 503)
		contains(t, "the Warning", refusal.Header("Warning"), "requests_per_second")
		equal(t, "the number of Retry-Afters", len(refusal.Headers("Retry-After")), 1)
	}
	r.register(bob)
	r.expectOverLimit()

	labtest.Await(t, "alice to be let in again", func() bool {
		m := r.alice.Request("PUBLISH", labtest.PSI)
		r.alice.Send(m)
		return r.alice.AwaitFinal(m).Code() == 200
	})
}

// connection opens a connection to the gateway, and reports whether it is served.
func (r *rig) connection(client *peer.Agent) (conn net.Conn, served bool) {
	r.t.Helper()
	conn, err := peer.Dial(client.Host, client.Addr.Addr(), peer.GatewayLAN)
	labtest.Must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })

	deadline := time.Now().Add(labtest.Patience)
	labtest.Must(r.t, conn.SetDeadline(deadline))
	client.Transport = peer.TCP
	if _, err := io.WriteString(conn, client.Request("OPTIONS", "sip:192.168.77.1").String()); err != nil {
		return conn, false
	}
	line, _ := bufio.NewReader(conn).ReadString('\n')
	if time.Now().After(deadline) {
		r.t.Fatal("the connection is neither served nor closed")
	}
	return conn, strings.HasPrefix(line, "SIP/2.0 200")
}

func TestConnectionLimits(t *testing.T) {
	r := start(t, "limits.connections = 20")
	var last net.Conn
	for _, c := range []struct {
		client *peer.Agent
		quota  int
	}{{r.alice, 16}, {r.bob(), 4}} {
		for i := range c.quota + 1 {
			conn, served := r.connection(c.client)
			if served != (i < c.quota) {
				t.Fatalf("connection %d of %s is served: %t", i+1, c.client, served)
			}
			if served && c.client == r.alice {
				last = conn
			}
		}
	}
	r.expectOverLimit()

	// The LAN cannot use up the core's share.
	r.alice.Transport, r.core.Transport = peer.UDP, peer.TCP
	exchange(r.core, r.alice, r.core.Request("MESSAGE", r.register(r.alice)))

	last.Close()
	labtest.Await(t, "a new connection to be served", func() bool { _, served := r.connection(r.alice); return served })
}
