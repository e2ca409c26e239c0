package admit

import (
	"container/list"
	"net/netip"

	"mcpttgw/internal/config"
)

// A Ledger bounds the memory that LAN hosts make the gateway hold for their
// requests. The limit on their rate cannot: half a minute of the largest would be
// gigabytes. It is not safe for concurrent use.
type Ledger struct {
	perHost, inAll int64

	queues [queues]queue
	kept   int64
	hosts  map[netip.Addr]*keeper
}

// A Queue is a kind of waiting request. Each has room of its own.
type Queue int

// The queues.
const (
	Normal    Queue = iota // waits for the core's answer
	Emergency              // likewise
	Early                  // cannot be relayed yet
	queues
)

type queue struct {
	total  int64
	byHost map[netip.Addr]int64
}

// A keeper has what is kept for one host.
type keeper struct {
	total   int64
	entries list.List // of *entry, oldest first
}

type entry struct {
	bytes        int64
	drop, remove func()
}

const (
	// ordinary is what a request of a few kilobytes is taken to cost.
	ordinary = 16 << 10
	// modest is what a host may still have waiting when others have taken most of the room.
	modest = 2 * ordinary
)

func newLedger(limits config.Limits) *Ledger {
	l := &Ledger{hosts: map[netip.Addr]*keeper{}}
	for i := range l.queues {
		l.queues[i].byHost = map[netip.Addr]int64{}
	}
	l.setLimits(limits)
	return l
}

// setLimits leaves room for what the other limits allow. By default that is 4 MiB
// for a host and 16 MiB in all.
func (l *Ledger) setLimits(limits config.Limits) {
	l.perHost = max(4<<20, 64*int64(limits.MessageBytes),
		ordinary*int64(limits.CallsPerClient), ordinary/2*int64(limits.RequestsPerSecond))
	l.inAll = max(4*l.perHost, ordinary*int64(limits.Calls))
}

// HasRoom reports whether another request of a host's may wait in a queue.
func (l *Ledger) HasRoom(q Queue, host netip.Addr, bytes int) bool {
	own, total := l.queues[q].byHost[host]+int64(bytes), l.queues[q].total+int64(bytes)
	if own <= modest {
		return total <= l.inAll
	}
	return own <= l.perHost && total <= l.inAll/4*3
}

// Wait counts a request until done is called, once.
func (l *Ledger) Wait(q Queue, host netip.Addr, bytes int) (done func()) {
	l.queues[q].add(host, int64(bytes))
	return func() { l.queues[q].add(host, -int64(bytes)) }
}

func (q *queue) add(host netip.Addr, bytes int64) {
	q.total += bytes
	if q.byHost[host] += bytes; q.byHost[host] == 0 {
		delete(q.byHost, host)
	}
}

// Keep counts what is kept only in case a message is repeated, until done is
// called. To make room for it, the host that has most kept loses its oldest, by
// a call of that one's drop.
func (l *Ledger) Keep(host netip.Addr, bytes int, drop func()) (done func()) {
	for l.kept > 0 && l.kept+int64(bytes) > l.inAll {
		oldest := l.heaviest().entries.Front().Value.(*entry) //nolint:errcheck // the list holds nothing else
		oldest.remove()
		oldest.drop()
	}
	k := l.hosts[host]
	if k == nil {
		k = &keeper{}
		l.hosts[host] = k
	}
	e := &entry{bytes: int64(bytes), drop: drop}
	place := k.entries.PushBack(e)
	k.total, l.kept = k.total+e.bytes, l.kept+e.bytes
	e.remove = func() {
		if place == nil {
			return
		}
		k.entries.Remove(place)
		place, k.total, l.kept = nil, k.total-e.bytes, l.kept-e.bytes
		if k.entries.Len() == 0 {
			delete(l.hosts, host)
		}
	}
	return e.remove
}

func (l *Ledger) heaviest() (heaviest *keeper) {
	for _, k := range l.hosts {
		if heaviest == nil || k.total > heaviest.total {
			heaviest = k
		}
	}
	return heaviest
}
