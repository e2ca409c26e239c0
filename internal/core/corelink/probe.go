package corelink

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// In units of T1.
const (
	probePatience = 10 // four transmissions
	roundPause    = 4  // after every proxy has failed
)

// A proxy is one address of the core.
type proxy struct {
	hop           sipstack.Hop
	name          string // as configured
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
	l.deadSince = time.Time{}
	l.setPath(Path{})
	l.testPrefixes()
	l.opt.Health.Report(health.Core.Pending("Looking for the SIP core."))
	if len(l.uplink.Prefixes) > 0 {
		l.lookUp()
	}
}

// lookUp finds the proxies' addresses, off the loop if it takes DNS.
func (l *Link) lookUp() {
	l.stop()
	ctx, cancel := context.WithCancel(context.Background())
	l.abortLookup = cancel
	r, configured := newResolver(l.uplink, l.dns), l.opt.Config.Core.Proxies
	if !slices.ContainsFunc(configured, isName) {
		l.found(r.resolve(ctx, configured))
		return
	}
	l.lookups.Go(func() {
		proxies, err := r.resolve(ctx, configured)
		l.opt.Loop.Do(func() {
			if ctx.Err() == nil {
				l.found(proxies, err)
			}
		})
	})
}

// found goes on with the proxy in use if that works, and else with the first.
func (l *Link) found(proxies []*proxy, err error) {
	if len(proxies) == 0 && !l.path.Up() {
		l.noteDead()
		l.opt.Health.Report(health.Core.Failed("core_unresolved", "The SIP core has no usable address: "+err.Error()+".",
			"Check core.proxy, and the uplink's DNS."))
		l.next = l.opt.Loop.After(roundPause*l.opt.Config.SIP.T1, l.lookUp)
		return
	}
	if len(proxies) > 0 { // else the addresses found earlier are the best guess
		l.proxies = proxies
		l.updateTrusted()
	}
	l.silent = 0
	l.use(max(0, slices.IndexFunc(l.proxies, func(p *proxy) bool { return p.hop == l.path.Hop && !l.path.Dead })))
	l.testPrefixes()
}

func (l *Link) noteDead() {
	if l.deadSince.IsZero() {
		l.deadSince = time.Now()
	}
}

func (l *Link) use(i int) {
	l.current = i
	l.setPath(Path{Ifindex: l.uplink.Index, Hop: l.proxies[i].hop, Dead: l.path.Dead, Breaks: l.path.Breaks})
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
	heard := p.heard
	l.probe = l.ask(l.endpoint, p.hop, func(resp sipstack.Response) {
		p.answersProbes = p.answersProbes || !resp.Local()
		if !resp.Provisional() {
			l.probe = nil
			l.next = l.opt.Loop.After(cfg.Core.KeepAlive, l.sendProbe)
		}
		// Some proxies answer everything but OPTIONS. Those are judged by how
		// other requests fare.
		if p.answersProbes || p.heard == 0 || l.path.Dead {
			l.observe(p, heard, resp, true)
		}
	})
}

// ask sends OPTIONS to a proxy. Any response will do.
func (l *Link) ask(from *sipstack.Endpoint, to sipstack.Hop, onResponse func(sipstack.Response)) *sipstack.ClientTx {
	uri := sipmsg.URI{Scheme: "sip", Host: sipmsg.Host(to.Remote.Addr()), Port: to.Remote.Port()}
	req := sipmsg.NewRequest(sipmsg.OPTIONS, uri.String())
	req.Add("Max-Forwards", "70")
	req.Add("From", "<"+l.opt.Config.Identity.PublicID+">;tag="+sipmsg.NewToken())
	req.Add("To", "<"+uri.String()+">")
	req.Add("Call-ID", sipmsg.NewToken())
	req.SetCSeq(1, sipmsg.OPTIONS)
	tx := from.Send(req, to, onResponse)
	tx.Limit(probePatience * l.opt.Config.SIP.T1)
	return tx
}

// observe judges a proxy by the outcome of a request, which was sent when the
// proxy's count of responses was heard. The failure of a request that is no probe
// may be its own, so it only prompts one, if the proxy answers those.
func (l *Link) observe(p *proxy, heard uint64, resp sipstack.Response, probe bool) {
	if !l.path.Up() || p.hop != l.path.Hop {
		return
	}
	switch {
	case !resp.Local():
		l.alive()
	case p != l.proxies[l.current] || p.heard != heard:
	case errors.Is(resp.Err, syscall.EMSGSIZE): // it never left
	case probe || p.heard > 0 && !p.answersProbes && !l.path.Dead:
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
		wasDead := l.path.Dead
		l.deadSince = time.Time{}
		l.setPath(Path{Ifindex: l.path.Ifindex, Hop: p.hop, Breaks: l.path.Breaks})
		if wasDead {
			l.testPrefixes()
		}
	}
}

func (l *Link) dead(resp sipstack.Response) {
	l.stop()
	hop := l.path.Hop
	l.noteDead()
	l.opt.Health.Report(unreachable(hop.Remote, resp.Err))
	l.setPath(Path{Ifindex: l.path.Ifindex, Hop: hop, Dead: true, Breaks: l.path.Breaks})
	l.endpoint.Disconnect(func(h sipstack.Hop) bool { return h.Remote == hop.Remote })
	if l.silent++; l.silent < len(l.proxies) {
		l.use((l.current + 1) % len(l.proxies))
	} else {
		l.next = l.opt.Loop.After(roundPause*l.opt.Config.SIP.T1, l.lookUp)
	}
}
