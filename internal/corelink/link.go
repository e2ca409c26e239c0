// Package corelink is the gateway's one way to the SIP core, which the relay and
// the hosted client share. It picks the proxy, watches that it answers, keeps
// strangers out, and states the access network in what leaves.
//
// As in package sipstack, everything happens on one serial.Loop.
package corelink

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"mcpttgw/internal/config"
	"mcpttgw/internal/health"
	"mcpttgw/internal/netwatch"
	"mcpttgw/internal/serial"
	"mcpttgw/internal/sipmsg"
	"mcpttgw/internal/sipstack"
)

// Options configure a Link.
type Options struct {
	Config *config.Config
	Loop   *serial.Loop
	Log    *slog.Logger
	Health *health.Model

	// Handle takes each request from the core.
	Handle func(*sipstack.ServerTx)
	// Changed takes each new Path.
	Changed func(Path)
}

// A Path is the way to the core. The zero Path says that there is none.
type Path struct {
	Ifindex int
	Hop     sipstack.Hop
	Dead    bool // no proxy has answered since one was found silent
}

// A Link is the SIP side of the uplink.
type Link struct {
	opt      Options
	endpoint *sipstack.Endpoint

	uplink netwatch.Link
	access string
	path   Path

	proxies []*proxy
	trusted []netip.Prefix
	current int // in proxies
	silent  int // how many in a row have not answered

	probe       *sipstack.ClientTx
	next        *serial.Timer
	abortLookup context.CancelFunc
	lookups     sync.WaitGroup
}

// New returns a Link that has no uplink yet.
func New(opt Options) *Link {
	l := &Link{opt: opt, abortLookup: func() {}}
	limits := opt.Config.Limits
	limits.ConnectionsPerAddress = limits.Connections // that limit is for LAN hosts
	l.endpoint = sipstack.New(sipstack.Options{
		Loop: opt.Loop, Log: opt.Log, Port: opt.Config.Uplink.Port, T1: opt.Config.SIP.T1, Limits: limits,
		Handle: opt.Handle, Accept: l.trusts, Stamp: l.stamp,
	})
	return l
}

// SetUplink follows the uplink. After an error, call it again.
func (l *Link) SetUplink(link netwatch.Link, access string) error {
	old := l.uplink
	l.uplink, l.access = link, access
	err := l.endpoint.Bind(link.Index, link.Addrs())
	switch {
	case err != nil:
		l.stop()
		l.setPath(Path{})
		l.opt.Health.Report(health.Core.Failed("port_unavailable", "The uplink's SIP port cannot be used: "+err.Error()+".",
			"Stop the program that holds it, or set uplink.port."))
		l.uplink = netwatch.Link{}
	case link.Index != l.path.Ifindex || !link.Has(l.path.Hop.Local):
		if link.Index != old.Index || !slices.Equal(link.Prefixes, old.Prefixes) {
			l.restart()
		}
	case link.Carrier && !old.Carrier:
		l.sendProbe()
	}
	return err
}

// Close ends the Link. Wait must follow.
func (l *Link) Close() {
	l.stop()
	l.endpoint.Close()
}

// Wait returns, off the loop, when the goroutines of a closed Link have ended.
func (l *Link) Wait() {
	l.lookups.Wait()
	l.endpoint.Wait()
}

// Path returns the way to the core now.
func (l *Link) Path() Path { return l.path }

// Up reports whether there is an address to send from and one to send to.
func (p Path) Up() bool { return p.Hop.Local.IsValid() }

func (l *Link) setPath(p Path) {
	if p != l.path {
		l.path = p
		l.opt.Changed(p)
	}
}

// Counters returns what was turned away on the uplink.
func (l *Link) Counters() sipstack.Counters { return l.endpoint.Counters() }

// Trusted returns the addresses of the core. The slice never changes.
func (l *Link) Trusted() []netip.Prefix { return l.trusted }

func (l *Link) trusts(addr netip.Addr) bool {
	return slices.ContainsFunc(l.trusted, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Contact returns the URI at which the core reaches a user of the gateway.
func (l *Link) Contact(user string) sipmsg.URI {
	u := sipmsg.URI{Scheme: "sip", User: user, Host: sipmsg.Host(l.path.Hop.Local), Port: l.opt.Config.Uplink.Port}
	if t := l.path.Hop.Transport; t.Reliable() {
		u.Params = sipmsg.Params{"transport=" + strings.ToLower(string(t))}
	}
	return u
}

// Has reports whether addr is one of the uplink's own.
func (l *Link) Has(addr netip.Addr) bool { return l.uplink.Has(addr) }

// Names reports whether a URI is at the gateway's SIP port on the uplink.
func (l *Link) Names(u sipmsg.URI) bool {
	return l.uplink.Has(u.Addr()) && (u.Port == 0 || u.Port == l.opt.Config.Uplink.Port)
}

// Send is sipstack's Send, to the proxy in use.
func (l *Link) Send(req *sipmsg.Message, onResponse func(sipstack.Response)) *sipstack.ClientTx {
	if req.Method == sipmsg.ACK || !l.path.Up() {
		return l.endpoint.Send(req, l.path.Hop, onResponse)
	}
	p := l.proxies[l.current]
	heard := p.heard
	return l.endpoint.Send(req, l.path.Hop, func(resp sipstack.Response) {
		if onResponse != nil {
			onResponse(resp)
		}
		l.observe(p, heard, resp)
	})
}

// stamp puts the uplink's access in place of any that a client stated, which
// would be its Wi-Fi (TS 24.379 5.6.3).
func (l *Link) stamp(m *sipmsg.Message) {
	const name = "P-Access-Network-Info"
	if _, method := m.CSeq(); method == sipmsg.ACK || method == sipmsg.CANCEL || l.access == "" {
		m.Delete(name)
	} else {
		m.Set(name, l.access)
	}
}
