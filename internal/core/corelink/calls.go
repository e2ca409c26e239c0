package corelink

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/warning"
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
	// callerPatience, in units of T1, is how long a call may go without ringing before its
	// cancelling counts as a failure.
	callerPatience = 20
)

// callRecord is how the latest calls have fared.
type callRecord struct {
	failures int         // in a row
	caller   string      // of them all, or "" if they were several users'
	fault    *loop.Timer // pending while they are a fault

	at        time.Time      // of the latest
	proxy     netip.AddrPort // that it went to
	explained bool           // by an outage of that proxy
	ofCalls   bool           // not all were alerts

	outage  time.Time // when one was last noted
	through time.Time // when the latest got through
	whose   string    // and whose that was
}

// An attempt is an INVITE that begins a call, or a MESSAGE that raises an emergency alert.
type attempt struct {
	sent  time.Time
	alert bool
	rang  bool
}

var raisesAlert = regexp.MustCompile(`[<:]alert-ind[^/]*>\s*(?:true|1)\s*<`)

// attemptOf returns nil for any other request. An INVITE with ICE candidates and floor
// control but no session type only sets up a pre-established session (TS 24.379 8.2.1),
// and calls are made without one if that fails.
func attemptOf(req *sipmsg.Message) *attempt {
	has := func(text string) bool { return strings.Contains(req.Body, text) }
	if req.Method == sipmsg.MESSAGE && raisesAlert.MatchString(req.Body) {
		return &attempt{sent: time.Now(), alert: true}
	}
	if req.Method != sipmsg.INVITE || req.ToTag() != "" || has("a=candidate:") && has("m=application") && !has("session-type") {
		return nil
	}
	return &attempt{sent: time.Now()}
}

// observeCall takes each response to an attempt.
func (l *Link) observeCall(call *attempt, resp sipstack.Response) {
	switch status := resp.Status; {
	case resp.Local() && status == 408:
		l.callFailed(call, resp, "no answer")
	case resp.Local(): // the uplink's own state tells of that
	case status == 487 && !call.rang && !l.calls.outage.After(call.sent) && time.Since(call.sent) >= callerPatience*l.opt.Config.SIP.T1:
		l.callFailed(call, resp, "no answer")
	case status == 500, status == 502, status == 503,
		(status == 408 || status == 504) && !call.rang && !warning.Any(resp.Message): // or else it is the callee that is silent
		l.callFailed(call, resp, fmt.Sprint("status ", status))
	case call.alert && (l.calls.ofCalls || !resp.Success()): // its getting through does not show that calls do
	case status > 100 && status < 400, status == 480, status == 486, status == 600, status == 603: // from the far end
		l.probesMislead = l.probesMislead || l.proxies[l.current].unavailable
		call.rang, l.calls.through, l.calls.whose = true, time.Now(), callerOf(resp)
		l.setUnavailable(false)
		l.forgetFailedCalls()
	}
}

func callerOf(resp sipstack.Response) string {
	from, _ := sipmsg.ParseAddress(resp.Get("From"))
	return from.URI.Identity()
}

// speaksForAll reports whether the failures say what the next call can expect. Those of one
// LAN client alone do not, while another's get through.
func (l *Link) speaksForAll() bool {
	c := l.calls
	own, _ := sipmsg.ParseURI(l.opt.Config.Identity.PublicID)
	return c.caller == "" || c.caller == own.Identity() || c.caller == c.whose || time.Since(c.through) > faultLasts
}

func (l *Link) callFailed(call *attempt, resp sipstack.Response, how string) {
	caller, what := callerOf(resp), "emergency alert"
	if !call.alert {
		what, l.calls.ofCalls = "call", true
	}
	if l.calls.failures > 0 && caller != l.calls.caller {
		caller = ""
	}
	l.calls.caller, l.calls.at, l.calls.proxy = caller, time.Now(), l.path.Hop.Remote
	l.calls.explained = l.proxies[l.current].unavailable
	if resp.Status == 503 {
		l.callRefusedByProxy()
	}
	const remedy = "Tell the operator of the SIP core and the MCPTT server. This clears with the next call that gets through."
	// A warning is also enough while the Link turns to a proxy that may do better.
	impaired := health.Calls.Impaired("calls_failing", "The latest "+what+" has failed in the network, with "+how+".", remedy)
	l.calls.fault.Stop()
	if l.calls.failures++; l.calls.failures < failuresForFault || !l.speaksForAll() || l.skip.Pending() {
		l.opt.Health.Report(impaired)
		return
	}
	l.opt.Health.Report(health.Calls.Failed("calls_failing", strings.ToUpper(what[:1])+what[1:]+"s fail in the network, the latest with "+how+".", remedy))
	l.calls.fault = l.opt.Loop.After(faultLasts, func() { l.opt.Health.Report(impaired) })
}

// callRefusedByProxy follows a 503 (RFC 3263 4.3). Every client must register again at
// another proxy, so one such call, or one client's alone, only prompts a probe.
func (l *Link) callRefusedByProxy() {
	switch l.probesMislead = false; {
	case l.calls.failures%failuresForFault > 0 && len(l.proxies) > 1 && l.speaksForAll():
		l.Skip()
	case l.probe == nil && l.path.Up():
		l.sendProbe()
	}
}

// noteOutage says that the proxy in use is out of reach or out of service. That explains
// the calls that have failed there since a probe last could have shown it.
func (l *Link) noteOutage() {
	cfg, c := l.opt.Config, &l.calls
	c.outage = time.Now()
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
		l.calls.failures, l.calls.explained, l.calls.ofCalls = 0, false, false
		l.opt.Health.Report(health.Calls.Working("No call has failed since the core came back, or since one got through."))
	}
}
