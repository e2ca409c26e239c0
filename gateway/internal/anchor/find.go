package anchor

import (
	"slices"

	"mcpttgw/internal/flow"
)

// Find returns the Session that a packet on a LAN leg belongs to. That is nil if
// there is none, or if direct calls share the leg and cannot be told apart.
func (a *Anchor) Find(leg flow.Leg) *Session {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.ports[leg.Local.Port()]; p != nil && p.local(LAN) == leg.Local && p.ends[LAN].host == leg.Peer.Addr() {
		return p.session
	}
	if ports := a.direct[leg]; len(ports) == 1 {
		return ports[0].session
	}
	return nil
}

// setEnds also files a direct port under its leg, since it has no number.
func (p *port) setEnds(ends [2]end) {
	if !p.session.direct {
		p.ends = ends
		return
	}
	direct, old := p.session.a.direct, p.directFlow().Near
	if direct[old] = slices.DeleteFunc(direct[old], func(q *port) bool { return q == p }); len(direct[old]) == 0 {
		delete(direct, old)
	}
	p.ends = ends
	if leg := p.directFlow().Near; leg != (flow.Leg{}) {
		direct[leg] = append(direct[leg], p)
	}
}
