package kerneltest

import (
	"net/netip"
	"slices"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/udp"
)

// largest is the most that is read of a media packet.
const largest = 2048

type mediaSocket struct {
	conn    udp.Conn
	ifindex int
	addr    netip.AddrPort
	key     anchor.Key
	waiting []datagram // that no flow has taken
}

type datagram struct {
	from    netip.AddrPort
	payload []byte
}

// MediaPorts returns the port of each media socket that is open.
func (k *Kernel) MediaPorts() (ports []uint16) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.sockets {
		ports = append(ports, s.addr.Port())
	}
	return ports
}

// Freeze keeps packets from the Gateway's media sockets until Resume, so that only
// flows carry media.
func (k *Kernel) Freeze() { k.setFrozen(true) }

// Resume undoes Freeze.
func (k *Kernel) Resume() { k.setFrozen(false) }

func (k *Kernel) setFrozen(frozen bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.frozen = frozen
	k.wakePoller()
}

func (k *Kernel) wakePoller() {
	select {
	case k.arrival <- struct{}{}:
	default:
	}
}

// PollMedia implements anchor.Network.
func (k *Kernel) PollMedia(readable func(anchor.Key, []byte)) (stop func(), err error) {
	stopping, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for buf := make([]byte, largest); ; {
			select {
			case <-stopping:
				return
			case <-k.arrival:
			}
			if key, found := k.nextReadable(); found {
				readable(key, buf)
				k.wakePoller()
			}
		}
	}()
	return func() { close(stopping); <-done }, nil
}

func (k *Kernel) nextReadable() (key anchor.Key, found bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.sockets {
		if len(s.waiting) > 0 && !k.frozen {
			return s.key, true
		}
	}
	return key, false
}

// OpenMedia implements anchor.Network. A flow forwards only while the sockets at
// both of its ends are open.
func (k *Kernel) OpenMedia(iface anchor.Interface, key anchor.Key, dscp uint8) (anchor.Socket, error) {
	s := &mediaSocket{ifindex: iface.Ifindex, addr: netip.AddrPortFrom(iface.Addr, key.Port), key: key}
	var err error
	if s.conn, err = k.ListenUDP(s.ifindex, s.addr, dscp); err != nil {
		return -1, err
	}
	go func() {
		for buf := make([]byte, largest); ; {
			n, from, err := s.conn.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			k.receive(s, datagram{from, slices.Clone(buf[:n])})
		}
	}()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.lastSocket++
	k.sockets[k.lastSocket] = s
	return k.lastSocket, nil
}

// receive forwards a packet by its flow, or else leaves it for the Gateway.
func (k *Kernel) receive(s *mediaSocket, d datagram) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.showTaps(s.ifindex, d.from, s.addr, d.payload, false)
	out, found := k.route(flow.Leg{Peer: d.from, Local: s.addr})
	if !found {
		s.waiting = append(s.waiting, d)
		k.wakePoller()
		return
	}
	for _, exit := range k.sockets {
		if exit.addr == out.Local {
			k.send(exit, d.payload, out.Peer)
		}
	}
}

func (k *Kernel) send(s *mediaSocket, payload []byte, to netip.AddrPort) {
	k.showTaps(s.ifindex, s.addr, to, payload, true)
	_, _ = s.conn.WriteToUDPAddrPort(payload, to)
}

// SendMedia implements anchor.Network.
func (k *Kernel) SendMedia(s anchor.Socket, payload []byte, to netip.AddrPort) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.send(k.sockets[s], payload, to)
}

// ReceiveMedia implements anchor.Network.
func (k *Kernel) ReceiveMedia(descriptor anchor.Socket, buf []byte) (payload []byte, from netip.AddrPort, ok bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	s := k.sockets[descriptor]
	if len(s.waiting) == 0 {
		return nil, from, false
	}
	d := s.waiting[0]
	s.waiting = s.waiting[1:]
	return buf[:copy(buf, d.payload)], d.from, true
}

// CloseMedia implements anchor.Network. It panics if the socket is not open.
func (k *Kernel) CloseMedia(s anchor.Socket) {
	k.mu.Lock()
	defer k.mu.Unlock()
	_ = k.sockets[s].conn.Close()
	delete(k.sockets, s)
}
