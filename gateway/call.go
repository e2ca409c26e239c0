package gateway

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
)

// A call is one INVITE to or from a client, and the dialogs that come of it. It
// lives while the INVITE is unanswered or any of them is confirmed.
type call struct {
	g       *Gateway
	id      string
	device  *device
	contact *contact // of the INVITE
	caller  side

	// From the INVITE.
	from   string // with its tag
	to     string
	cseq   uint32
	offer  []sdpedit.Media
	target string   // if the core sent it: its Contact
	route  []string // and its Record-Route

	peer      string
	emergency bool
	began     time.Time
	home      netip.Addr // its device's address then
	displaced time.Time  // since when another host has its device's address, or zero

	invite  *exchange // until its final response
	dialogs []*dialog
	active  *dialog // whose SDP the media follows
	media   *anchor.Session

	floor     floorView
	talkTimer *loop.Timer // runs while that has a talker

	record       string // its name in the journal, while it is there
	ended        bool
	timer        *loop.Timer // probes a live call, and forgets one that has ended
	releaseQuota func()      // set once it has ended
}

// admitCall refuses an INVITE if the device's calls, or all calls, would exceed their
// limit with more added. An emergency call pre-empts a normal one instead.
func (g *Gateway) admitCall(req *request, dev *device, more int) (refusal *sipmsg.Message) {
	if len(dev.calls)+more > g.cfg.Limits.CallsPerClient && (!req.emergency() || !g.preempt(dev)) {
		return g.overLimit(req.Message, 486, "the client has too many calls (limits.calls_per_client)")
	}
	if g.liveCalls+more > g.cfg.Limits.Calls && (!req.emergency() || !g.preempt(nil)) {
		return g.overLimit(req.Message, 503, "the gateway has too many calls (limits.calls)")
	}
	return nil
}

// newCall returns the call of an INVITE.
func (x *exchange) newCall(req *request) *call {
	g, dev := x.g, x.device
	c := &call{
		g: g, id: strings.Clone(req.CallID()), device: dev, contact: x.contact, caller: x.from,
		from: strings.Clone(req.Get("From")), to: strings.Clone(req.Get("To")), peer: strings.Clone(withoutPassword(peerOf(req, x.from))),
		emergency: req.emergency(), began: time.Now(), invite: x,
	}
	c.cseq, _ = req.CSeq()
	if x.from == coreSide {
		c.target, c.route = contactURI(req.Message), x.recordRoute
	}
	c.media = g.media.NewSession(
		anchor.Interface{
			Ifindex: g.lan.Index, Addr: g.hopTo(x.contact).Local,
			Trusted: []netip.Prefix{netip.PrefixFrom(dev.addr, dev.addr.BitLen())},
		},
		anchor.Interface{Ifindex: g.path.Ifindex, Addr: g.path.Hop.Local, Trusted: g.opt.Core.Trusted()},
		g.framed(dev.addr),
	)
	g.addCall(c)
	return c
}

func (g *Gateway) addCall(c *call) {
	g.calls[c.id] = append(g.calls[c.id], c)
	g.liveCalls++
	g.observer.calls[c.media] = c
	c.device.calls[c], c.home = true, c.device.addr
	if c.watchSilence(); c.device.client.MAC != nil {
		c.watchAddress()
	}
}

// peerOf returns the group or user at the far end. In MCPTT the headers name
// only the server.
func peerOf(req *request, from side) string {
	info := req.body.info
	if from == lanSide {
		return cmp.Or(info.Text(mcpttinfo.RequestURI), identityOf(req.Get("To")))
	}
	return cmp.Or(info.Text(mcpttinfo.CallingGroup), info.Text(mcpttinfo.CallingUser), identityOf(req.Get("From")))
}

// contactURI returns the target that a message from the core sets, or "".
func contactURI(m *sipmsg.Message) string {
	a, err := sipmsg.ParseAddress(m.Get("Contact"))
	if err != nil {
		return ""
	}
	return a.URI.String()
}

// preempt ends the normal call that has been silent longest, of one device or,
// with nil, of any. It reports whether there was one.
func (g *Gateway) preempt(of *device) bool {
	var idlest *call
	var longest time.Duration
	for _, c := range g.allCalls() {
		if c.emergency || of != nil && c.device != of {
			continue
		}
		if silence := c.media.Silence(); idlest == nil || slices.Min(silence[:]) > longest {
			idlest, longest = c, slices.Min(silence[:])
		}
	}
	if idlest != nil {
		idlest.hangUp("an emergency call needs its place")
	}
	return idlest != nil
}

// allCalls returns the calls that have not ended, oldest first.
func (g *Gateway) allCalls() []*call {
	var calls []*call
	for _, dev := range g.devices {
		for c := range dev.calls {
			calls = append(calls, c)
		}
	}
	slices.SortFunc(calls, func(a, b *call) int { return a.began.Compare(b.began) })
	return calls
}

// findDialog returns the dialog of a request from one side. When one client
// calls another, both calls have the same Call-ID and tags, and differ in which
// side the caller is on.
//
// A peer may have no tag (RFC 3261 12.1.2), and some leave the other's out of an ACK.
func (g *Gateway) findDialog(req *sipmsg.Message, from side, match func(*call) bool) *dialog {
	calls := g.calls[req.CallID()]
	if calls == nil {
		return nil
	}
	var tags [2]string
	tags[from], tags[from.Other()] = req.FromTag(), req.ToTag()
	has := func(d *dialog) bool {
		switch {
		case req.ToTag() != "":
			return d.tags == tags
		case req.Method == sipmsg.ACK:
			return d.confirmed && d.tags[from] == tags[from] && (d.tags == tags || d.unacked[from] != nil)
		}
		return d.live() && d.tags == tags
	}
	for _, c := range slices.Backward(calls) {
		if i := slices.IndexFunc(c.dialogs, has); i >= 0 && match(c) {
			return c.dialogs[i]
		}
	}
	return nil
}

// connect makes the media follow d, unless it follows another dialog that is
// confirmed. So the caller hears the latest early answer, and then the first fork to
// send a 2xx.
func (c *call) connect(d *dialog) {
	if c.active == nil || !c.active.live() {
		c.active = d
	}
	if c.active != d {
		return
	}
	ends := d.ends
	if !c.displaced.IsZero() {
		ends[lanSide] = make([]sdpedit.Media, len(ends[lanSide]))
	}
	c.media.Connect(ends)
}

// reconcile ends the call if neither its INVITE nor a confirmed dialog is left.
// Otherwise it makes the media follow a confirmed dialog, if there is one.
func (c *call) reconcile() {
	if c.ended {
		return
	}
	if i := slices.IndexFunc(c.dialogs, (*dialog).live); i >= 0 {
		if c.active == nil || !c.active.live() {
			c.connect(c.dialogs[i])
		}
		return
	}
	if c.invite != nil {
		return
	}
	c.ended = true
	c.talkTimer.Stop()
	c.media.Close()
	c.g.liveCalls--
	delete(c.g.observer.calls, c.media)
	delete(c.device.calls, c)
	// A BYE that is challenged, or crosses another, must still find the call.
	c.timer.Stop()
	c.timer = c.g.opt.Loop.After(c.g.endpoint.Timeout(), c.forget)
	cost := (1 + len(c.dialogs)) * (1024 + len(c.id) + len(c.from) + len(c.to) + len(c.peer))
	c.releaseQuota = c.g.policy.Quota().Keep(c.device.addr, cost, c.forget)
}

// forget drops a call that has ended.
func (c *call) forget() {
	if !c.ended {
		return
	}
	c.timer.Stop()
	c.releaseQuota()
	calls := c.g.calls
	if calls[c.id] = slices.DeleteFunc(calls[c.id], func(other *call) bool { return other == c }); len(calls[c.id]) == 0 {
		delete(calls, c.id)
	}
}

// refuse answers the call's INVITE in the callee's place, and cancels it there.
func (c *call) refuse(resp *sipmsg.Message) {
	x := c.invite
	c.invite = nil
	x.noteOutcome(resp)
	x.in.Respond(resp)
	x.out.Cancel()
}

// hangUp ends the call at both ends.
func (c *call) hangUp(why string) {
	if x := c.invite; x != nil {
		c.refuse(x.in.Request.Refusal(480, why))
	}
	for _, d := range c.dialogs {
		if d.live() {
			d.hangUp(why)
		}
	}
	c.reconcile()
}

// watchSilence finds calls that one end has abandoned. Long silence is normal in
// push-to-talk, so it does not end a call: it only prompts an OPTIONS to each end.
func (c *call) watchSilence() {
	period := c.g.cfg.Media.ProbeAfter
	c.timer = c.g.opt.Loop.After(period, func() {
		c.watchSilence()
		if silence := c.media.Silence(); slices.Max(silence[:]) < period || !c.checkAddress() {
			return
		}
		for _, d := range c.dialogs {
			if d.live() {
				d.probe(lanSide)
				d.probe(coreSide)
			}
		}
	})
}
