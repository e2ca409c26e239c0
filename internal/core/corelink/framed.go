package corelink

import (
	"fmt"
	"net/netip"
	"slices"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
)

// What is known of a framed prefix, as status names it.
const (
	prefixTesting    = "testing"
	prefixRouted     = "routed"
	prefixNotRouted  = "not_routed"
	prefixUntestable = "untestable"
)

// A prefixTest finds out whether the core routes a framed prefix to the gateway;
// the network never says. It sends the same probe from the gateway's own address
// in the prefix and from the uplink's. If only the second is answered, the prefix
// is not routed.
type prefixTest struct {
	l          *Link
	prefix     netip.Prefix
	state      string
	failedOnce bool // the prefix was routed, and has failed one test since

	probes []*sipstack.ClientTx
	next   *loop.Timer
}

// SetLAN tells where the gateway's addresses in the framed prefixes are.
func (l *Link) SetLAN(lan netwatch.Link) {
	old := l.lan
	if l.lan = lan; !slices.Equal(lan.Prefixes, old.Prefixes) {
		l.testPrefixes()
	}
}

// testPrefixes starts the test of each prefix afresh, if there is a path. While the
// path lasts, a prefix keeps its state until the new result comes, because even a
// moment of NAT would break the clients' own connections.
func (l *Link) testPrefixes() {
	l.stopPrefixTests()
	old := l.prefixes
	l.prefixes = nil
	var sources []netip.Addr
	for _, prefix := range l.opt.Config.Routing.Prefixes {
		t := &prefixTest{l: l, prefix: prefix, state: prefixTesting}
		if i := slices.IndexFunc(old, func(o *prefixTest) bool { return o.prefix == prefix }); i >= 0 && l.path.Up() {
			t.state = old[i].state
		}
		l.prefixes = append(l.prefixes, t)
		if source, ok := t.source(); ok && l.path.Up() {
			sources = append(sources, source)
		}
	}
	if err := l.framedEndpoint.Bind(l.uplink.Index, sources); err != nil {
		l.opt.Log.Warn("A framed prefix cannot be tested.", "err", err)
	}
	for _, t := range l.prefixes {
		if l.path.Up() {
			t.run()
		}
	}
	l.reportPrefixes()
}

func (l *Link) stopPrefixTests() {
	for _, t := range l.prefixes {
		t.next.Stop()
		for _, tx := range t.probes {
			tx.Abandon()
		}
	}
}

func (t *prefixTest) source() (netip.Addr, bool) {
	addrs := t.l.lan.Addrs()
	if i := slices.IndexFunc(addrs, t.prefix.Contains); i >= 0 {
		return addrs[i], true
	}
	return netip.Addr{}, false
}

func (t *prefixTest) run() {
	l := t.l
	source, ok := t.source()
	proxies := slices.Concat(l.proxies[l.current:], l.proxies[:l.current])
	i := slices.IndexFunc(proxies, func(p *proxy) bool { return p.hop.Local.Is4() == source.Is4() })
	if !ok || i < 0 {
		t.state = prefixUntestable
		return
	}
	direct, framed := proxies[i].hop, proxies[i].hop
	framed.Local = source

	var answered [2]bool
	left := len(answered)
	t.probes = nil
	for i, way := range []struct {
		endpoint *sipstack.Endpoint
		hop      sipstack.Hop
	}{{l.framedEndpoint, framed}, {l.endpoint, direct}} {
		t.probes = append(t.probes, l.sendOptions(way.endpoint, way.hop, func(resp sipstack.Response) {
			if answered[i] = answered[i] || !resp.Local(); resp.Provisional() {
				return
			}
			if left--; left == 0 {
				t.judge(answered[0], answered[1])
			}
		}))
	}
}

// judge takes which probes were answered: the one from the prefix, and the one from
// the uplink's own address.
func (t *prefixTest) judge(framed, direct bool) {
	pause := t.l.opt.Config.Core.KeepAlive
	switch {
	case framed:
		t.state, t.failedOnce = prefixRouted, false
	case direct && t.state == prefixRouted && !t.failedOnce:
		// Coverage may have come back between the two probes, so test again at once.
		t.failedOnce, pause = true, 0
	case direct:
		t.state = prefixNotRouted
	case t.state == prefixTesting:
		t.state = prefixUntestable
	}
	if !framed {
		source, _ := t.source()
		t.l.framedEndpoint.Disconnect(func(h sipstack.Hop) bool { return h.Local == source })
	}
	t.next = t.l.opt.Loop.After(pause, t.run)
	t.l.reportPrefixes()
}

// nat reports whether the prefix's clients are to be served by NAT for now.
func (t *prefixTest) nat() bool {
	return t.l.opt.Config.Routing.FallBack && (t.state == prefixTesting || t.state == prefixNotRouted)
}

// Framed returns the prefixes whose clients go without NAT.
func (l *Link) Framed() []netip.Prefix {
	var framed []netip.Prefix
	for _, t := range l.prefixes {
		if !t.nat() {
			framed = append(framed, t.prefix)
		}
	}
	return framed
}

// Prefixes describes the framed prefixes.
func (l *Link) Prefixes() []status.Prefix {
	prefixes := []status.Prefix{}
	for _, t := range l.prefixes {
		prefixes = append(prefixes, status.Prefix{Prefix: t.prefix.String(), State: t.state, NAT: t.nat()})
	}
	return prefixes
}

func (l *Link) reportPrefixes() {
	if framed := l.Framed(); !slices.Equal(framed, l.framed) {
		l.framed = framed
		l.opt.FramedChanged()
	}
	if l.prefixes == nil {
		l.opt.Health.Remove(health.Routing)
		return
	}
	for _, state := range []string{prefixNotRouted, prefixTesting, prefixUntestable, prefixRouted} {
		if i := slices.IndexFunc(l.prefixes, func(t *prefixTest) bool { return t.state == state }); i >= 0 {
			l.opt.Health.Report(l.prefixes[i].health())
			return
		}
	}
}

func (t *prefixTest) health() health.State {
	const remedy = "Ask the network's operator to add it as a framed route of this SIM, or correct routing.prefixes."
	notRouted := fmt.Sprintf("The core does not route %s to the gateway", t.prefix)
	switch {
	case t.state == prefixNotRouted && t.nat():
		return health.Routing.Impaired("prefix_not_routed", notRouted+", so its clients are served by NAT.", remedy)
	case t.state == prefixNotRouted:
		return health.Routing.Failed("prefix_not_routed", notRouted+".", remedy+` To use NAT meanwhile, set routing.fallback = "nat".`)
	case t.state == prefixTesting:
		return health.Routing.Pending("Testing whether the core routes the framed prefixes.")
	case t.state == prefixUntestable:
		return health.Routing.Impaired("prefix_untested", fmt.Sprintf("Whether the core routes %s cannot be tested.", t.prefix),
			"The test needs a LAN address of the gateway's within it, and a proxy of its IP version that answers OPTIONS.")
	}
	return health.Routing.Working("The core routes the framed prefixes to the gateway.")
}
