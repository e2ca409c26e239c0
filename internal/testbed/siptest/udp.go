package siptest

import (
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"mcpttgw/internal/sys/udp"
)

// backlog is how many datagrams may wait in a socket. Later ones are lost.
const backlog = 1024

type socket struct {
	network  *Network
	addr     netip.AddrPort
	arrivals chan *Packet
	deadline atomic.Pointer[time.Time]
	closed   chan struct{}
	close    func()
}

// ListenUDP implements sipstack.Network, and is a udp.Listen.
func (n *Network) ListenUDP(_ int, addr netip.AddrPort, _ uint8) (udp.Conn, error) {
	return n.listenUDP(addr)
}

func (n *Network) listenUDP(addr netip.AddrPort) (*socket, error) {
	s := &socket{network: n, addr: n.withPort(addr), arrivals: make(chan *Packet, backlog), closed: make(chan struct{})}
	unbind, err := bind(n, n.sockets, s.addr, s)
	if err != nil {
		return nil, err
	}
	s.close = sync.OnceFunc(func() { unbind(); close(s.closed) })
	return s, nil
}

func (s *socket) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// ReadFromUDPAddrPort takes a datagram that is waiting even after the deadline.
func (s *socket) ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error) {
	var expired <-chan time.Time
	if deadline := s.deadline.Load(); deadline != nil && !deadline.IsZero() && len(s.arrivals) == 0 {
		expired = time.After(time.Until(*deadline))
	}
	if !s.isClosed() {
		select {
		case p := <-s.arrivals:
			return copy(buffer, p.Payload), p.From, nil
		case <-expired:
			return 0, netip.AddrPort{}, os.ErrDeadlineExceeded
		case <-s.closed:
		}
	}
	return 0, netip.AddrPort{}, net.ErrClosed
}

func (s *socket) WriteToUDPAddrPort(datagram []byte, to netip.AddrPort) (int, error) {
	if s.isClosed() {
		return 0, net.ErrClosed
	}
	n, p := s.network, Packet{From: s.addr, To: to, Payload: string(datagram)}
	if arrives, receiver := n.carry(p), lookUp(n, n.sockets, to); arrives && receiver != nil {
		select {
		case receiver.arrivals <- &p:
		default:
		}
	}
	return len(datagram), nil
}

// SetReadDeadline bears on the reads that begin after it.
func (s *socket) SetReadDeadline(deadline time.Time) error {
	s.deadline.Store(&deadline)
	return nil
}

func (s *socket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.addr) }

func (s *socket) Close() error {
	s.close()
	return nil
}
