package admit

import (
	"container/list"
	"net/netip"

	"mcpttgw/internal/config"
)

// A Quota bounds the memory that the requests of LAN hosts take in the gateway. The
// rate limit alone cannot: half a minute of the largest requests would take gigabytes.
// It is not safe for concurrent use.
type Quota struct {
	perHost, inAll int64

	queues [queues]queue
	kept   int64
	hosts  map[netip.Addr]*retention
}

// A Queue is a kind of waiting request. Each has a quota of its own.
type Queue int

// The queues.
const (
	Normal    Queue = iota // waits for the core's answer
	Emergency              // likewise
	Deferred               // cannot be relayed yet
	queues
)

type queue struct {
	total  int64
	byHost map[netip.Addr]int64
}

// A retention lists what is kept for one host.
type retention struct {
	total   int64
	entries list.List // of *entry, oldest first
}

type entry struct {
	bytes        int64
	drop, remove func()
}

const (
	// typicalCost is what a request of a few kilobytes is taken to cost.
	typicalCost = 16 << 10
	// minimumShare is what a host may still have waiting when others have taken most of the quota.
	minimumShare = 2 * typicalCost
)

func newQuota(limits config.Limits) *Quota {
	q := &Quota{hosts: map[netip.Addr]*retention{}}
	for i := range q.queues {
		q.queues[i].byHost = map[netip.Addr]int64{}
	}
	q.setLimits(limits)
	return q
}

// setLimits sizes the quota for what the other limits allow. By default that is 4 MiB
// for a host and 16 MiB in all.
func (q *Quota) setLimits(limits config.Limits) {
	q.perHost = max(4<<20, 64*int64(limits.MessageBytes),
		typicalCost*int64(limits.CallsPerClient), typicalCost/2*int64(limits.RequestsPerSecond))
	q.inAll = max(4*q.perHost, typicalCost*int64(limits.Calls))
}

// Allows reports whether another request of a host's may wait in a queue.
func (q *Quota) Allows(kind Queue, host netip.Addr, bytes int) bool {
	own, total := q.queues[kind].byHost[host]+int64(bytes), q.queues[kind].total+int64(bytes)
	if own <= minimumShare {
		return total <= q.inAll
	}
	return own <= q.perHost && total <= q.inAll/4*3
}

// Wait counts a request until done is called, once.
func (q *Quota) Wait(kind Queue, host netip.Addr, bytes int) (done func()) {
	q.queues[kind].add(host, int64(bytes))
	return func() { q.queues[kind].add(host, -int64(bytes)) }
}

func (q *queue) add(host netip.Addr, bytes int64) {
	q.total += bytes
	if q.byHost[host] += bytes; q.byHost[host] == 0 {
		delete(q.byHost, host)
	}
}

// Keep counts what is kept only in case a message is repeated, until done is called.
// If that would exceed the quota, the host that has the most kept loses its oldest
// entry, whose drop function is called.
func (q *Quota) Keep(host netip.Addr, bytes int, drop func()) (done func()) {
	for q.kept > 0 && q.kept+int64(bytes) > q.inAll {
		oldest := q.heaviest().entries.Front().Value.(*entry) //nolint:errcheck // the list holds nothing else
		oldest.remove()
		oldest.drop()
	}
	k := q.hosts[host]
	if k == nil {
		k = &retention{}
		q.hosts[host] = k
	}
	e := &entry{bytes: int64(bytes), drop: drop}
	element := k.entries.PushBack(e)
	k.total, q.kept = k.total+e.bytes, q.kept+e.bytes
	e.remove = func() {
		if element == nil {
			return
		}
		k.entries.Remove(element)
		element, k.total, q.kept = nil, k.total-e.bytes, q.kept-e.bytes
		if k.entries.Len() == 0 {
			delete(q.hosts, host)
		}
	}
	return e.remove
}

func (q *Quota) heaviest() (heaviest *retention) {
	for _, k := range q.hosts {
		if heaviest == nil || k.total > heaviest.total {
			heaviest = k
		}
	}
	return heaviest
}
