package anchor

import (
	"slices"

	"mcpttgw/internal/sys/flow"
)

// Find returns the Session that a packet on a LAN leg belongs to. That is nil if
// there is none, or if calls have the same two ends and cannot be told apart.
func (a *Anchor) Find(leg flow.Leg) *Session {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.ports[leg.Local.Port()]; p != nil && p.local(LAN) == leg.Local && p.ends[LAN].host == leg.Peer.Addr() {
		return p.session
	}
	if ports := a.byEnds[leg]; len(ports) == 1 {
		return ports[0].session
	}
	return nil
}

// setEnds sets the ends, and indexes the port by them for Find. The packets of a
// direct call carry those two addresses. So do packets from a bridge, if br_netfilter
// has already translated them.
func (p *port) setEnds(ends [2]end) {
	byEnds, old := p.session.a.byEnds, p.directFlow().Near
	if byEnds[old] = slices.DeleteFunc(byEnds[old], func(q *port) bool { return q == p }); len(byEnds[old]) == 0 {
		delete(byEnds, old)
	}
	p.ends = ends
	if leg := p.directFlow().Near; leg != (flow.Leg{}) {
		byEnds[leg] = append(byEnds[leg], p)
	}
}
