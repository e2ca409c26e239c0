package anchor

import (
	"errors"
	"math"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/sockopt"
	"mcpttgw/internal/sys/udp"
)

// A Network has the media sockets, which are UDP and never block.
//
// A thousand calls have six thousand sockets, nearly all of them idle. Package net
// would want a goroutine and a buffer for each; here one of each serves them all.
type Network interface {
	// PollMedia is called first. Until stop returns, readable is then called for each
	// socket that has packets, one at a time, with a buffer to receive them into.
	PollMedia(readable func(k Key, buf []byte)) (stop func(), err error)
	// OpenMedia returns a socket that takes packets from one interface alone. If the
	// port is taken, the error is EADDRINUSE.
	OpenMedia(iface Interface, k Key, dscp uint8) (Socket, error)
	// SendMedia may lose the packet, as UDP may.
	SendMedia(s Socket, payload []byte, to netip.AddrPort)
	// ReceiveMedia returns the next packet, if one is waiting.
	ReceiveMedia(s Socket, buf []byte) (payload []byte, from netip.AddrPort, ok bool)
	CloseMedia(s Socket)
}

// A Socket is the descriptor of a media socket.
type Socket int

const noSocket Socket = -1

// A Key names a socket. Unlike its descriptor, it is harmless once stale.
type Key struct {
	Port uint16
	Side Side
}

// epoll is the machine's own Network.
type epoll struct{ fd int }

func (p *epoll) PollMedia(readable func(Key, []byte)) (stop func(), err error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(fd, true)
	file := os.NewFile(uintptr(fd), "epoll") // lets the runtime do the waiting
	raw, rawErr := file.SyscallConn()
	if err := errors.Join(err, rawErr); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	p.fd = fd
	done := make(chan struct{})
	go func() {
		defer close(done)
		events, buf := make([]unix.EpollEvent, 64), make([]byte, math.MaxUint16)
		n := 0
		wait := func(uintptr) bool {
			n, _ = unix.EpollWait(fd, events, 0)
			return n != 0 // on EINTR, -1 comes round again
		}
		for raw.Read(wait) == nil {
			for _, e := range events[:max(n, 0)] {
				readable(Key{Port: uint16(e.Fd), Side: Side(e.Pad)}, buf)
			}
		}
	}()
	return func() {
		_ = file.Close()
		<-done
	}, nil
}

func (p *epoll) OpenMedia(iface Interface, k Key, dscp uint8) (Socket, error) {
	family := unix.AF_INET
	if iface.Addr.Is6() {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return noSocket, err
	}
	err = sockopt.Bind(fd, iface.Ifindex, iface.Addr, dscp)
	if err == nil {
		err = unix.Bind(fd, udp.Sockaddr(netip.AddrPortFrom(iface.Addr, k.Port)))
	}
	if err == nil {
		event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(k.Port), Pad: int32(k.Side)}
		err = unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &event)
	}
	if err != nil {
		p.CloseMedia(Socket(fd))
		return noSocket, err
	}
	return Socket(fd), nil
}

func (*epoll) CloseMedia(s Socket) { _ = unix.Close(int(s)) }

func (*epoll) SendMedia(s Socket, payload []byte, to netip.AddrPort) {
	_ = unix.Sendto(int(s), payload, 0, udp.Sockaddr(to))
}

func (*epoll) ReceiveMedia(s Socket, buf []byte) (payload []byte, from netip.AddrPort, ok bool) {
	n, sa, err := unix.Recvfrom(int(s), buf, 0)
	if err != nil {
		return nil, from, false
	}
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		from = netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port))
	case *unix.SockaddrInet6:
		from = netip.AddrPortFrom(netip.AddrFrom16(sa.Addr), uint16(sa.Port))
	}
	return buf[:n], from, true
}
