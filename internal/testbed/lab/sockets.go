package lab

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// Sockets are what a scripted peer needs of its host. A Host has the kernel's, and
// package siptest has them in memory.
type Sockets interface {
	Address() netip.Addr
	ListenUDP(netip.AddrPort) (UDPConn, error)
	ListenTCP(netip.AddrPort) (net.Listener, error)
	DialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error)
}

// A UDPConn is a UDP socket. That of a Host is a *net.UDPConn.
type UDPConn interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	SetReadDeadline(time.Time) error
	LocalAddr() net.Addr
	Close() error
}

// Address implements Sockets.
func (h *Host) Address() netip.Addr { return h.Addr }

// ListenUDP implements Sockets.
func (h *Host) ListenUDP(addr netip.AddrPort) (conn UDPConn, err error) {
	err = h.Do(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		return err
	})
	return conn, err
}

// ListenTCP implements Sockets.
func (h *Host) ListenTCP(addr netip.AddrPort) (listener net.Listener, err error) {
	err = h.Do(func() error {
		listener, err = net.Listen("tcp", addr.String())
		return err
	})
	return listener, err
}

// DialTCP implements Sockets.
func (h *Host) DialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort) (conn net.Conn, err error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: from.AsSlice()}}
	err = h.Do(func() error {
		conn, err = dialer.DialContext(ctx, "tcp", to.String())
		return err
	})
	return conn, err
}
