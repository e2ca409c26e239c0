// Package siptest is a network in memory, for SIP and its media. It needs no
// privilege and takes no time, so a whole client or gateway runs on it under
// testing/synctest.
//
//	network := siptest.New()
//	core := peer.NewCore(t, network.Host(lab.CoreAddr), lab.CoreAddr)
//	link := corelink.New(corelink.Options{Network: network, ...})
//
// Every address reaches every other, and interfaces and DSCPs mean nothing to it.
package siptest

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"
)

// A Network is safe for concurrent use.
type Network struct {
	mu        sync.Mutex
	sockets   map[netip.AddrPort]*socket
	listeners map[netip.AddrPort]*listener
	ephemeral uint16 // how many such ports have been given out
	lose      func(Packet) bool
	mtu       int
	packets   []Packet
	forgets   bool
}

// A Packet is a datagram, or one write to a connection. The opening of a connection
// is a Packet with no payload.
type Packet struct {
	Time     time.Time
	From, To netip.AddrPort
	TCP      bool
	Payload  string
}

// New returns a Network that loses nothing.
func New() *Network {
	return &Network{sockets: map[netip.AddrPort]*socket{}, listeners: map[netip.AddrPort]*listener{}}
}

// Lose has the Network lose, from now on, each packet that matches: none, for nil.
// TCP sends again only a lost SYN. matches must not use the Network.
func (n *Network) Lose(matches func(Packet) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lose = matches
}

// SetMTU sets what PathMTU says from now on. Nothing is lost for being larger.
func (n *Network) SetMTU(mtu int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.mtu = mtu
}

// PathMTU implements sipstack.Network.
func (n *Network) PathMTU(int, netip.Addr, netip.AddrPort) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.mtu
}

// KeepNoPackets spares a long test the memory of Packets.
func (n *Network) KeepNoPackets() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.forgets = true
}

// Packets returns all that has been sent, lost or not, oldest first.
func (n *Network) Packets() []Packet {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.packets)
}

// Open returns the addresses that have a UDP socket, in order.
func (n *Network) Open() (addrs []netip.AddrPort) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for addr := range n.sockets {
		addrs = append(addrs, addr)
	}
	slices.SortFunc(addrs, netip.AddrPort.Compare)
	return addrs
}

// carry records a packet, and reports whether it arrives.
func (n *Network) carry(p Packet) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.Time = time.Now(); !n.forgets {
		n.packets = append(n.packets, p)
	}
	return n.lose == nil || !n.lose(p)
}

// withPort gives an address with port 0 one of its own.
func (n *Network) withPort(addr netip.AddrPort) netip.AddrPort {
	const first, count = 49152, 16384
	if addr.Port() != 0 {
		return addr
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ephemeral++
	return netip.AddrPortFrom(addr.Addr(), first+n.ephemeral%count)
}

// bind enters a socket in one of the Network's tables, and returns what takes it out.
func bind[T any](n *Network, table map[netip.AddrPort]*T, addr netip.AddrPort, socket *T) (unbind func(), err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if table[addr] != nil {
		return nil, &net.OpError{Op: "listen", Net: "memory", Addr: net.UDPAddrFromAddrPort(addr), Err: syscall.EADDRINUSE}
	}
	table[addr] = socket
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(table, addr)
	}, nil
}

func lookUp[T any](n *Network, table map[netip.AddrPort]*T, addr netip.AddrPort) *T {
	n.mu.Lock()
	defer n.mu.Unlock()
	return table[addr]
}
