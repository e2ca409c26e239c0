package sipstack

import (
	"errors"
	"net/netip"
	"syscall"
	"time"
)

// This file chooses between UDP and TCP by the size of a request (RFC 3261 18.1.1).

// From 18.1.1.
const (
	maxDatagram = 1300
	mtuMargin   = 200
)

// Our choices.
const (
	// tcpPatience is how long a large request waits for a connection before it
	// goes by UDP: a few round trips of a loaded cell.
	tcpPatience = 500 * time.Millisecond
	// shortPatience takes its place once a peer has been silent, so that a network
	// which drops all TCP does not delay every call. TCP is still tried first.
	shortPatience = 100 * time.Millisecond
	// tcpRetry is how long a peer's refusal of TCP, or its silence, is remembered.
	tcpRetry = 10 * time.Minute
	// mtuAge is how long a path's MTU is used before the kernel is asked again.
	mtuAge = time.Second
	// maxPaths bounds what is remembered.
	maxPaths = 4096
)

// A path is what has been learnt of the way to one peer.
type path struct {
	mtu     int // 0 if not known
	mtuRead time.Time

	refused, silent time.Time // when TCP last was
}

func (e *Endpoint) pathTo(peer netip.AddrPort) *path {
	if e.paths[peer] == nil {
		if len(e.paths) >= maxPaths {
			clear(e.paths)
		}
		e.paths[peer] = new(path)
	}
	return e.paths[peer]
}

func recent(t time.Time) bool { return !t.IsZero() && time.Since(t) < tcpRetry }

// noteDialled learns from the outcome of an attempt to connect.
func (e *Endpoint) noteDialled(peer netip.AddrPort, err error) {
	if p := e.pathTo(peer); err == nil {
		p.refused, p.silent = time.Time{}, time.Time{}
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		p.refused = time.Now()
	}
}

// largest returns the size past which a request to a peer is large. The kernel's
// MTU can only lower it, since the kernel may not know the whole path.
func (e *Endpoint) largest(l *listener, peer netip.AddrPort) int {
	p := e.pathTo(peer)
	if time.Since(p.mtuRead) >= mtuAge {
		p.mtu, p.mtuRead = e.opt.Network.PathMTU(l.ifindex, l.addr, peer), time.Now()
	}
	if p.mtu == 0 {
		return maxDatagram
	}
	return min(maxDatagram, p.mtu-mtuMargin)
}

// chooseTransport sends a large request by TCP, if the peer turns out to have it.
func (tx *ClientTx) chooseTransport() {
	if tx.asked != BySize {
		tx.start(tx.asked)
		return
	}
	e, stream := tx.e, tx.hop.by(TCP)
	l := e.listeners[stream.Local]
	tx.large = l != nil && tx.request.Size() > e.largest(l, stream.Remote)
	switch {
	case tx.large && e.Connected(stream):
		tx.start(TCP)
	case tx.large && !recent(e.pathTo(stream.Remote).refused):
		tx.awaitTCP(l, stream)
	default:
		tx.start(UDP)
	}
}

func (tx *ClientTx) awaitTCP(l *listener, stream Hop) {
	e, patience := tx.e, tcpPatience
	if recent(e.pathTo(stream.Remote).silent) {
		patience = shortPatience
	}
	giveUp := e.opt.Loop.After(patience, func() {
		e.pathTo(stream.Remote).silent = time.Now()
		tx.start(UDP)
	})
	c := e.connectSoon(l, stream)
	c.waiting = append(c.waiting, func(connected bool) {
		if !giveUp.Pending() {
			return
		}
		if giveUp.Stop(); connected {
			tx.start(TCP)
		} else {
			tx.start(UDP)
		}
	})
}

// moveToTCP is called in place of each retransmission, and reports whether the request
// has left by TCP instead. A large datagram that gets no answer may have lost a
// fragment, so TCP is tried again whatever is remembered of it. The first
// retransmission stays on UDP: on a slow link the answer may be on its way, and some
// proxies take a copy by another transport for a new request.
func (tx *ClientTx) moveToTCP(first bool) bool {
	e, stream := tx.e, tx.hop.by(TCP)
	switch l := e.listeners[stream.Local]; {
	case !tx.large || tx.status != 0 || l == nil:
	case !e.Connected(stream):
		e.connectSoon(l, stream)
	case !first:
		tx.start(TCP)
		return true
	}
	return false
}
