package sipstack

import (
	"net/netip"
	"slices"
)

// How connections share what there is, so that no peer can take it all.
const (
	// ownBytes is what any connection may have waiting to be written, and what the
	// message that it is reading may cost. More comes out of what they all share.
	ownBytes = 16 << 10
	// How far peers may fall behind together, before the one furthest behind is cut
	// off. A dialled connection may carry all the LAN's requests to the core.
	acceptedQueue, dialledQueue = 4 << 20, 12 << 20
	// sharedMessages is how many of the largest messages may be half read at once.
	sharedMessages = 128
	// lineCost is what a header, or an entry in a queue, costs besides its text.
	lineCost = 64
	// ownConns is how many connections a peer gets when others have taken them all.
	// The second is for when the first is dead, and not yet known to be.
	ownConns = 2
)

// admitConn reports whether the quota allows a peer another connection. For a peer
// that has fewer than ownConns it closes another peer's if need be, since the newcomer
// may have an emergency to report.
func (e *Endpoint) admitConn(peer netip.Addr) bool {
	if len(e.conns) < e.limits.Connections {
		return true
	}
	if e.accepted[peer] >= ownConns {
		return false
	}
	var victim *conn
	var worst [3]int
	for hop, c := range e.conns {
		rank := c.evictionRank()
		if rank == [3]int{} || hop.Remote.Addr() == peer {
			continue
		}
		if order := slices.Compare(rank[:], worst[:]); order > 0 || order == 0 && c.opened.Before(victim.opened) {
			victim, worst = c, rank
		}
	}
	if victim != nil {
		e.counters.OverLimit++
		victim.close()
	}
	return victim != nil
}

// evictionRank orders the connections that admitConn may close, highest first: by
// whether the peer has more than ownConns, whether no request on it was served, and
// how many the peer has. A connection whose rank is all 0 must stay.
func (c *conn) evictionRank() (rank [3]int) {
	if count := c.e.accepted[c.hop.Remote.Addr()]; count > ownConns {
		rank[0], rank[2] = 1, count
	}
	if !c.served {
		rank[1] = 1
	}
	return rank
}

func (e *Endpoint) noteServed(hop Hop) {
	if c := e.conns[hop]; c != nil {
		c.served = true
	}
}

// limitDialled closes the oldest connection that was opened to a peer, if that peer is
// at its limit. Otherwise a peer could have any number opened to it, by naming a new
// port each time.
func (e *Endpoint) limitDialled(peer netip.Addr) {
	var dialled []*conn
	for hop, c := range e.conns {
		if !c.incoming && hop.Remote.Addr() == peer {
			dialled = append(dialled, c)
		}
	}
	if len(dialled) < e.limits.ConnectionsPerAddress {
		e.admitConn(peer)
		return
	}
	e.counters.OverLimit++
	slices.MinFunc(dialled, func(a, b *conn) int { return a.opened.Compare(b.opened) }).close()
}

// slowestReader returns the connection to cut off now that c's queue has grown, or nil.
func (c *conn) slowestReader() *conn {
	if c.queued <= ownBytes {
		return nil
	}
	furthest, quota := c, dialledQueue
	if c.incoming {
		quota = acceptedQueue
	}
	for _, other := range c.e.conns {
		if other.incoming != c.incoming {
			continue
		}
		if quota -= other.queued; other.queued > furthest.queued {
			furthest = other
		}
	}
	if quota >= 0 {
		return nil
	}
	return furthest
}

// claim reports whether the message that c is reading may cost so much. While the
// shared quota is exceeded, it closes the connection that claims the most. Among
// equals that is not c.
func (c *conn) claim(cost int) bool {
	quota := sharedMessages * int64(max(c.e.opt.Limits.MessageBytes, 4*ownBytes))
	for c.claimed = cost; !c.closed(); {
		largest, total := c, int64(0)
		for _, other := range c.e.conns {
			if total += int64(other.claimed); other != c && other.claimed >= largest.claimed {
				largest = other
			}
		}
		if total <= quota {
			return true
		}
		c.e.counters.OverLimit++
		largest.closeFor(errCrowded)
	}
	return false
}
