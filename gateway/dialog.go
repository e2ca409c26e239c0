package gateway

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// maxDialogs bounds the forks of one INVITE.
const maxDialogs = 32

// maxLostProbes is how many probes in a row an end may leave unanswered.
const maxLostProbes = 2

// A dialog is one fork of a call. The gateway is no party to it, but knows
// enough to speak for either party to the other. Each array is indexed by side.
type dialog struct {
	call    *call
	tags    [2]string
	parties [2]string // as in From or To
	cseq    [2]uint32 // the highest that each has sent
	ends    anchor.Ends

	contact *contact // the client's
	target  string   // the far end's Contact
	route   []string // to it

	confirmed, ended bool

	unacked [2]*unacked // by the side that owes the ACK
	owedBye [2]string   // why the call has ended, for a side whose BYE waits for that ACK
	expiry  *loop.Timer
	expires time.Time // zero with no session timer
	lost    [2]int    // probes in a row that were not answered
}

// unacked is a 2xx to an INVITE that waits for its ACK.
type unacked struct {
	cseq  uint32
	first bool // it sets the dialog up
	timer *loop.Timer
}

func (d *dialog) live() bool { return d.confirmed && !d.ended }

// dialog returns the fork that a response to the INVITE belongs to. If there are
// too many to keep, it is one that has ended.
func (c *call) dialog(resp *sipmsg.Message) *dialog {
	callee := c.caller.Other()
	for _, d := range c.dialogs {
		if d.tags[callee] == resp.ToTag() {
			return d
		}
	}
	d := &dialog{call: c, contact: c.contact, target: c.target, route: c.route}
	// Only the tag is taken from the response, so the callee cannot change its identity.
	d.tags[c.caller], d.tags[callee] = sipmsg.Tag(c.from), strings.Clone(resp.ToTag())
	d.parties[c.caller], d.parties[callee] = c.from, c.to
	if d.tags[callee] != "" {
		d.parties[callee] += ";tag=" + d.tags[callee]
	}
	d.cseq[c.caller], d.ends[c.caller] = c.cseq, c.offer
	// Early dialogs get only half of the quota, so that a fork that answers is kept.
	if d.ended = len(c.dialogs) >= maxDialogs || resp.Provisional() && len(c.dialogs) >= maxDialogs/2; !d.ended {
		c.dialogs = append(c.dialogs, d)
	}
	return d
}

// retarget follows the Contact in a message from one side (RFC 3261 12.2).
func (d *dialog) retarget(m *sipmsg.Message, from side, client *contact) {
	if from == coreSide {
		d.target = cmp.Or(contactURI(m), d.target)
	} else if client != nil {
		d.contact = client
	}
}

// setRoute takes the route set from the core's response to a client's INVITE.
func (d *dialog) setRoute(resp *sipmsg.Message) {
	d.route = cloneAll(resp.List("Record-Route"))
	slices.Reverse(d.route)
}

// awaitACK ends the dialog unless one side acknowledges a 2xx (RFC 3261 13.3.1.4).
func (d *dialog) awaitACK(from side, cseq uint32, first bool) {
	d.acknowledged(from, cseq)
	g := d.call.g
	d.unacked[from] = &unacked{cseq, first, g.opt.Loop.After(g.endpoint.Timeout(), func() {
		if !d.ended {
			d.hangUp("the call was never acknowledged")
		}
		d.sendOwedBye(from)
	})}
}

// sendOwedBye reports whether there was one.
func (d *dialog) sendOwedBye(to side) bool {
	why := d.owedBye[to]
	if why != "" {
		d.owedBye[to] = ""
		d.unacked[to].timer.Stop()
		d.bye(to, why)
	}
	return why != ""
}

// acknowledged notes an ACK, and reports whether it was awaited.
func (d *dialog) acknowledged(from side, cseq uint32) bool {
	u := d.unacked[from]
	if u == nil || cseq < u.cseq {
		return false
	}
	u.timer.Stop()
	d.unacked[from] = nil
	return true
}

// refresh follows the session timer in a 2xx to an INVITE or UPDATE (RFC 4028).
func (d *dialog) refresh(resp *sipmsg.Message) {
	var at time.Time
	if interval, _ := sipmsg.Seconds(resp.Get("Session-Expires")); interval > 0 {
		at = time.Now().Add(interval)
	}
	d.expireAt(at)
}

func (d *dialog) expireAt(at time.Time) {
	d.expiry.Stop()
	if d.expires = at; !at.IsZero() {
		d.expiry = d.call.g.opt.Loop.After(time.Until(at), func() { d.hangUp("the session has expired") })
	}
}

func (d *dialog) end() {
	d.ended = true
	d.expiry.Stop()
	for from, u := range d.unacked {
		if u != nil && d.owedBye[from] == "" {
			u.timer.Stop()
		}
	}
	d.call.reconcile()
	d.call.save()
}

// hangUp sends each party the other's BYE. The caller's waits for its ACK, since a
// caller that has yet to see the 2xx would refuse the BYE, and then be in a call
// with nobody (RFC 3261 15).
func (d *dialog) hangUp(why string) {
	c := d.call
	c.g.opt.Log.Info("The gateway ends a call: "+why+".", "client", c.device.client.Name, "call_id", c.id)
	if u := d.unacked[c.caller]; u != nil && u.first {
		d.owedBye[c.caller] = why
	}
	d.end()
	for _, to := range []side{lanSide, coreSide} {
		if u := d.unacked[to.Other()]; u != nil {
			d.send(sipmsg.ACK, u.cseq, to)
		}
		if d.owedBye[to] == "" {
			d.bye(to, why)
		}
	}
}

func (d *dialog) bye(to side, why string) {
	d.cseq[to.Other()]++
	req := d.request(sipmsg.BYE, d.cseq[to.Other()], to)
	req.Add("Reason", "SIP;cause=480;text="+sipmsg.Quote(why))
	if g := d.call.g; to == coreSide {
		g.sendBye(pendingBye{req, time.Now()})
	} else if g.stillThere(d.call.device) {
		g.send(req, to, d.contact, nil)
	}
}

func (d *dialog) send(method string, cseq uint32, to side) {
	d.call.g.send(d.request(method, cseq, to), to, d.contact, nil)
}

// probe asks one party whether it still has the dialog. It repeats the other party's
// last CSeq, because that party will use the next one. The answer may therefore be a
// 500, which also shows that the dialog exists.
func (d *dialog) probe(to side) {
	d.call.g.send(d.request(sipmsg.OPTIONS, d.cseq[to.Other()], to), to, d.contact, func(resp sipstack.Response) {
		switch {
		case d.ended, resp.Provisional():
		case resp.Status == 481:
			d.hangUp("one end no longer has the call")
		case resp.Local() && to == coreSide: // coverage may come back
		case !resp.Local() && resp.Status != 408:
			d.lost[to] = 0
		default:
			if d.lost[to]++; d.lost[to] >= maxLostProbes {
				d.hangUp("one end no longer answers")
			}
		}
	})
}

// request returns a request to one party, as the other would send it.
func (d *dialog) request(method string, cseq uint32, to side) *sipmsg.Message {
	req := sipmsg.NewRequest(method, d.contact.uri.String())
	if to == coreSide {
		req.URI = cmp.Or(d.target, d.call.g.cfg.Core.PSI)
		req.Set("Route", d.route...)
	}
	req.Add("Max-Forwards", "70")
	req.Add("From", d.parties[to.Other()])
	req.Add("To", d.parties[to])
	req.Add("Call-ID", d.call.id)
	req.SetCSeq(cseq, method)
	return req
}
