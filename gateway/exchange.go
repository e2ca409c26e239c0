package gateway

import (
	"errors"
	"strconv"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// An exchange is one request on its way through the gateway, and its responses
// on their way back.
type exchange struct {
	g       *Gateway
	from    side
	device  *device
	contact *contact // the client's: where the request goes, or the one that it gave last

	in   *sipstack.ServerTx
	out  *sipstack.ClientTx
	call *call // that it belongs to, if any

	makesDialog bool
	recordRoute []string // as the request came
	cancelled   bool

	// follow, if set, sees each response. It returns the one to pass on, or nil.
	follow func(*sipmsg.Message) *sipmsg.Message
	// emergency, if set, takes the final status of a request that is about one.
	emergency func(status int)
	// negotiates says that follow anchors the SDP of each 1xx and 2xx.
	negotiates bool
}

// relay forwards a copy of the request as edit leaves it, unless edit returns the
// gateway's own response.
func (x *exchange) relay(edit func(*request) *sipmsg.Message) {
	req, refusal := x.g.open(x.in.Request)
	if refusal == nil {
		x.makesDialog = makesDialog(req.Message)
		x.recordRoute = cloneAll(req.Values("Record-Route"))
		x.emergency = x.followEmergency(req)
		if refusal = x.refuseUnsupported(req); refusal == nil {
			refusal = edit(req)
		}
	}
	if refusal != nil {
		x.noteOutcome(refusal)
		x.in.Reject(refusal)
		return
	}
	withholdOffers(req.Message)
	if x.from == lanSide {
		req.Delete("Via")
		if !x.negotiates && !x.g.framed(x.device.addr) {
			x.g.hideLAN(req.body)
		}
	}
	req.Body = req.body.String()
	x.g.counters.Relayed++
	x.out = x.g.send(req.Message, x.from.Other(), x.contact, x.relayResponse)
	if x.from == lanSide && x.g.path.Dead && req.ToTag() == "" && !req.emergency() {
		x.giveUpSoon()
	}
	if x.from == lanSide && req.Method != sipmsg.ACK && req.Method != sipmsg.BYE {
		x.g.unanswered[x] = req.emergency() || req.Method == sipmsg.INVITE && req.ToTag() != ""
	}
	if req.Method != sipmsg.ACK || req.Body != "" {
		x.call.save()
	}
	if req.Method == sipmsg.INVITE {
		x.in.Respond(x.in.Request.Response(100))
		x.in.OnCancel = func(cancel *sipmsg.Message) {
			x.cancelled = true
			x.out.Cancel(cancel.Values("Reason")...)
		}
	}
}

// giveUpSoon spares a client half a minute of silence from a core that is known not to
// answer. The request still has the time to find that the core is back.
func (x *exchange) giveUpSoon() {
	g, out := x.g, x.out
	g.opt.Loop.After(4*g.cfg.SIP.T1, func() {
		if g.cutOff() {
			out.GiveUp(errors.New("the SIP core does not answer the gateway"))
		}
	})
}

// carrierLost answers a client's request with 503. One that is patient first waits to see
// whether the carrier comes straight back.
func (x *exchange) carrierLost(patient bool) {
	g := x.g
	if patient {
		g.opt.Loop.After(4*g.cfg.SIP.T1, func() {
			if _, waits := g.unanswered[x]; waits && g.path.NoCarrier {
				x.carrierLost(false)
			}
		})
		return
	}
	delete(g.unanswered, x)
	if c := x.call; c != nil && c.invite == x { // after a 100 it must be cancelled
		x.out.GiveUp(errors.New(noCarrier))
		c.refuse(g.withRetryAfter(x.in.Request.Refusal(503, noCarrier)))
		c.reconcile()
	} else {
		x.out.Fail(errors.New(noCarrier))
	}
}

// send sends a request to the core, or to a contact on the LAN.
func (g *Gateway) send(req *sipmsg.Message, to side, c *contact, onResponse func(sipstack.Response)) *sipstack.ClientTx {
	if to == coreSide {
		req.RouteStrictly()
		return g.opt.Core.Send(req, onResponse)
	}
	tx := g.endpoint.Send(req, g.hopTo(c), onResponse)
	tx.Reroute = func() sipstack.Hop { return g.hopTo(c) }
	return tx
}

func (x *exchange) noteOutcome(resp *sipmsg.Message) {
	if x.emergency != nil && !resp.Provisional() {
		x.emergency(resp.Status)
		x.emergency = nil
	}
}

func (x *exchange) relayResponse(r sipstack.Response) {
	resp := r.Message
	x.device = x.device.current()
	if resp.Status == 100 {
		return // it is for one hop only
	}
	delete(x.g.unanswered, x)
	switch {
	case r.Local() && x.cancelled:
		resp = resp.Response(487)
	case r.Local() && resp.Status == 503 && x.from == lanSide:
		resp = x.g.withRetryAfter(resp)
	case x.from == coreSide:
		resp = x.rewriteResponse(r)
		if (!x.negotiates || resp.Status >= 300) && !x.g.framed(x.device.addr) {
			x.g.hideLANIn(resp)
		}
	}
	if x.from == lanSide && (resp.Status == 401 || resp.Status == 407) && !x.in.Answered() {
		x.g.policy.ExpectRetry(x.device.client, x.in.Request, x.device.addr)
	}
	if x.from == lanSide && resp.Status >= 400 {
		x.g.requestFailed(x.device, resp)
	}
	if x.follow != nil {
		if resp = x.follow(resp); resp == nil {
			return
		}
	}
	if _, method := resp.CSeq(); x.from == lanSide && method != sipmsg.REGISTER { // followRegistration has restored that
		x.routeResponse(resp)
		x.restoreResponse(resp)
	}
	x.followUnsupported(resp)
	x.noteOutcome(resp)
	withholdOffers(resp)
	x.in.Respond(resp)
	if x.negotiates {
		x.call.save()
	}
}

func (x *exchange) restoreResponse(resp *sipmsg.Message) {
	var b body
	if resp.Body != "" && x.g.contactIn(resp.Body) != nil {
		b, _ = x.g.openBody(resp) // what cannot be opened passes as it is
	}
	if x.restoreContacts(resp, b); b.Part != nil {
		resp.Body = b.String()
	}
}

// makesDialog reports whether a request can set a route set. A NOTIFY can, by
// overtaking the answer to its SUBSCRIBE (RFC 6665 4.4.1).
func makesDialog(req *sipmsg.Message) bool {
	switch req.Method {
	case sipmsg.INVITE, sipmsg.SUBSCRIBE, sipmsg.REFER:
		return req.ToTag() == ""
	}
	return req.Method == sipmsg.NOTIFY
}

// countHop lowers Max-Forwards, or refuses the request (RFC 3261 16.3).
func countHop(req *sipmsg.Message) (refusal *sipmsg.Message) {
	const name = "Max-Forwards"
	switch left, err := strconv.ParseUint(req.Get(name), 10, 16); {
	case !req.Has(name):
		req.Add(name, "70")
	case err != nil:
		return req.Refusal(400, name+" is not a number")
	case left == 0:
		return req.Refusal(483, name+" is 0")
	default:
		req.Set(name, strconv.FormatUint(left-1, 10))
	}
	return nil
}

// overLimit refuses a request that is past the limit which why names.
func (g *Gateway) overLimit(req *sipmsg.Message, status int, why string) *sipmsg.Message {
	g.counters.OverLimit++
	resp := req.Refusal(status, why)
	if status == 503 {
		resp.Add("Retry-After", "1")
	}
	return resp
}

// cloneAll copies strings out of their message, so that they do not keep it in memory.
func cloneAll(values []string) []string {
	for i, value := range values {
		values[i] = strings.Clone(value)
	}
	return values
}
