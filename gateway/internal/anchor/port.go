package anchor

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"mcpttgw/internal/sys/flow"
)

// A port is one port number, on both sides. Its Anchor's lock guards it.
type port struct {
	session *Session
	number  uint16
	voice   bool
	sockets [2]Socket
	ends    [2]end

	flow     flow.Flow   // that the kernel has; zero if none
	checked  time.Time   // when that was last confirmed
	inKernel flow.Counts // of that flow
	earlier  flow.Counts // of earlier flows, and of the sockets

	heard    [2]time.Time // the last packet from each side
	sent     time.Time    // the last keep-alive
	buffered []bufferedPacket
}

// An end is what one side's SDP says of a port. Only SDP changes it: were it
// learnt from packets, a late one could undo a re-INVITE.
type end struct {
	known bool           // the side has sent SDP for the line
	peer  netip.AddrPort // where it receives
	host  netip.Addr     // which may send
}

func (e end) receives() bool {
	return e.peer.Port() != 0 && e.peer.Addr().IsValid() && !e.peer.Addr().IsUnspecified()
}

func openPort(s *Session, number uint16, voice bool) (*port, error) {
	p := &port{session: s, number: number, voice: voice, sockets: [2]Socket{noSocket, noSocket}, sent: time.Now()}
	if s.direct {
		return p, nil
	}
	var dscp uint8
	if voice {
		dscp = s.a.dscp
	}
	for side, iface := range s.interfaces {
		var err error
		if p.sockets[side], err = s.a.network.OpenMedia(iface, Key{number, Side(side)}, dscp); err != nil {
			p.closeSockets()
			return nil, fmt.Errorf("opening a media port: %w", err)
		}
	}
	s.a.ports[number] = p
	return p, nil
}

func (p *port) closeSockets() {
	for _, s := range p.sockets {
		if s != noSocket {
			p.session.a.network.CloseMedia(s)
		}
	}
}

// send sends a packet to the peer on one side.
func (p *port) send(side Side, payload []byte) {
	p.session.a.network.SendMedia(p.sockets[side], payload, p.ends[side].peer)
}

func (p *port) close() {
	partner := p.partner()
	p.setEnds([2]end{})
	p.removeFlow()
	p.closeSockets()
	if !p.session.direct {
		delete(p.session.a.ports, p.number)
	}
	partner.sync()
}

func (p *port) local(side Side) netip.AddrPort {
	return netip.AddrPortFrom(p.session.interfaces[side].Addr, p.number)
}

func (p *port) connect(ends [2]end) {
	for side := range ends {
		switch e := &ends[side]; {
		case e.receives():
			e.host = e.peer.Addr()
		case e.peer.Port() != 0:
			e.host = p.ends[side].host // on hold, it may still send
		}
	}
	oldPartner := p.partner()
	p.setEnds(ends)
	p.flush()
	p.sync()
	oldPartner.sync()
	p.partner().sync()
}

// partner returns the gateway's own port that the core's SDP names, if it names
// one: two LAN clients are in a call whose SDP the core passes on unchanged.
func (p *port) partner() *port {
	peer := p.ends[Core].peer
	if q := p.session.a.ports[peer.Port()]; q != nil && q != p && q.local(Core) == peer && !p.session.direct {
		return q
	}
	return nil
}

// exit returns the port and side by which a packet from one side leaves, or nil.
func (p *port) exit(from Side) (*port, Side) {
	q, side := p, from.Other()
	if side == Core && p.ends[Core].peer.Addr() == p.local(Core).Addr() {
		q, side = p.partner(), LAN
	}
	if q == nil || !q.ends[side].receives() {
		return nil, side
	}
	return q, side
}

// wanted returns the flow that the ends call for, or the zero Flow.
func (p *port) wanted() flow.Flow {
	if p.session.direct {
		return p.directFlow()
	}
	q, side := p.exit(LAN)
	if q == nil || !p.ends[LAN].receives() || q != p && q.partner() != p {
		return flow.Flow{}
	}
	f := flow.Flow{
		Near:  flow.Leg{Peer: p.ends[LAN].peer, Local: p.local(LAN)},
		Far:   flow.Leg{Peer: q.ends[side].peer, Local: q.local(side)},
		Voice: p.voice,
	}
	if f.Near.Local.Addr().Is4() != f.Far.Local.Addr().Is4() {
		return flow.Flow{} // the kernel does not translate between families
	}
	return f
}

func (p *port) directFlow() flow.Flow {
	near, far := p.ends[LAN].peer, p.ends[Core].peer
	if !p.ends[LAN].receives() || !p.ends[Core].receives() {
		return flow.Flow{}
	}
	return flow.Flow{Near: flow.Leg{Peer: near, Local: far}, Far: flow.Leg{Peer: far, Local: near}, Voice: p.voice}
}

// sync gives the kernel the flow that is wanted. A nil port needs none.
func (p *port) sync() {
	if p == nil {
		return
	}
	want := p.wanted()
	if want == p.flow {
		return
	}
	p.count()
	p.removeFlow()
	if want != (flow.Flow{}) {
		p.addFlow(want)
	}
}

// addFlow takes over a flow that the kernel already has: to add it again would
// lose a packet.
func (p *port) addFlow(f flow.Flow) {
	a, err := p.session.a, flow.ErrGone
	if a.adopting || a.users[f] > 0 {
		p.inKernel, err = a.kernel.CountFlow(f)
	}
	if err != nil {
		err = a.kernel.AddFlow(f)
	}
	if a.noteKernel(err); err == nil {
		p.flow = f
		a.users[f]++
	}
}

func (p *port) removeFlow() {
	if p.flow == (flow.Flow{}) {
		return
	}
	a, f := p.session.a, p.flow
	if p.forgetFlow(); a.users[f] > 0 {
		return
	}
	if err := a.kernel.DeleteFlow(f); err != nil {
		a.log.Warn("A media flow could not be removed.", "err", err)
	}
}

func (p *port) forgetFlow() {
	users := p.session.a.users
	if users[p.flow]--; users[p.flow] == 0 {
		delete(users, p.flow)
	}
	p.flow, p.earlier, p.inKernel = flow.Flow{}, p.earlier.Plus(p.inKernel), flow.Counts{}
}

// count reads the flow's counters, and notices if it has gone.
func (p *port) count() {
	if p.flow == (flow.Flow{}) {
		return
	}
	counts, err := p.session.a.kernel.CountFlow(p.flow)
	if errors.Is(err, flow.ErrGone) {
		p.forgetFlow()
	}
	if err != nil {
		return
	}
	if counts.Up != p.inKernel.Up {
		p.heard[LAN] = time.Now()
	}
	if counts.Down != p.inKernel.Down {
		p.heard[Core] = time.Now()
	}
	p.inKernel = counts
}

// check puts back a flow that has expired, or that someone has flushed.
func (p *port) check() {
	p.checked = time.Now()
	p.count()
	p.sync()
}

// keepAlive holds a carrier's NAT open through the silence that is normal in
// push-to-talk, with an empty datagram (RFC 6263 4.1).
func (p *port) keepAlive() {
	if p.session.direct {
		return
	}
	// The interval is two ticks. Without half a tick of slack, jitter would often
	// put the keep-alive off until the third.
	idle := p.session.a.cfg.KeepAlive - p.session.tickInterval()/2
	if q, side := p.exit(LAN); q != nil && side == Core && time.Since(p.heard[LAN]) >= idle && time.Since(p.sent) >= idle {
		p.sent = time.Now()
		p.send(Core, nil)
	}
}
