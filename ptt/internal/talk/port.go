package talk

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"mcpttgw/internal/sys/udp"

	"golang.org/x/sys/unix"
)

// A port is a UDP socket, and where the peer's SDP says that its other end is.
type port struct {
	conn     udp.Conn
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
			p := &port{number: uint16(first + len(ports))}
			if p.conn, err = e.Listen(ifindex, netip.AddrPortFrom(addr, p.number), e.Config.QoS.Voice); err == nil {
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

func closePorts(ports []*port) {
	for _, p := range ports {
		_ = p.conn.Close()
	}
}

// aimed reports whether the peer has this stream, and has not put it on hold.
func (p *port) aimed() bool { return p.peer.IsValid() && !p.peer.Addr().IsUnspecified() }

// send is as sure as UDP is.
func (p *port) send(datagram []byte, now time.Time) {
	if !p.aimed() {
		return
	}
	p.lastSent = now
	p.sendTo(datagram, p.peer)
}

func (p *port) sendTo(datagram []byte, peer netip.AddrPort) {
	_, _ = p.conn.WriteToUDPAddrPort(datagram, peer)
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
			case host == p.peer.Addr() && s.icePassword != "" && udp.IsSTUN(buffer[:n]):
				if response := udp.AnswerSTUN(buffer[:n], from, s.icePassword); response != nil {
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
