package corelink

import (
	"fmt"
	"net/netip"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// A core can answer every probe and take every registration, and still fail each call.
// This file judges it by the calls themselves, the LAN's and the hosted client's alike.

const (
	// failuresForFault is how many calls in a row must fail before the next is expected to.
	failuresForFault = 2
	// faultLasts is how long that is expected. Only a call can tell more, so a warning
	// stays until one does.
	faultLasts = 5 * time.Minute
)

// callRecord is how the latest calls have fared.
type callRecord struct {
	failures int         // in a row
	caller   string      // of them all, or "" if they were several users'
	fault    *loop.Timer // pending while they are a fault

	at        time.Time      // of the latest
	proxy     netip.AddrPort // that it went to
	explained bool           // by an outage of that proxy

	through time.Time // when the latest got through
	whose   string    // and whose that was
}

// observeCall takes each response to the INVITE that begins a call.
func (l *Link) observeCall(resp sipstack.Response) {
	from, _ := sipmsg.ParseAddress(resp.Get("From"))
	caller := from.URI.Identity()
	switch status := resp.Status; {
	case resp.Local() && status == 408:
		l.callFailed(caller, "no answer")
	case resp.Local(): // the uplink's own state tells of that
	case status == 500, status == 502, status == 503:
		if status == 503 {
			l.callRefusedByProxy()
		}
		l.callFailed(caller, fmt.Sprint("status ", status))
	case status > 100 && status < 400, status == 480, status == 486, status == 600, status == 603: // from the far end
		l.probesMislead = l.probesMislead || l.proxies[l.current].unavailable
		l.calls.through, l.calls.whose = time.Now(), caller
		l.setUnavailable(false)
		l.forgetFailedCalls()
	}
}

// speaksForAll reports whether the failures say what the next call can expect. Those of one
// LAN client alone do not, while another's get through.
func (l *Link) speaksForAll() bool {
	c := l.calls
	own, _ := sipmsg.ParseURI(l.opt.Config.Identity.PublicID)
	return c.caller == "" || c.caller == own.Identity() || c.caller == c.whose || time.Since(c.through) > faultLasts
}

func (l *Link) callFailed(caller, how string) {
	if l.calls.failures > 0 && caller != l.calls.caller {
		caller = ""
	}
	l.calls.caller, l.calls.at, l.calls.proxy = caller, time.Now(), l.path.Hop.Remote
	l.calls.explained = l.proxies[l.current].unavailable
	const remedy = "Tell the operator of the SIP core and the MCPTT server. This clears with the next call that gets through."
	// A warning is also enough while the Link turns to a proxy that may do better.
	warning := health.Calls.Impaired("calls_failing", "The latest call has failed in the network, with "+how+".", remedy)
	l.calls.fault.Stop()
	if l.calls.failures++; l.calls.failures < failuresForFault || !l.speaksForAll() || l.skip.Pending() {
		l.opt.Health.Report(warning)
		return
	}
	l.opt.Health.Report(health.Calls.Failed("calls_failing", "Calls fail in the network, the latest with "+how+".", remedy))
	l.calls.fault = l.opt.Loop.After(faultLasts, func() { l.opt.Health.Report(warning) })
}

// callRefusedByProxy follows a 503 (RFC 3263 4.3). Every client must register again at
// another proxy, so one such call only prompts a probe.
func (l *Link) callRefusedByProxy() {
	switch l.probesMislead = false; {
	case l.calls.failures%failuresForFault > 0 && len(l.proxies) > 1:
		l.Skip()
	case l.probe == nil && l.path.Up():
		l.sendProbe()
	}
}

// noteOutage says that the proxy in use is out of reach or out of service. That explains
// the calls that have failed there since a probe last could have shown it.
func (l *Link) noteOutage() {
	cfg, c := l.opt.Config, &l.calls
	c.explained = c.explained || c.proxy == l.path.Hop.Remote && time.Since(c.at) <= cfg.Core.KeepAlive+probeTimeout*cfg.SIP.T1
}

// noteRecovery says that a proxy serves again.
func (l *Link) noteRecovery() {
	if l.calls.explained {
		l.forgetFailedCalls()
	}
}

func (l *Link) forgetFailedCalls() {
	if l.calls.failures > 0 {
		l.calls.fault.Stop()
		l.calls.failures, l.calls.explained = 0, false
		l.opt.Health.Report(health.Calls.Working("No call has failed since the core came back, or since one got through."))
	}
}
