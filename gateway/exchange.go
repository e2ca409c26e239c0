package gateway

import (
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
		refusal = edit(req)
	}
	if refusal != nil {
		x.in.Reject(refusal)
		return
	}
	if x.from == lanSide {
		req.Delete("Via")
		if !x.negotiates && !x.g.framed(x.device.addr) {
			x.g.hideLAN(req.body)
		}
	}
	req.Body = req.body.String()
	x.g.counters.Relayed++
	x.out = x.g.send(req.Message, x.from.Other(), x.contact, x.relayResponse)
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

// send sends a request to the core, or to a contact on the LAN.
func (g *Gateway) send(req *sipmsg.Message, to side, c *contact, onResponse func(sipstack.Response)) *sipstack.ClientTx {
	if to == coreSide {
		return g.opt.Core.Send(req, onResponse)
	}
	return g.endpoint.Send(req, g.hopTo(c), onResponse)
}

func (x *exchange) relayResponse(r sipstack.Response) {
	resp := r.Message
	switch {
	case resp.Status == 100:
		return // it is for one hop only
	case r.Local() && x.cancelled:
		resp = resp.Response(487)
	case x.from == coreSide:
		resp = x.rewriteResponse(r)
		if (!x.negotiates || resp.Status >= 300) && !x.g.framed(x.device.addr) {
			x.g.hideLANIn(resp)
		}
	}
	if x.from == lanSide && (resp.Status == 401 || resp.Status == 407) && !x.in.Answered() {
		x.g.policy.ExpectRetry(x.device.client, x.in.Request, x.device.addr)
	}
	if x.follow != nil {
		if resp = x.follow(resp); resp == nil {
			return
		}
	}
	if x.from == lanSide {
		x.routeResponse(resp)
	}
	x.in.Respond(resp)
	if x.negotiates {
		x.call.save()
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
