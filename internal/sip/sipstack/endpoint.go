// Package sipstack carries SIP over UDP, TCP and TLS, and runs its transactions
// (RFC 3261 17 and 18, RFC 6026).
//
// Every method is called on the Endpoint's loop.Loop, and every callback runs
// there, unless its comment says otherwise.
package sipstack

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
)

// A Transport is named as in Via.
type Transport string

// The transports. BySize is UDP, but TCP for a large request (18.1.1).
const (
	BySize Transport = ""
	UDP    Transport = "UDP"
	TCP    Transport = "TCP"
	TLS    Transport = "TLS"
)

// Reliable reports whether t runs on a connection.
func (t Transport) Reliable() bool { return t != BySize && t != UDP }

// The port of a URI or a Via that names none.
const (
	DefaultPort    = 5060
	DefaultTLSPort = 5061
)

// A Hop is the way between an Endpoint and one peer.
type Hop struct {
	Transport Transport      `json:"transport"`
	Local     netip.Addr     `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
}

// At returns h with another port at the peer.
func (h Hop) At(port uint16) Hop {
	if port == 0 && h.Transport == TLS {
		port = DefaultTLSPort
	} else if port == 0 {
		port = DefaultPort
	}
	h.Remote = netip.AddrPortFrom(h.Remote.Addr(), port)
	return h
}

func (h Hop) by(t Transport) Hop {
	h.Transport = t
	return h
}

// Limits bound what peers can take of an Endpoint.
type Limits struct {
	MessageBytes          int
	Connections           int
	ConnectionsPerAddress int
}

// A Tap records the messages that pass.
type Tap interface {
	// Received takes a message that has come, and its fault if it has one.
	Received(*sipmsg.Message, *sipmsg.Error)
	// Sent takes a message that is leaving as wire.
	Sent(m *sipmsg.Message, wire []byte)
}

// Options configure an Endpoint.
type Options struct {
	Loop   *loop.Loop
	Log    *slog.Logger
	Port   uint16
	T1     time.Duration
	Limits Limits
	DSCP   uint8
	Trace  Tap // may be nil
	// Network, if set, takes the place of the kernel's sockets.
	Network Network

	// ServerTLS, if set, is served on TLSPort.
	ServerTLS *tls.Config
	TLSPort   uint16
	// ClientTLS returns how to verify a peer. Without it none is dialled by TLS.
	ClientTLS func(netip.AddrPort) *tls.Config

	// Handle takes each new request, and each ACK of a 2xx.
	Handle func(*ServerTx)
	// Accept, if set, says whether anything at all may come by a hop.
	Accept func(Hop) bool
	// Lost, if set, learns that a connection which the Endpoint opened has broken.
	Lost func(Hop)
	// Stamp, if set, adds to each message that is about to leave, perhaps twice.
	Stamp func(*sipmsg.Message)
}

// Counters count what an Endpoint turned away.
type Counters struct {
	Malformed, OverLimit, Strangers uint64
}

// An Endpoint speaks SIP on the addresses of one interface.
type Endpoint struct {
	opt      Options
	limits   Limits // the latest; opt's are read off the loop
	counters Counters

	listeners map[netip.Addr]*listener
	conns     map[Hop]*conn
	accepted  map[netip.Addr]int // open connections by peer, of those that it opened
	paths     map[netip.AddrPort]*path
	servers   map[string]*ServerTx
	clients   map[string]*ClientTx

	goroutines sync.WaitGroup
}

// New returns an Endpoint that has no address yet.
func New(opt Options) *Endpoint {
	if opt.Network == nil {
		opt.Network = kernel{}
	}
	return &Endpoint{
		opt:       opt,
		limits:    opt.Limits,
		listeners: map[netip.Addr]*listener{},
		conns:     map[Hop]*conn{},
		accepted:  map[netip.Addr]int{},
		paths:     map[netip.AddrPort]*path{},
		servers:   map[string]*ServerTx{},
		clients:   map[string]*ClientTx{},
	}
}

// Bind makes addrs the Endpoint's addresses, reachable through that interface
// alone. Requests that left from an address that is gone fail at once.
func (e *Endpoint) Bind(ifindex int, addrs []netip.Addr) error {
	for addr, l := range e.listeners {
		if l.ifindex != ifindex || !slices.Contains(addrs, addr) {
			e.unbind(l)
		}
	}
	var errs []error
	for _, addr := range addrs {
		if e.listeners[addr] == nil {
			errs = append(errs, e.listen(ifindex, addr))
		}
	}
	return errors.Join(errs...)
}

func (e *Endpoint) unbind(l *listener) {
	delete(e.listeners, l.addr)
	l.close()
	clear(e.paths)
	for _, tx := range e.clients {
		if tx.hop.Local == l.addr {
			tx.fail(503, errors.New("the gateway's address has changed"))
		}
	}
	e.Disconnect(func(h Hop) bool { return h.Local == l.addr })
}

// Close ends every socket. Wait must follow.
func (e *Endpoint) Close() {
	for _, l := range e.listeners {
		e.unbind(l)
	}
}

// Wait returns, off the loop, when the goroutines of a closed Endpoint have ended.
func (e *Endpoint) Wait() { e.goroutines.Wait() }

// SetLimits changes the limits on connections.
func (e *Endpoint) SetLimits(limits Limits) { e.limits = limits }

// Counters returns the counts since New.
func (e *Endpoint) Counters() Counters { return e.counters }

// Timeout is how long a transaction may take: 64×T1.
func (e *Endpoint) Timeout() time.Duration { return 64 * e.opt.T1 }

// backOff doubles the gap between retransmissions, up to T2 (17.1.2.2).
func (e *Endpoint) backOff(gap time.Duration) time.Duration { return min(2*gap, e.t2()) }

func (e *Endpoint) t2() time.Duration { return 8 * e.opt.T1 }

func (e *Endpoint) accepts(from Hop) bool {
	if e.opt.Accept == nil || e.opt.Accept(from) {
		return true
	}
	e.counters.Strangers++
	return false
}

// receive takes a message from the wire, with the fault that it has, if any.
func (e *Endpoint) receive(m *sipmsg.Message, fault *sipmsg.Error, from Hop) {
	if !e.accepts(from) {
		return
	}
	if e.opt.Trace != nil {
		e.opt.Trace.Received(m, fault)
	}
	switch {
	case fault != nil:
		e.refuse(m, fault, from)
	case m.IsRequest():
		e.trace("received", m, from)
		e.receiveRequest(m, from)
	default:
		e.trace("received", m, from)
		e.receiveResponse(m, from)
	}
}

func (e *Endpoint) refuse(m *sipmsg.Message, fault *sipmsg.Error, from Hop) {
	if fault.Status == 513 {
		e.counters.OverLimit++
	} else {
		e.counters.Malformed++
	}
	e.opt.Log.Debug("unreadable message", "from", from.Remote, "why", fault.Why)
	if _, answerable := m.TopVia(); answerable && m.IsRequest() && m.Method != sipmsg.ACK {
		e.newServerTx(m, from).Reject(m.Refusal(fault.Status, fault.Why))
	}
}

// encode returns the bytes of a message that is leaving.
func (e *Endpoint) encode(m *sipmsg.Message, to Hop) []byte {
	e.stamp(m)
	e.trace("sent", m, to)
	wire := m.Bytes()
	if e.opt.Trace != nil {
		e.opt.Trace.Sent(m, wire)
	}
	return wire
}

func (e *Endpoint) stamp(m *sipmsg.Message) {
	if e.opt.Stamp != nil {
		e.opt.Stamp(m)
	}
}

// trace logs what a message is, and nothing that it holds.
func (e *Endpoint) trace(what string, m *sipmsg.Message, hop Hop) {
	if e.opt.Log.Enabled(context.Background(), slog.LevelDebug) {
		e.opt.Log.Debug(what, "cseq", m.Get("CSeq"), "status", m.Status, "call_id", m.CallID(),
			"peer", hop.Remote, "transport", hop.Transport)
	}
}

// write sends bytes, and opens a connection for them if need be.
func (e *Endpoint) write(wire []byte, to Hop) error {
	l := e.listeners[to.Local]
	switch {
	case l == nil:
		return errNoAddress
	case to.Transport == UDP:
		_, err := l.udp.WriteToUDPAddrPort(wire, to.Remote)
		return err
	case to.Transport == TLS && e.opt.ClientTLS == nil && !e.Connected(to):
		return errors.New("the peer's TLS connection has closed")
	}
	e.connect(l, to).write(wire)
	return nil
}

var errNoAddress = errors.New("the gateway has no address to send from")
