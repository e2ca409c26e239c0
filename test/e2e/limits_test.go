package e2e_test

import (
	"bufio"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// Each limit is tried at its value and one past it: at its default where that
// is small, and otherwise as configured.

// messageOf returns a MESSAGE of exactly the given size, of 1,500 bytes or more.
func messageOf(client *peer.Agent, size int) peer.Message {
	m := client.Request("MESSAGE", labtest.PSI)
	overhead := len(m.WithBody(relaytest.Filler(size)).String()) - size
	return m.WithBody(relaytest.Filler(size - overhead))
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
			r.Alice.Transport = transport
			relaytest.Exchange(r.Alice, r.Core, messageOf(r.Alice, c.limit))
			r.Refused(r.Alice, 513, messageOf(r.Alice, c.limit+1), "message_bytes")
			r.ExpectOverLimit()
		})
	}
}

func TestCallsLimit(t *testing.T) {
	r := start(t, "limits.calls = 2")
	bob := r.bob()
	first := r.Outgoing(r.Alice).Connect()
	r.Outgoing(bob).Ring()
	r.Refused(bob, 503, r.Outgoing(bob).Invite, "limits.calls")
	r.ExpectOverLimit()

	first.HangUp(first.Caller)
	r.Outgoing(bob).Connect().Talk()
}

// connection opens a connection to the gateway, and reports whether it is served.
func (r *rig) connection(client *peer.Agent) (conn net.Conn, served bool) {
	r.T.Helper()
	conn, err := peer.Dial(client.Host, client.Addr.Addr(), peer.GatewayLAN)
	labtest.Must(r.T, err)
	r.T.Cleanup(func() { conn.Close() })

	deadline := time.Now().Add(labtest.Patience)
	labtest.Must(r.T, conn.SetDeadline(deadline))
	client.Transport = peer.TCP
	if _, err := io.WriteString(conn, client.Request("OPTIONS", "sip:192.168.77.1").String()); err != nil {
		return conn, false
	}
	line, _ := bufio.NewReader(conn).ReadString('\n')
	if time.Now().After(deadline) {
		r.T.Fatal("the connection is neither served nor closed")
	}
	return conn, strings.HasPrefix(line, "SIP/2.0 200")
}

func TestConnectionLimits(t *testing.T) {
	r := start(t, "limits.connections = 20")
	var last net.Conn
	for _, c := range []struct {
		client *peer.Agent
		quota  int
	}{{r.Alice, 16}, {r.bob(), 4}} {
		for i := range c.quota + 1 {
			conn, served := r.connection(c.client)
			if served != (i < c.quota) {
				t.Fatalf("connection %d of %s is served: %t", i+1, c.client, served)
			}
			if served && c.client == r.Alice {
				last = conn
			}
		}
	}
	r.ExpectOverLimit()

	// The LAN cannot use up the core's share.
	r.Alice.Transport, r.Core.Transport = peer.UDP, peer.TCP
	relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", r.Register(r.Alice)))

	last.Close()
	labtest.Await(t, "a new connection to be served", func() bool { _, served := r.connection(r.Alice); return served })
}
