package talk

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/sockopt"
)

// A port is a UDP socket, and where the peer's SDP says that its other end is.
type port struct {
	conn     *net.UDPConn
	raw      syscall.RawConn
	number   uint16
	peer     netip.AddrPort
	lastSent time.Time
}

func (e *Engine) firstPort() int { return int(e.Config.Media.PortMin) + int(e.Config.Media.PortMin)%2 }
func (e *Engine) pairs() int     { return max(1, (int(e.Config.Media.PortMax)-e.firstPort()+1)/2) }

// allocate opens count ports, one or two, from an even one. It goes round the
// range, so that a call's last packets do not turn up in the next.
func (e *Engine) allocate(ifindex int, addr netip.Addr, count int) ([]*port, error) {
	for range e.pairs() {
		first := e.firstPort() + 2*e.nextPair
		e.nextPair = (e.nextPair + 1) % e.pairs()
		var ports []*port
		var err error
		for err == nil && len(ports) < count {
			var p *port
			if p, err = listen(ifindex, netip.AddrPortFrom(addr, uint16(first+len(ports))), e.Config.QoS.Voice); err == nil {
				ports = append(ports, p)
			}
		}
		if err == nil {
			return ports, nil
		}
		if closePorts(ports); !errors.Is(err, unix.EADDRINUSE) {
			return nil, err
		}
	}
	return nil, errors.New("no media port is free (media.ports)")
}

func listen(ifindex int, addr netip.AddrPort, dscp uint8) (*port, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		if failure := raw.Control(func(fd uintptr) { err = sockopt.Bind(int(fd), ifindex, addr.Addr(), dscp) }); failure != nil {
			return failure
		}
		return err
	}}
	socket, err := config.ListenPacket(context.Background(), "udp", addr.String())
	if err != nil {
		return nil, err
	}
	conn, _ := socket.(*net.UDPConn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &port{conn: conn, raw: raw, number: addr.Port()}, nil
}

func closePorts(ports []*port) {
	for _, p := range ports {
		_ = p.conn.Close()
	}
}

// aimed reports whether the peer has this stream, and has not put it on hold.
func (p *port) aimed() bool { return p.peer.IsValid() && !p.peer.Addr().IsUnspecified() }

// send is as sure as UDP is. Package net would wait while the uplink's queue is full.
func (p *port) send(datagram []byte, now time.Time) {
	if !p.aimed() {
		return
	}
	p.lastSent = now
	p.sendTo(datagram, p.peer)
}

func (p *port) sendTo(datagram []byte, peer netip.AddrPort) {
	var to unix.Sockaddr = &unix.SockaddrInet6{Addr: peer.Addr().As16(), Port: int(peer.Port())}
	if peer.Addr().Is4() {
		to = &unix.SockaddrInet4{Addr: peer.Addr().As4(), Port: int(peer.Port())}
	}
	_ = p.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), datagram, unix.MSG_DONTWAIT, to) })
}

// read hands a port's datagrams to take, under the lock, until it is closed. It
// drops those of other hosts, but some peers send from another port.
func (s *Session) read(p *port, take func([]byte, time.Time)) {
	buffer := make([]byte, 4096)
	for {
		n, from, err := p.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		s.do(func(now time.Time) {
			switch host := from.Addr().Unmap().WithZone(""); {
			case err != nil, n == 0:
			case host == p.peer.Addr() && s.icePassword != "" && isSTUN(buffer[:n]):
				if response := answerCheck(buffer[:n], from, s.icePassword); response != nil {
					p.sendTo(response, netip.AddrPortFrom(host, from.Port()))
				}
			case host == p.peer.Addr():
				take(buffer[:n], now)
			case !s.strayed:
				s.strayed = true
				s.engine.Log.Warn("Dropping media from a host that the call's SDP does not name.", "from", from, "port", p.number)
			}
		})
	}
}
