package anchor

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// A peer may send the moment it has answered, and its packets can overtake
	// the answer. This much is kept until the answer says whose they are: half a
	// second of voice.
	maxBuffered     = 25
	maxBufferedSize = 1500
	maxBufferedAge  = 2 * time.Second

	// burst is how many packets one socket gives before the others have a turn.
	burst = 16

	// recheck is how often packets at a socket may prompt a look at its flow.
	recheck = 100 * time.Millisecond
)

type bufferedPacket struct {
	side    Side
	from    netip.AddrPort
	payload []byte
	at      time.Time
}

// readable takes the packets that no flow has taken.
func (a *Anchor) readable(k Key, buf []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.ports[k.Port]
	for i := 0; p != nil && i < burst; i++ {
		payload, from, ok := a.network.ReceiveMedia(p.sockets[k.Side], buf)
		if !ok {
			return
		}
		p.receive(k.Side, from, payload)
	}
}

func (p *port) receive(side Side, from netip.AddrPort, payload []byte) {
	e := p.ends[side]
	trusted := func(prefix netip.Prefix) bool { return prefix.Contains(from.Addr()) }
	switch {
	case from.Addr() == e.host:
		p.forward(side, payload)
		if from == e.peer && time.Since(p.checked) > recheck {
			p.check() // the flow should have taken this packet, so it may be gone
		}
	case e.known:
		p.session.a.dropped.Add(1)
	case slices.ContainsFunc(p.session.interfaces[side].Trusted, trusted):
		p.forward(side, payload)
	default:
		p.buffer(bufferedPacket{side: side, from: from, payload: payload, at: time.Now()})
	}
}

func (p *port) forward(from Side, payload []byte) {
	p.heard[from] = time.Now()
	q, side := p.exit(from)
	if q == nil {
		return
	}
	q.send(side, payload)
	if from == LAN {
		p.earlier.Up++
	} else {
		p.earlier.Down++
	}
	if q != p {
		q.earlier.Down++
	}
}

// buffer keeps the newest packets, since the answer is nearest to those.
func (p *port) buffer(packet bufferedPacket) {
	if len(packet.payload) > maxBufferedSize {
		p.session.a.dropped.Add(1)
		return
	}
	if len(p.buffered) == maxBuffered {
		p.session.a.dropped.Add(1)
		p.buffered = slices.Delete(p.buffered, 0, 1)
	}
	packet.payload = slices.Clone(packet.payload)
	p.buffered = append(p.buffered, packet)
}

// flush passes on the buffered packets of each side whose SDP has come.
func (p *port) flush() {
	p.buffered = slices.DeleteFunc(p.buffered, func(packet bufferedPacket) bool {
		switch e := p.ends[packet.side]; {
		case !e.known:
			return false
		case packet.from.Addr() == e.host && time.Since(packet.at) < maxBufferedAge:
			p.forward(packet.side, packet.payload)
		default:
			p.session.a.dropped.Add(1)
		}
		return true
	})
}
