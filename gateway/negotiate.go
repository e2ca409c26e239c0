package gateway

import (
	"errors"
	"slices"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
)

// followCall applies a request to its call, which is that of d or a new one. It
// may refuse the request.
func (x *exchange) followCall(req *request, d *dialog) (refusal *sipmsg.Message) {
	switch method := req.Method; {
	case method == sipmsg.INVITE && req.ToTag() == "" && d == nil:
		return x.followInvite(req)
	case method == sipmsg.REFER && x.from == lanSide && (d == nil || d.ended):
		return x.followRefer(req, nil)
	case method == sipmsg.BYE && d != nil && d.ended:
		d.owedBye[x.from] = ""
		return nil
	case d == nil || d.ended:
		// Without a call there are no ports to put in an offer.
		if method == sipmsg.INVITE || req.ToTag() != "" && carriesOffers(method) && method != sipmsg.ACK &&
			req.body.Find(sdpedit.ContentType) != nil {
			return req.Refusal(481, "the gateway has no such call")
		}
		return nil
	}
	x.call = d.call
	cseq, _ := req.CSeq()
	d.cseq[x.from] = max(d.cseq[x.from], cseq)
	switch {
	case req.Method == sipmsg.BYE:
		x.followBye(d)
	case req.Method == sipmsg.ACK:
		return x.followACK(req, d)
	case req.Method == sipmsg.REFER && x.from == lanSide:
		return x.followRefer(req, d)
	case carriesOffers(req.Method):
		return x.followOffer(req, d)
	}
	return nil
}

// carriesOffers reports whether SDP in a request, or in its responses, is an
// offer or an answer (RFC 6337 2.2).
func carriesOffers(method string) bool {
	return method == sipmsg.INVITE || method == sipmsg.UPDATE || method == sipmsg.PRACK || method == sipmsg.ACK
}

func (x *exchange) followInvite(req *request) (refusal *sipmsg.Message) {
	if x.contact == nil {
		return req.Refusal(400, "the INVITE has no Contact")
	}
	if !req.emergency() {
		if refusal := x.g.admitCall(req, x.device, 1); refusal != nil {
			return refusal
		}
	}
	c := x.newCall(req)
	x.call = c
	offer, err := c.anchor(req.body, x.from)
	for errors.Is(err, anchor.ErrNoPorts) && c.emergency && x.g.preempt(nil) {
		offer, err = c.anchor(req.body, x.from)
	}
	if err != nil {
		refusal = x.sdpRefusal(req.Message, err)
	} else { // an emergency pre-empts another call only once its offer is known to be good
		refusal = x.g.admitCall(req, x.device, 0)
	}
	if refusal != nil {
		c.fail()
		return refusal
	}
	if c.emergency {
		c.logEmergency()
	}
	var ends anchor.Ends
	c.offer, ends[x.from] = offer, offer
	c.media.Connect(ends) // the caller must be ready for early media
	x.negotiate(&negotiation{call: c})
	return nil
}

// fail ends a call whose INVITE has failed, unless another fork is confirmed.
func (c *call) fail() {
	c.invite = nil
	c.reconcile()
	c.forget()
}

func (x *exchange) followBye(d *dialog) {
	d.end()
	x.follow = func(resp *sipmsg.Message) *sipmsg.Message {
		if resp.Success() {
			d.call.forget()
		} else if x.from == lanSide && resp.Status >= 408 && x.g.cutOff() { // the core has not heard it
			d.bye(coreSide, "the client has hung up")
		}
		return resp
	}
}

func (x *exchange) followACK(req *request, d *dialog) (refusal *sipmsg.Message) {
	x.negotiates = true
	answer, err := d.call.anchor(req.body, x.from)
	if answer == nil && err == nil && d.confirmed && d.ends[x.from] == nil { // the offer was in the 2xx
		err = errNoSDP
	}
	if err != nil {
		d.hangUp("the answer cannot be used: " + err.Error())
		d.sendOwedBye(x.from)
		x.g.noteUnsupported(x.device, sipmsg.INVITE, err)
		return req.Refusal(488, err.Error())
	}
	// An ACK that is sent again must not undo a later offer.
	if cseq, _ := req.CSeq(); d.acknowledged(x.from, cseq) && answer != nil {
		d.ends[x.from] = answer
		d.call.connect(d)
	}
	return nil
}

// followOffer takes a re-INVITE, an UPDATE or a PRACK.
func (x *exchange) followOffer(req *request, d *dialog) (refusal *sipmsg.Message) {
	c := d.call
	offer, err := c.anchor(req.body, x.from)
	if err != nil {
		return x.sdpRefusal(req.Message, err)
	}
	n := &negotiation{call: c, dialog: d, offer: offer, before: d.ends}
	// An emergency begins when it is asked for, but ends only once that is granted.
	n.raises, n.lowers = req.emergency() && !c.emergency, !req.emergency() && req.endsEmergency()
	c.setEmergency(c.emergency || n.raises)
	if req.Method == sipmsg.PRACK {
		n.apply(d, x.from, nil) // its SDP may be an answer, which applies at once
	} else {
		d.retarget(req.Message, x.from, x.contact)
	}
	x.negotiate(n)
	return nil
}

// A negotiation follows the responses to a request that can carry an offer.
// Media keeps to the old addresses until the offer is answered, and goes back to
// them if the request fails (RFC 3264 8.3.1, RFC 6141).
type negotiation struct {
	x      *exchange
	call   *call
	dialog *dialog // nil for the call's first INVITE

	offer   []sdpedit.Media // until it is applied
	before  anchor.Ends
	changed bool

	raises, lowers bool // the request starts, or ends, the call's emergency

	// For each fork, what its responses have already brought about. One that is
	// repeated must not undo a later offer.
	answers   map[*dialog][]sdpedit.Media
	accepted  map[*dialog]bool
	uncarried map[*dialog]error // why its early answer would leave the call with no voice
}

func (x *exchange) negotiate(n *negotiation) {
	n.x, n.answers, n.accepted = x, map[*dialog][]sdpedit.Media{}, map[*dialog]bool{}
	n.uncarried = map[*dialog]error{}
	x.follow, x.negotiates = n.response, true
}

func (n *negotiation) response(resp *sipmsg.Message) *sipmsg.Message {
	if resp.Status >= 300 {
		n.fail(resp)
		return resp
	}
	c, d, responder := n.call, n.dialog, n.x.from.Other()
	if d == nil {
		d = c.dialog(resp)
		if responder == coreSide && !d.confirmed {
			d.setRoute(resp)
		}
	}
	if !n.accepted[d] {
		d.retarget(resp, responder, n.x.contact)
	}
	if n.dialog == nil && !d.confirmed && (d.ended || c.ended) {
		return n.discard(d, resp, errors.New("the call has ended"))
	}

	b, err := c.g.openBody(resp)
	var answer []sdpedit.Media
	if err == nil {
		answer, err = n.anchor(d, b, resp.Success())
	}
	if err != nil {
		c.g.counters.Malformed++
		return n.discard(d, resp, err)
	}
	resp.Body = b.String()
	if n.accepted[d] || d.ended {
		return resp
	}
	if resp.Success() {
		n.accept(d, resp)
	}
	if slices.Equal(answer, n.answers[d]) {
		answer = nil
	}
	if answer != nil || resp.Success() {
		n.apply(d, n.x.from, answer)
	}
	return resp
}

// anchor takes the body of a fork's response.
func (n *negotiation) anchor(d *dialog, b body, final bool) ([]sdpedit.Media, error) {
	responder := n.x.from.Other()
	if final {
		answer, err := n.call.anchor(b, responder)
		if answer == nil && err == nil && slices.Equal(d.ends[responder], n.answers[d]) { // or else an UPDATE has replaced it
			err = n.uncarried[d]
		}
		if answer == nil && err == nil && n.dialog == nil && d.ends[responder] == nil {
			err = errNoSDP
		}
		return answer, err
	}
	answer, uncarried, err := n.call.anchorEarly(b, responder)
	if answer != nil {
		n.uncarried[d] = uncarried
	}
	return answer, err
}

func (n *negotiation) accept(d *dialog, resp *sipmsg.Message) {
	n.accepted[d] = true
	cseq, method := resp.CSeq()
	if n.dialog == nil {
		d.confirmed, n.call.invite = true, nil
	}
	if n.lowers {
		n.call.setEmergency(false)
	}
	if method == sipmsg.INVITE {
		d.awaitACK(n.x.from, cseq, n.dialog == nil)
	}
	if method != sipmsg.PRACK && d.confirmed {
		d.refresh(resp)
	}
}

// apply puts the offer into force, and the answer if there is one.
func (n *negotiation) apply(d *dialog, offerer side, answer []sdpedit.Media) {
	if n.offer != nil {
		d.ends[offerer], n.offer, n.changed = n.offer, nil, true
	}
	if answer != nil {
		d.ends[offerer.Other()], n.answers[d], n.changed = answer, answer, true
	}
	n.call.connect(d)
}

func (n *negotiation) fail(resp *sipmsg.Message) {
	if n.raises {
		n.call.setEmergency(false)
	}
	_, method := resp.CSeq()
	switch d := n.dialog; {
	case d == nil:
		n.call.fail()
	case d.ended:
	case resp.Status == 481 && method != sipmsg.PRACK:
		d.end()
	case n.changed:
		d.ends = n.before
		n.call.connect(d)
	}
}

// discard deals with a response that cannot be passed on, and returns what the
// requester gets in its place. A dialog that it sets up must not be left open.
func (n *negotiation) discard(d *dialog, resp *sipmsg.Message, cause error) *sipmsg.Message {
	if resp.Provisional() || len(n.accepted) >= 2*maxDialogs { // so many forks are a flood, and get no answer
		return nil
	}
	responder, why := n.x.from.Other(), "the answer cannot be used: "+cause.Error()
	if errors.Is(cause, errNoMedia) {
		why = errNoMedia.Error()
	}
	cseq, method := resp.CSeq()
	if n.call.g.noteUnsupported(n.call.device, method, cause); method == sipmsg.INVITE {
		d.send(sipmsg.ACK, cseq, responder)
	}
	if n.accepted[d] {
		return nil
	}
	n.accepted[d] = true
	switch {
	case n.dialog == nil:
		d.ended = true
		d.bye(responder, why)
		n.call.fail()
	case !d.ended:
		d.hangUp(why)
	}
	return resp.Refusal(488, why)
}
