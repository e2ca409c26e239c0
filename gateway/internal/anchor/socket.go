package anchor

import (
	"errors"
	"math"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/sockopt"
)

// A socket is a UDP socket that never blocks.
//
// A thousand calls have six thousand, nearly all of them idle. Package net would
// want a goroutine and a buffer for each; here one of each serves them all.
type socket int

const noSocket socket = -1

func (s socket) close() {
	if s != noSocket {
		_ = unix.Close(int(s))
	}
}

// send is as sure as UDP is.
func (s socket) send(payload []byte, to netip.AddrPort) {
	_ = unix.Sendto(int(s), payload, 0, sockaddr(to))
}

func (s socket) receive(buf []byte) (payload []byte, from netip.AddrPort, ok bool) {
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

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}

// A key names a socket. Unlike its descriptor, it is harmless once stale.
type key struct {
	port uint16
	side Side
}

// A poller tells which sockets have packets.
type poller struct {
	fd   int
	file *os.File // lets the runtime do the waiting
	done chan struct{}
}

func newPoller(readable func(key, []byte)) (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(fd, true)
	p := &poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), done: make(chan struct{})}
	raw, rawErr := p.file.SyscallConn()
	if err := errors.Join(err, rawErr); err != nil {
		return nil, errors.Join(err, p.file.Close())
	}
	go func() {
		defer close(p.done)
		events, buf := make([]unix.EpollEvent, 64), make([]byte, math.MaxUint16)
		n := 0
		wait := func(uintptr) bool {
			n, _ = unix.EpollWait(fd, events, 0)
			return n != 0 // on EINTR, -1 comes round again
		}
		for raw.Read(wait) == nil {
			for _, e := range events[:max(n, 0)] {
				readable(key{port: uint16(e.Fd), side: Side(e.Pad)}, buf)
			}
		}
	}()
	return p, nil
}

func (p *poller) close() {
	_ = p.file.Close()
	<-p.done
}

// open returns a socket that takes packets from one interface alone.
func (p *poller) open(iface Interface, k key, dscp uint8) (socket, error) {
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
		err = unix.Bind(fd, sockaddr(netip.AddrPortFrom(iface.Addr, k.port)))
	}
	if err == nil {
		event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(k.port), Pad: int32(k.side)}
		err = unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &event)
	}
	if err != nil {
		socket(fd).close()
		return noSocket, err
	}
	return socket(fd), nil
}
