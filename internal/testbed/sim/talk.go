package sim

import (
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/arbiter"
	"mcpttgw/internal/testbed/sim/media"
)

// startMedia joins a link's sockets to whichever call it carries.
func (s *System) startMedia(l *link) {
	inCall := func(f func(*participant)) {
		s.locked(func() {
			if l.party != nil && l.party.joined {
				f(l.party)
			}
		})
	}
	l.leg.Start(media.Receiver{
		Voice: func(packet *rtp.Packet) { inCall(func(p *participant) { s.fanOut(p, packet) }) },
		Floor: func(m floor.Message) {
			if m.Type == floor.Acknowledgement {
				code, _ := floor.Get[floor.ReasonCode](m)
				s.locked(func() { s.controlEnded(l, code == floor.Accepted) })
				return
			}
			inCall(func(p *participant) { s.act(p.call, p.call.floor.Receive(p.user.id, m, time.Now())) })
		},
		Stray: func(from, expected netip.AddrPort) {
			inCall(func(p *participant) {
				if !p.strayed {
					p.strayed = true
					s.config.Observe(Stray{p.call.group.Name, p.user.Name, from, expected})
				}
			})
		},
	})
}

// fanOut passes a packet to everyone else who does not have the call on hold, if p may talk.
func (s *System) fanOut(p *participant, packet *rtp.Packet) {
	if !p.call.duplex && !p.call.floor.Voice(p.user.id, time.Now()) {
		p.dropped++
		return
	}
	p.forwarded++
	for _, listener := range p.call.participants {
		if listener != p && listener.joined && listener.leg.Peer().Direction.Receives() {
			s.config.Impairment.deliver(listener, packet)
		}
	}
}

// Forwarded returns how many voice packets of a user the system has passed on, or
// kept from a listener on hold, in the private and ad hoc calls that are up.
func (s *System) Forwarded(user string) (packets int) {
	s.locked(func() {
		for _, c := range s.transient {
			for _, p := range c.participants {
				if p.user.Name == user {
					packets += p.forwarded
				}
			}
		}
	})
	return packets
}

// deliver sends a packet to a listener. One that cannot be reached must not stop the others.
func (i Impairment) deliver(to *participant, packet *rtp.Packet) {
	switch lost, delay := to.random.Float64() < i.Loss, time.Duration(to.random.Float64()*float64(i.Jitter)); {
	case lost:
	case delay == 0:
		_ = to.leg.SendVoice(*packet)
	default:
		kept := packet.Clone()
		time.AfterFunc(delay, func() { _ = to.leg.SendVoice(*kept) })
	}
}

// act carries out the arbiter's actions, and sets the timer for its next. Voice
// only puts the deadline off, so the timer may be early but is never late.
func (s *System) act(c *call, actions []arbiter.Action) {
	for _, action := range actions {
		switch a := action.(type) {
		case arbiter.Send:
			_ = c.participants[a.To].leg.SendFloor(a.Message) // as if lost; the protocol repeats
		case arbiter.Decision:
			s.config.Observe(Floor{c.group.Name, agent.NameIn(a.User), a.Outcome, a.Reason})
		}
	}
	if c.timer != nil {
		c.timer.Stop()
	}
	if deadline := c.floor.Deadline(); !deadline.IsZero() {
		c.timer = time.AfterFunc(time.Until(deadline), func() {
			s.locked(func() { s.act(c, c.floor.Expire(time.Now())) })
		})
	}
}
