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
	// lineCost is what a header, or a place in a queue, costs besides its text.
	lineCost = 64
	// ownConns is how many connections a peer gets when others have taken them all.
	// The second is for when the first is dead, and not yet known to be.
	ownConns = 2
)

// makeRoom reports whether there is room for a peer's connection. A peer that has
// next to none gets it at another's cost, since it may have an emergency to report.
func (e *Endpoint) makeRoom(peer netip.Addr) bool {
	if len(e.conns) < e.limits.Connections {
		return true
	}
	if e.accepted[peer] >= ownConns {
		return false
	}
	var victim *conn
	var worst [3]int
	for hop, c := range e.conns {
		rank := c.dispensable()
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

// dispensable ranks a connection by whether its peer has more than its own, whether
// it has been of no use, and how many its peer has. With all 0 it must stay.
func (c *conn) dispensable() (rank [3]int) {
	if held := c.e.accepted[c.hop.Remote.Addr()]; held > ownConns {
		rank[0], rank[2] = 1, held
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

// limitDialled makes room for another connection to a peer, which can have any
// number opened by naming a new port each time.
func (e *Endpoint) limitDialled(peer netip.Addr) {
	var dialled []*conn
	for hop, c := range e.conns {
		if !c.incoming && hop.Remote.Addr() == peer {
			dialled = append(dialled, c)
		}
	}
	if len(dialled) < e.limits.ConnectionsPerAddress {
		e.makeRoom(peer)
		return
	}
	e.counters.OverLimit++
	slices.MinFunc(dialled, func(a, b *conn) int { return a.opened.Compare(b.opened) }).close()
}

// laggard returns the connection to cut off now that c's queue has grown, or nil.
func (c *conn) laggard() *conn {
	if c.queued <= ownBytes {
		return nil
	}
	furthest, room := c, dialledQueue
	if c.incoming {
		room = acceptedQueue
	}
	for _, other := range c.e.conns {
		if other.incoming != c.incoming {
			continue
		}
		if room -= other.queued; other.queued > furthest.queued {
			furthest = other
		}
	}
	if room >= 0 {
		return nil
	}
	return furthest
}

// claim reports whether the message that c is reading may cost so much. Room is made
// at the cost of those that take the most; among equals, not at its own.
func (c *conn) claim(cost int) bool {
	room := sharedMessages * int64(max(c.e.opt.Limits.MessageBytes, 4*ownBytes))
	for c.claimed = cost; !c.closed(); {
		largest, total := c, int64(0)
		for _, other := range c.e.conns {
			if total += int64(other.claimed); other != c && other.claimed >= largest.claimed {
				largest = other
			}
		}
		if total <= room {
			return true
		}
		c.e.counters.OverLimit++
		largest.closeFor(errCrowded)
	}
	return false
}
