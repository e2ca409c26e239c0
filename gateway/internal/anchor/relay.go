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
	maxHeld     = 25
	maxHeldSize = 1500
	maxHeldAge  = 2 * time.Second

	// burst is how many packets one socket gives before the others have a turn.
	burst = 16

	// recheck is how often packets at a socket may prompt a look at its flow.
	recheck = 100 * time.Millisecond
)

type heldPacket struct {
	side    Side
	from    netip.AddrPort
	payload []byte
	at      time.Time
}

// readable takes the packets that no flow has taken.
func (a *Anchor) readable(k key, buf []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.ports[k.port]
	for i := 0; p != nil && i < burst; i++ {
		payload, from, ok := p.sockets[k.side].receive(buf)
		if !ok {
			return
		}
		p.receive(k.side, from, payload)
	}
}

func (p *port) receive(side Side, from netip.AddrPort, payload []byte) {
	e := p.ends[side]
	early := func(prefix netip.Prefix) bool { return prefix.Contains(from.Addr()) }
	switch {
	case from.Addr() == e.host:
		p.forward(side, payload)
		if from == e.peer && time.Since(p.checked) > recheck {
			p.check() // this packet was the flow's to take
		}
	case e.known:
		p.session.a.dropped.Add(1)
	case slices.ContainsFunc(p.session.places[side].Early, early):
		p.forward(side, payload)
	default:
		p.hold(heldPacket{side: side, from: from, payload: payload, at: time.Now()})
	}
}

func (p *port) forward(from Side, payload []byte) {
	p.heard[from] = time.Now()
	q, side := p.exit(from)
	if q == nil {
		return
	}
	q.sockets[side].send(payload, q.ends[side].peer)
	if from == LAN {
		p.earlier.Up++
	} else {
		p.earlier.Down++
	}
	if q != p {
		q.earlier.Down++
	}
}

// hold keeps the newest packets, since the answer is nearest to those.
func (p *port) hold(packet heldPacket) {
	if len(packet.payload) > maxHeldSize {
		p.session.a.dropped.Add(1)
		return
	}
	if len(p.held) == maxHeld {
		p.session.a.dropped.Add(1)
		p.held = slices.Delete(p.held, 0, 1)
	}
	packet.payload = slices.Clone(packet.payload)
	p.held = append(p.held, packet)
}

// release passes on the held packets of each side whose SDP has come.
func (p *port) release() {
	p.held = slices.DeleteFunc(p.held, func(packet heldPacket) bool {
		switch e := p.ends[packet.side]; {
		case !e.known:
			return false
		case packet.from.Addr() == e.host && time.Since(packet.at) < maxHeldAge:
			p.forward(packet.side, packet.payload)
		default:
			p.session.a.dropped.Add(1)
		}
		return true
	})
}
