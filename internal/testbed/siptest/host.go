package siptest

import (
	"context"
	"net"
	"net/netip"

	"mcpttgw/internal/testbed/lab"
)

// A Host is to a Network what a lab.Host is to a lab: where scripted peers run.
type Host struct {
	network *Network
	addr    netip.Addr
}

// Host returns the host with an address.
func (n *Network) Host(addr netip.Addr) Host { return Host{n, addr} }

// Address implements lab.Sockets.
func (h Host) Address() netip.Addr { return h.addr }

// ListenUDP implements lab.Sockets.
func (h Host) ListenUDP(addr netip.AddrPort) (lab.UDPConn, error) { return h.network.listenUDP(addr) }

// ListenTCP implements lab.Sockets.
func (h Host) ListenTCP(addr netip.AddrPort) (net.Listener, error) {
	return h.network.ListenTCP(0, addr, 0)
}

// DialTCP implements lab.Sockets.
func (h Host) DialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error) {
	return h.network.DialTCP(ctx, 0, from, to, 0)
}
