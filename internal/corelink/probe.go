package corelink

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"mcpttgw/internal/health"
	"mcpttgw/internal/sipmsg"
	"mcpttgw/internal/sipstack"
)

// In units of T1.
const (
	probePatience = 10 // four transmissions
	roundPause    = 4  // after every proxy has failed
)

// A proxy is one address of the core.
type proxy struct {
	hop           sipstack.Hop
	heard         uint64 // responses so far
	answersProbes bool
}

func (l *Link) stop() {
	l.abortLookup()
	l.next.Stop()
	if l.probe != nil {
		l.probe.Abandon()
		l.probe = nil
	}
}

// restart begins again from the first proxy, on a new uplink.
func (l *Link) restart() {
	l.stop()
	l.setPath(Path{})
	l.opt.Health.Report(health.Core.Pending("Looking for the SIP core."))
	if len(l.uplink.Prefixes) > 0 {
		l.lookUp()
	}
}

// lookUp finds the proxies' addresses off the loop, and then tries the first.
func (l *Link) lookUp() {
	ctx, cancel := context.WithCancel(context.Background())
	l.abortLookup = cancel
	r := resolver{uplink: l.uplink}
	l.lookups.Go(func() {
		defer cancel()
		hops, err := r.resolve(ctx, l.opt.Config.Core.Proxies)
		l.opt.Loop.Do(func() {
			if ctx.Err() == nil {
				l.found(hops, err)
			}
		})
	})
}

func (l *Link) found(hops []sipstack.Hop, err error) {
	if len(hops) > 0 {
		l.proxies, l.trusted = nil, slices.Clone(l.opt.Config.Core.Allow)
		for _, hop := range hops {
			l.proxies = append(l.proxies, &proxy{hop: hop})
			l.trusted = append(l.trusted, netip.PrefixFrom(hop.Remote.Addr(), hop.Remote.Addr().BitLen()))
		}
	} else if !l.path.Up() { // else the addresses found earlier are the best guess
		l.opt.Health.Report(health.Core.Failed("core_unresolved", "The SIP core has no usable address: "+err.Error()+".",
			"Check core.proxy, and the uplink's DNS."))
		l.next = l.opt.Loop.After(roundPause*l.opt.Config.SIP.T1, l.lookUp)
		return
	}
	l.silent = 0
	l.use(0)
}

func (l *Link) use(i int) {
	l.current = i
	l.setPath(Path{Ifindex: l.uplink.Index, Hop: l.proxies[i].hop, Dead: l.path.Dead})
	l.sendProbe()
}

// Skip leaves a proxy that answers but cannot serve, if there is another. It
// pauses first, since they may all be in that state.
func (l *Link) Skip() {
	if l.path.Up() && len(l.proxies) > 1 {
		l.stop()
		l.next = l.opt.Loop.After(l.opt.Config.SIP.T1, func() { l.use((l.current + 1) % len(l.proxies)) })
	}
}

// sendProbe asks the proxy for a sign of life. That also keeps the mapping of a
// carrier's NAT open.
func (l *Link) sendProbe() {
	l.stop()
	cfg, p := l.opt.Config, l.proxies[l.current]
	uri := sipmsg.URI{Scheme: "sip", Host: sipmsg.Host(p.hop.Remote.Addr()), Port: p.hop.Remote.Port()}
	req := sipmsg.NewRequest(sipmsg.OPTIONS, uri.String())
	req.Add("Max-Forwards", "70")
	req.Add("From", "<"+cfg.Identity.PublicID+">;tag="+sipmsg.NewToken())
	req.Add("To", "<"+uri.String()+">")
	req.Add("Call-ID", sipmsg.NewToken())
	req.SetCSeq(1, sipmsg.OPTIONS)

	heard := p.heard
	l.probe = l.endpoint.Send(req, p.hop, func(resp sipstack.Response) {
		p.answersProbes = p.answersProbes || !resp.Local()
		if resp.Provisional() {
			return
		}
		l.probe = nil
		l.next = l.opt.Loop.After(cfg.Core.KeepAlive, l.sendProbe)
		// Some proxies answer everything but OPTIONS. Those are judged by how
		// other requests fare.
		if p.answersProbes || p.heard == 0 || l.path.Dead {
			l.observe(p, heard, resp)
		}
	})
	l.probe.Limit(probePatience * cfg.SIP.T1)
}

// observe judges a proxy by the outcome of a request, which was sent when the
// proxy's count of responses was heard.
func (l *Link) observe(p *proxy, heard uint64, resp sipstack.Response) {
	if !l.path.Up() || p.hop != l.path.Hop {
		return
	}
	switch _, method := resp.CSeq(); {
	case !resp.Local():
		l.alive()
	case p != l.proxies[l.current] || p.heard != heard:
	case method == sipmsg.OPTIONS && l.probe == nil || p.heard > 0 && !p.answersProbes && !l.path.Dead:
		l.dead(resp)
	case l.probe == nil && !l.path.Dead:
		l.sendProbe()
	}
}

func (l *Link) alive() {
	p := l.proxies[l.current]
	if p.heard++; p.heard == 1 || l.path.Dead {
		l.opt.Health.Report(health.Core.Working(fmt.Sprintf("The SIP core answers at %s.", p.hop.Remote)))
		l.silent = 0
		l.setPath(Path{Ifindex: l.path.Ifindex, Hop: p.hop})
	}
}

func (l *Link) dead(resp sipstack.Response) {
	l.stop()
	hop := l.path.Hop
	l.opt.Health.Report(health.Core.Failed("core_unreachable",
		fmt.Sprintf("The SIP core at %s cannot be reached: %s.", hop.Remote, resp.Warning()),
		"Check coverage and the APN, and the address and transport in core.proxy."))
	l.setPath(Path{Ifindex: l.path.Ifindex, Hop: hop, Dead: true})
	l.endpoint.Disconnect(func(h sipstack.Hop) bool { return h.Remote == hop.Remote })
	if l.silent++; l.silent < len(l.proxies) {
		l.use((l.current + 1) % len(l.proxies))
	} else {
		l.next = l.opt.Loop.After(roundPause*l.opt.Config.SIP.T1, l.lookUp)
	}
}
