// Package load puts many calls through whatever is on a lab's gateway host. It
// plays the LAN's clients and the core, over UDP, in one process and so on one clock.
//
// It shares the processors with what it measures, so it does as little as it can:
// it reads only the headers that it needs, spelt as it wrote them.
package load

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A System is a core and its clients.
type System struct {
	Clients []*Client
	// Patience is how late a media packet must be to count as lost.
	Patience time.Duration

	t         testing.TB
	lan, core *lab.Host
	proxy     atomic.Pointer[netip.AddrPort]
	serial    atomic.Uint32 // makes branches and Call-IDs unique
	ports     atomic.Uint32 // goes round the media ports
	repeats   atomic.Int64
	calls     sync.Map // *Call by Call-ID, until it ends
}

// New starts a core, and up to 253 clients with an address each.
func New(t testing.TB, l *labtest.Lab, clients int) *System {
	t.Helper()
	addr := lab.GatewayLAN.Next()
	s := &System{Patience: labtest.Patience, t: t, lan: l.LANHost(addr), core: l.Core}
	s.UseProxy(peer.GatewayLAN)
	s.startCore()
	for i := range clients {
		if i > 0 {
			labtest.Must(t, s.lan.AddAddress(lab.HostInterface, lab.OnLink(addr)))
		}
		s.Clients = append(s.Clients, s.newClient(fmt.Sprint("user", i), addr))
		addr = addr.Next()
	}
	return s
}

// Admission returns the gateway's configuration that admits each client.
func (s *System) Admission() string {
	var toml strings.Builder
	for _, c := range s.Clients {
		fmt.Fprintf(&toml, "[[client]]\nname = %q\naddress = %q\nidentities = [%q]\n", c.name, c.addr.Addr(), c.identity)
	}
	return toml.String()
}

// UseProxy says where the clients send their requests. At first that is the gateway.
func (s *System) UseProxy(proxy netip.AddrPort) { s.proxy.Store(&proxy) }

// Repeats counts the requests that went unanswered for T1, and were sent again.
func (s *System) Repeats() int64 { return s.repeats.Load() }

// Client returns one for the nth call, so that each has its turn.
func (s *System) Client(n int) *Client { return s.Clients[n%len(s.Clients)] }

func (s *System) call(m message) *Call {
	value, _ := s.calls.Load(m.header("Call-ID"))
	c, _ := value.(*Call)
	return c
}
