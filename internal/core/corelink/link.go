// Package corelink is the gateway's one way to the SIP core, which the relay and
// the hosted client share. It picks the proxy, watches that it answers, keeps
// strangers out, and states the access network in what leaves.
//
// As in package sipstack, everything happens on one loop.Loop.
package corelink

import (
	"context"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
)

// Options configure a Link.
type Options struct {
	Config *config.Config
	Loop   *loop.Loop
	Log    *slog.Logger
	Health *health.Model
	Trace  *trace.Recorder
	// Network, if set, takes the place of the kernel's SIP sockets.
	Network sipstack.Network

	// Handle takes each request from the core.
	Handle func(*sipstack.ServerTx)
	// Changed takes each new Path.
	Changed func(Path)
	// FramedChanged says that Framed has a new result.
	FramedChanged func()
}

// A Path is the way to the core. The zero Path says that there is none.
type Path struct {
	Ifindex int
	Hop     sipstack.Hop
	// Dead is true from when a proxy stops answering until any proxy answers.
	Dead bool
	// NoCarrier says that nothing can be sent at all. The Path is then Dead too.
	NoCarrier bool
	// Unavailable is true from when a proxy says that it is out of service until any serves.
	Unavailable bool
	// Doubts counts the signs that the core may have forgotten its users.
	Doubts int
	// Breaks counts the connections to the proxy that have broken. A proxy may tie
	// a registration to its connection (RFC 5626), so a break calls for a new REGISTER.
	Breaks int
}

// A Link is the SIP side of the uplink.
type Link struct {
	opt      Options
	endpoint *sipstack.Endpoint

	uplink      netwatch.Link
	access      string
	dns         []netip.Addr
	path        Path
	silentSince time.Time // zero while a proxy is within reach

	proxies  []*proxy
	trusted  []netip.Prefix
	current  int // the index of the proxy in use
	failures int // how many proxies in a row have not answered

	announced     *proxy // that health last named as answering
	refusals      int    // how many proxies in a row have answered a probe with 503
	probesMislead bool   // a call has got through all the same
	calls         callRecord

	doubted   time.Time
	nextDoubt *loop.Timer

	probe       *sipstack.ClientTx
	next        *loop.Timer // starts the next probe or look-up
	skip        *loop.Timer // goes on to the next proxy
	abortLookup context.CancelFunc
	lookups     sync.WaitGroup

	lan            netwatch.Link
	framedEndpoint *sipstack.Endpoint // sends probes from the gateway's addresses in the framed prefixes
	prefixes       []*prefixTest
	framed         []netip.Prefix // the result of Framed at the last FramedChanged
}

// New returns a Link that has no uplink yet.
func New(opt Options) *Link {
	l := &Link{opt: opt, abortLookup: func() {}}
	options := sipstack.Options{
		Loop: opt.Loop, Log: opt.Log, Port: opt.Config.Uplink.Port, T1: opt.Config.SIP.T1, Limits: coreLimits(opt.Config.Limits),
		DSCP: opt.Config.QoS.Signalling, ClientTLS: l.clientTLS, Accept: l.accepts, Stamp: l.stamp, Trace: opt.Trace.Tap(trace.Core),
		Network: opt.Network,
	}
	options.Handle = func(tx *sipstack.ServerTx) { tx.Reject(tx.Request.Response(404)) }
	l.framedEndpoint = sipstack.New(options)
	options.Handle, options.Lost = opt.Handle, l.connectionLost
	l.endpoint = sipstack.New(options)
	l.testPrefixes()
	return l
}

// coreLimits lets one address have all the connections. The limit for each address
// is meant for LAN hosts, not for the core.
func coreLimits(limits config.Limits) sipstack.Limits {
	return sipstack.Limits{MessageBytes: limits.MessageBytes, Connections: limits.Connections, ConnectionsPerAddress: limits.Connections}
}

// SetConfig takes a reloaded configuration.
func (l *Link) SetConfig(cfg *config.Config) {
	old := l.opt.Config
	l.opt.Config = cfg
	l.endpoint.SetLimits(coreLimits(cfg.Limits))
	switch {
	case !reflect.DeepEqual(cfg.Core.Proxies, old.Core.Proxies) || cfg.Core.CA != old.Core.CA || cfg.Core.TLS != old.Core.TLS:
		l.endpoint.Disconnect(func(sipstack.Hop) bool { return true })
		l.restart()
	case !reflect.DeepEqual(cfg.Routing.Prefixes, old.Routing.Prefixes) || cfg.Routing.FallBack != old.Routing.FallBack:
		l.testPrefixes()
	}
	l.updateTrusted()
}

// SetUplink takes the uplink's state, its value for P-Access-Network-Info and its
// name servers. After an error, call it again.
func (l *Link) SetUplink(link netwatch.Link, access string, dns []netip.Addr) error {
	old, newCell := l.uplink, access != l.access
	l.uplink, l.access, l.dns = link, access, dns
	err := l.endpoint.Bind(link.Index, link.Addrs())
	switch changed := link.Index != old.Index || !slices.Equal(link.Prefixes, old.Prefixes); {
	case err != nil:
		l.uplink = netwatch.Link{}
		l.restart()
		l.opt.Health.Report(health.Core.Failed("port_unavailable", "The uplink's SIP port cannot be used: "+err.Error()+".",
			"Stop the program that holds it, or set uplink.port."))
	case changed && (link.Index != l.path.Ifindex || !link.Has(l.path.Hop.Local)):
		l.restart()
	case changed && l.prefixes != nil: // a prefix of the other IP version may have gained or lost its proxy
		l.lookUp()
	case newCell && l.path.Up() && !l.path.Dead && l.probe == nil: // or no cell at all
		l.sendProbe()
	}
	if l.path.Up() && l.path.NoCarrier == link.Carrier {
		l.use(l.current)
	}
	return err
}

// DropLostAddresses gives up those that the uplink no longer has. It takes up no new
// one, so it need not wait, as SetUplink does, until the firewall is ready for that.
func (l *Link) DropLostAddresses(uplink netwatch.Link) {
	if kept := l.uplink.StillIn(uplink); len(kept.Prefixes) < len(l.uplink.Prefixes) {
		_ = l.SetUplink(kept, l.access, l.dns) // it opens no port
	}
}

// Uplink returns the interface that the Link is on.
func (l *Link) Uplink() netwatch.Link { return l.uplink }

// Close ends the Link. Wait must follow.
func (l *Link) Close() {
	l.skip.Stop()
	l.nextDoubt.Stop()
	l.stopProbing()
	l.stopPrefixTests()
	l.framedEndpoint.Close()
	l.endpoint.Close()
}

// Wait returns, off the loop, when the goroutines of a closed Link have ended.
func (l *Link) Wait() {
	l.lookups.Wait()
	l.framedEndpoint.Wait()
	l.endpoint.Wait()
}

// Silence returns for how long no proxy has been within reach, or 0.
func (l *Link) Silence() time.Duration {
	if l.silentSince.IsZero() {
		return 0
	}
	return time.Since(l.silentSince)
}

func (l *Link) connectionLost(hop sipstack.Hop) {
	if p := l.path; hop == p.Hop {
		p.Breaks++
		l.setPath(p)
	}
}

// Doubt says that the core has forgotten one user, and so may have forgotten all. They
// are told through the Path, at most once in each core.keepalive.
func (l *Link) Doubt() {
	announce := func() {
		if p := l.path; p.Up() {
			l.doubted = time.Now()
			p.Doubts++
			l.setPath(p)
		}
	}
	switch wait := l.opt.Config.Core.KeepAlive - time.Since(l.doubted); {
	case l.nextDoubt.Pending():
	case wait <= 0:
		announce()
	default:
		l.nextDoubt = l.opt.Loop.After(wait, announce)
	}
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

// Trusted returns the addresses of the core. The Link never writes to a slice that
// it has returned.
func (l *Link) Trusted() []netip.Prefix { return l.trusted }

func (l *Link) updateTrusted() {
	l.trusted = slices.Clone(l.opt.Config.Core.Allow)
	for _, p := range l.proxies {
		addr := p.hop.Remote.Addr()
		l.trusted = append(l.trusted, netip.PrefixFrom(addr, addr.BitLen()))
	}
}

// accepts reports whether a message is from the core. While the core is reached by
// TLS, nothing in the clear is, since a source address can be forged.
func (l *Link) accepts(from sipstack.Hop) bool {
	return (l.path.Hop.Transport != sipstack.TLS || from.Transport == sipstack.TLS) &&
		slices.ContainsFunc(l.trusted, func(p netip.Prefix) bool { return p.Contains(from.Remote.Addr()) })
}

// Bypassed reports whether a URI names a proxy other than the one in use.
func (l *Link) Bypassed(u sipmsg.URI) bool {
	names := func(p *proxy) bool {
		return u.Addr() == p.hop.Remote.Addr() && (u.Port == 0 || u.Port == p.hop.Remote.Port())
	}
	return slices.ContainsFunc(l.proxies, names) && !names(l.proxies[l.current])
}

// Contact returns the URI at which the core reaches a user of the gateway.
func (l *Link) Contact(user string) sipmsg.URI {
	u := sipmsg.URI{Scheme: "sip", User: user, Host: sipmsg.Host(l.path.Hop.Local), Port: l.opt.Config.Uplink.Port}
	if t := l.path.Hop.Transport; t.Reliable() {
		u.Params = sipmsg.Params{"transport=" + strings.ToLower(string(t))}
	}
	return u
}

// Names reports whether a URI is at the gateway's SIP port on the uplink.
func (l *Link) Names(u sipmsg.URI) bool {
	return l.uplink.Has(u.Addr()) && (u.Port == 0 || u.Port == l.opt.Config.Uplink.Port)
}

// Send sends a request to the proxy in use, as sipstack.Endpoint.Send does. The
// outcome also tells the Link whether that proxy is alive.
func (l *Link) Send(req *sipmsg.Message, onResponse func(sipstack.Response)) *sipstack.ClientTx {
	if req.Method == sipmsg.ACK || !l.path.Up() {
		return l.endpoint.Send(req, l.path.Hop, onResponse)
	}
	p := l.proxies[l.current]
	responsesBefore, call := p.responses, attemptOf(req)
	return l.endpoint.Send(req, l.path.Hop, func(resp sipstack.Response) {
		if onResponse != nil {
			onResponse(resp)
		}
		if l.observe(p, responsesBefore, resp, false); call != nil && p.hop == l.path.Hop && !l.path.Dead {
			l.observeCall(call, resp)
		}
	})
}

// stamp sets P-Access-Network-Info to the uplink's access network (TS 24.379 5.6.3).
// A client's own value never leaves, since it describes the LAN.
func (l *Link) stamp(m *sipmsg.Message) {
	const name = "P-Access-Network-Info"
	if _, method := m.CSeq(); method == sipmsg.ACK || method == sipmsg.CANCEL || l.access == "" {
		m.Delete(name)
	} else {
		m.Set(name, l.access)
	}
}
