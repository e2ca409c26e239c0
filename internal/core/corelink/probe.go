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

// These times are in units of T1.
const (
	probeTimeout = 10 // long enough to send a probe four times
	roundPause   = 4  // the wait before starting again, after every proxy has failed
)

// A proxy is one address of the core.
type proxy struct {
	hop           sipstack.Hop
	name          string // as configured
	responses     uint64 // how many have come from it
	answersProbes bool   // it has answered OPTIONS at least once
	unavailable   bool   // its latest answer to that was 503
}

// stopProbing ends the look-up or the probe that is under way or due.
func (l *Link) stopProbing() {
	l.abortLookup()
	l.next.Stop()
	if l.probe != nil {
		l.probe.Abandon()
		l.probe = nil
	}
}

// restart begins again from the first proxy, on a new uplink.
func (l *Link) restart() {
	l.stopProbing()
	l.skip.Stop()
	l.silentSince, l.announced, l.refusals, l.probesMislead = time.Time{}, nil, 0, false
	l.noteOutage()
	l.setPath(Path{})
	l.testPrefixes()
	l.opt.Health.Report(health.Core.Pending("Looking for the SIP core."))
	if len(l.uplink.Prefixes) > 0 {
		l.lookUp()
	}
}

// lookUp finds the proxies' addresses, off the loop if it takes DNS.
func (l *Link) lookUp() {
	l.stopProbing()
	ctx, cancel := context.WithCancel(context.Background())
	l.abortLookup = cancel
	r, configured := newResolver(l.uplink, l.dns), l.opt.Config.Core.Proxies
	if !slices.ContainsFunc(configured, isName) {
		l.setProxies(r.resolve(ctx, configured))
		return
	}
	l.lookups.Go(func() {
		proxies, err := r.resolve(ctx, configured)
		l.opt.Loop.Do(func() {
			if ctx.Err() == nil {
				l.setProxies(proxies, err)
			}
		})
	})
}

// setProxies takes the result of a look-up. The Link stays with the proxy in use if
// that is still listed and answers. Otherwise it starts from the first.
func (l *Link) setProxies(proxies []*proxy, err error) {
	if len(proxies) == 0 && !l.path.Up() {
		l.startSilence()
		l.opt.Health.Report(health.Core.Failed("core_unresolved", "The SIP core has no usable address: "+err.Error()+".",
			"Check core.proxy, and the uplink's DNS."))
		l.next = l.opt.Loop.After(roundPause*l.opt.Config.SIP.T1, l.lookUp)
		return
	}
	if len(proxies) > 0 { // after a failed look-up, the earlier addresses stay in use
		l.proxies = proxies
		l.updateTrusted()
	}
	l.failures = 0
	l.use(max(0, slices.IndexFunc(l.proxies, func(p *proxy) bool { return p.hop == l.path.Hop && !l.path.Dead })))
	l.testPrefixes()
}

func (l *Link) startSilence() {
	if l.silentSince.IsZero() {
		l.silentSince = time.Now()
	}
}

// use turns to a proxy, and probes it if the uplink has a carrier.
func (l *Link) use(i int) {
	l.skip.Stop()
	p := l.path
	l.current, p.Ifindex, p.Hop, p.NoCarrier = i, l.uplink.Index, l.proxies[i].hop, !l.uplink.Carrier
	if p.NoCarrier {
		p.Dead = true
		l.startSilence()
		l.noteOutage()
		l.opt.Health.Report(health.Core.Pending("Waiting for the uplink's carrier."))
	}
	l.setPath(p)
	l.sendProbe()
}

// Skip leaves a proxy that answers but cannot serve, if there is another. It
// waits T1 first, so that the Link does not spin when no proxy can serve.
func (l *Link) Skip() {
	if l.path.Up() && len(l.proxies) > 1 && !l.skip.Pending() {
		l.skip = l.opt.Loop.After(l.opt.Config.SIP.T1, func() { l.use((l.current + 1) % len(l.proxies)) })
	}
}

// sendProbe asks the proxy for a sign of life. That also keeps the mapping of a
// carrier's NAT open.
func (l *Link) sendProbe() {
	if l.stopProbing(); l.path.NoCarrier {
		return
	}
	cfg, p := l.opt.Config, l.proxies[l.current]
	responsesBefore := p.responses
	l.probe = l.sendOptions(l.endpoint, p.hop, func(resp sipstack.Response) {
		p.answersProbes = p.answersProbes || !resp.Local()
		if !resp.Provisional() {
			l.probe = nil
			l.next = l.opt.Loop.After(cfg.Core.KeepAlive, l.sendProbe)
		}
		// Some proxies answer everything but OPTIONS. Those are judged by how
		// other requests fare.
		if p.answersProbes || p.responses == 0 || l.path.Dead {
			l.observe(p, responsesBefore, resp, true)
		}
	})
}

// probeAnswered takes a probe's status, which is the one that a call would get (RFC 3261
// 11.2). After a 503 it goes on to the next proxy, and after the last it pauses.
func (l *Link) probeAnswered(status int) {
	unavailable := status == 503 && !l.probesMislead
	if l.setUnavailable(unavailable); !unavailable {
		l.refusals = 0
		l.noteRecovery()
		return
	}
	l.noteOutage()
	if l.refusals++; l.refusals%len(l.proxies) != 0 {
		l.Skip()
	}
}

func (l *Link) setUnavailable(unavailable bool) {
	if p := l.proxies[l.current]; p.unavailable != unavailable {
		p.unavailable, l.announced = unavailable, nil
	}
	l.announce()
}

// announce reports the state of a proxy that answers.
func (l *Link) announce() {
	p := l.proxies[l.current]
	switch {
	case l.announced == p:
	case p.unavailable:
		l.opt.Health.Report(health.Core.Failed("core_unavailable", fmt.Sprintf("The SIP core at %s says that it is out of service (503).", p.hop.Remote),
			"Tell the core's operator. If the core has another proxy, add it to core.proxy."))
	default:
		l.opt.Health.Report(health.Core.Working(fmt.Sprintf("The SIP core answers at %s.", p.hop.Remote)))
	}
	l.announced = p
	path := l.path
	path.Unavailable = p.unavailable
	l.setPath(path)
}

// sendOptions sends a probe. A response with any status shows that the proxy is alive.
func (l *Link) sendOptions(from *sipstack.Endpoint, to sipstack.Hop, onResponse func(sipstack.Response)) *sipstack.ClientTx {
	uri := sipmsg.URI{Scheme: "sip", Host: sipmsg.Host(to.Remote.Addr()), Port: to.Remote.Port()}
	req := sipmsg.NewRequest(sipmsg.OPTIONS, uri.String())
	req.Add("Max-Forwards", "70")
	req.Add("From", "<"+l.opt.Config.Identity.PublicID+">;tag="+sipmsg.NewToken())
	req.Add("To", "<"+uri.String()+">")
	req.Add("Call-ID", sipmsg.NewToken())
	req.SetCSeq(1, sipmsg.OPTIONS)
	tx := from.Send(req, to, onResponse)
	tx.Limit(probeTimeout * l.opt.Config.SIP.T1)
	return tx
}

// observe judges a proxy by the outcome of a request. responsesBefore is the proxy's
// count of responses when the request was sent.
//
// An unanswered probe makes the proxy dead. Any other request may go unanswered for
// reasons of its own, so its failure only prompts a probe. The exception is a proxy
// that ignores probes, for which such a failure is the only evidence.
func (l *Link) observe(p *proxy, responsesBefore uint64, resp sipstack.Response, probe bool) {
	if !l.path.Up() || p.hop != l.path.Hop || l.path.NoCarrier {
		return
	}
	switch {
	case !resp.Local() && probe && !resp.Provisional():
		l.probeAnswered(resp.Status)
		l.markAlive()
	case !resp.Local():
		l.markAlive()
	case p != l.proxies[l.current] || p.responses != responsesBefore: // the failure is out of date
	case errors.Is(resp.Err, syscall.EMSGSIZE): // the request was too large to send
	case probe || p.responses > 0 && !p.answersProbes && !l.path.Dead:
		l.markDead(resp)
	case l.probe == nil && !l.path.Dead:
		l.sendProbe()
	}
}

func (l *Link) markAlive() {
	l.proxies[l.current].responses++
	l.failures, l.silentSince = 0, time.Time{}
	if l.path.Dead {
		l.announced = nil
	}
	l.announce()
	if p := l.path; p.Dead {
		p.Dead = false
		l.noteRecovery()
		l.endpoint.Reached(p.Hop.Remote)
		l.setPath(p)
		l.testPrefixes()
	}
}

// markDead goes on to the next proxy. After the last, it pauses and looks them all up again.
func (l *Link) markDead(resp sipstack.Response) {
	l.stopProbing()
	p, hop := l.path, l.path.Hop
	l.startSilence()
	l.noteOutage()
	l.opt.Health.Report(unreachable(hop.Remote, resp.Err))
	l.skip.Stop()
	p.Dead, l.proxies[l.current].unavailable = true, false
	l.setPath(p)
	l.endpoint.Disconnect(func(h sipstack.Hop) bool { return h.Remote == hop.Remote })
	if l.failures++; l.failures < len(l.proxies) {
		l.use((l.current + 1) % len(l.proxies))
	} else {
		l.next = l.opt.Loop.After(roundPause*l.opt.Config.SIP.T1, l.lookUp)
	}
}
