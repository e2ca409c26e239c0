// Package udp is the boundary between the gateway and its UDP sockets, which tests
// replace with a network in memory.
package udp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/sockopt"
)

// A Conn is a UDP socket. Once it is closed, a read fails with net.ErrClosed.
type Conn interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	Close() error
}

// A Listen opens a port on one interface, and marks what it sends. If the port is
// taken, the error is EADDRINUSE.
type Listen func(ifindex int, addr netip.AddrPort, dscp uint8) (Conn, error)

// ListenMedia is the kernel's Listen for voice and floor control. A write to its
// Conn never waits: while the uplink's queue is full, the datagram is lost.
func ListenMedia(ifindex int, addr netip.AddrPort, dscp uint8) (Conn, error) {
	config := net.ListenConfig{Control: sockopt.Control(ifindex, addr.Addr(), dscp)}
	socket, err := config.ListenPacket(context.Background(), "udp", addr.String())
	if err != nil {
		return nil, err
	}
	conn, _ := socket.(*net.UDPConn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return mediaConn{conn, raw}, nil
}

type mediaConn struct {
	*net.UDPConn
	raw syscall.RawConn
}

func (c mediaConn) WriteToUDPAddrPort(datagram []byte, peer netip.AddrPort) (n int, err error) {
	failure := c.raw.Control(func(fd uintptr) { err = unix.Sendto(int(fd), datagram, unix.MSG_DONTWAIT, Sockaddr(peer)) })
	if err = errors.Join(failure, err); err != nil {
		return 0, err
	}
	return len(datagram), nil
}

// Sockaddr returns an address in the form that system calls take.
func Sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}
