package gateway

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// A client cannot tell that the core's NOTIFYs no longer reach it, as after a change of
// the uplink's address. So the gateway knows enough of each subscription to end it.

const (
	// All devices share sharedSubscriptions. Each may have its part of that, within these two.
	sharedSubscriptions, ownSubscriptions, maxSubscriptions = 4096, 8, 128
	// maxSubscriptionSize bounds the text that is kept of one.
	maxSubscriptionSize = 1024
	// lastCSeq is higher than that of any NOTIFY that an earlier run has passed on (RFC 3261 8.1.1.5).
	lastCSeq = 1<<31 - 1
)

// A subscription is a client's (RFC 6665).
type subscription struct {
	callID, event string
	parties       [2]string    // as in From or To, by side
	hop           sipstack.Hop // the way to the core when it was made
	expires       time.Time    // zero if not known
	contact       *contact
	cseq          uint32 // for the gateway's own NOTIFY
	ending        bool   // that is on its way
}

// followSubscription learns from the final response to a client's SUBSCRIBE, or to the
// core's NOTIFY.
func (x *exchange) followSubscription(req *sipmsg.Message) {
	event, state := strings.Clone(req.Get("Event")), strings.Clone(req.Get("Subscription-State"))
	if x.contact == nil || event == "" || eventOf(req) == "refer" || x.from == coreSide && req.ToTag() == "" {
		return
	}
	if x.from == coreSide {
		x.device.noteNotify(req)
	}
	hop := x.g.path.Hop
	x.follow = func(resp *sipmsg.Message) *sipmsg.Message {
		s := &subscription{callID: strings.Clone(resp.CallID()), event: event, hop: hop, contact: x.contact, cseq: 1}
		s.parties[x.from], s.parties[x.from.Other()] = strings.Clone(resp.Get("From")), strings.Clone(resp.Get("To"))
		value, params := sipmsg.CutParams(state)
		granted, stated := sipmsg.Seconds(cmp.Or(params.Text("expires"), resp.Get("Expires")))
		if stated {
			s.expires = time.Now().Add(granted)
		}
		if cseq, _ := resp.CSeq(); x.from == coreSide {
			s.cseq = cseq + 1
		}
		switch {
		case resp.Status == 481, strings.EqualFold(value, "terminated"), resp.Success() && stated && granted == 0:
			x.g.forgetSubscription(x.device, s)
		case resp.Success():
			x.g.keepSubscription(x.device, s)
		case x.from == lanSide && x.g.tooEarly(x.device, resp.Status):
			return x.g.withRetryAfter(resp.Refusal(503, "the client has yet to register again"))
		}
		return resp
	}
}

// noteNotify keeps the CSeq of a NOTIFY, which is spent whether or not the client accepts it.
func (dev *device) noteNotify(req *sipmsg.Message) {
	cseq, _ := req.CSeq()
	if i := slices.IndexFunc(dev.subscriptions, (&subscription{callID: req.CallID(), parties: [2]string{lanSide: req.Get("To")}}).same); i >= 0 {
		dev.subscriptions[i].cseq = max(dev.subscriptions[i].cseq, cseq+1)
	}
}

func (s *subscription) same(other *subscription) bool {
	return s.callID == other.callID && sipmsg.Tag(s.parties[lanSide]) == sipmsg.Tag(other.parties[lanSide])
}

func (s *subscription) expired() bool { return !s.expires.IsZero() && time.Now().After(s.expires) }

func (g *Gateway) keepSubscription(dev *device, s *subscription) {
	if g.devices[dev.key()] != dev || len(s.callID)+len(s.event)+len(s.parties[0])+len(s.parties[1]) > maxSubscriptionSize {
		return
	}
	if i := slices.IndexFunc(dev.subscriptions, s.same); i >= 0 {
		old := dev.subscriptions[i]
		if old.cseq == lastCSeq && s.cseq > 1 {
			old.cseq = 0
		}
		// A NOTIFY comes with each change of state, and the record need not follow those.
		changed := old.contact != s.contact || s.expires.Sub(old.expires) > time.Minute
		old.contact, old.cseq, old.expires = s.contact, max(old.cseq, s.cseq), cmp.Or(s.expires, old.expires)
		if changed {
			g.saveDevice(dev)
		}
		return
	}
	limit := min(max(sharedSubscriptions/len(g.devices), ownSubscriptions), maxSubscriptions)
	live := slices.DeleteFunc(dev.subscriptions, (*subscription).expired)
	dev.subscriptions = append(slices.Delete(live, 0, max(0, len(live)+1-limit)), s)
	g.saveDevice(dev)
}

func (g *Gateway) forgetSubscription(dev *device, s *subscription) {
	if i := slices.IndexFunc(dev.subscriptions, s.same); i >= 0 && g.devices[dev.key()] == dev {
		dev.subscriptions = slices.Delete(dev.subscriptions, i, i+1)
		g.saveDevice(dev)
	}
}

// giveUpSubscriptions counts every subscription as one that was made by another way.
func (g *Gateway) giveUpSubscriptions() {
	for _, dev := range g.devices {
		for _, s := range dev.subscriptions {
			s.hop = sipstack.Hop{}
		}
	}
}

// deadSubscriptions returns those of a device that were made by another way to the core.
func (g *Gateway) deadSubscriptions(dev *device) (dead []*subscription) {
	for _, s := range dev.subscriptions {
		if s.hop != g.path.Hop && !s.ending && !s.expired() {
			dead = append(dead, s)
		}
	}
	return dead
}

// endDeadSubscriptions ends each with the reason that has a client subscribe again at
// once (RFC 6665 4.1.3), and reports whether there was any. One whose client cannot be
// reached is kept, for when that registers.
func (g *Gateway) endDeadSubscriptions(dev *device) bool {
	dead := g.deadSubscriptions(dev)
	for _, s := range dead {
		s.ending = true
		req := sipmsg.NewRequest(sipmsg.NOTIFY, s.contact.uri.String())
		req.Add("Max-Forwards", "70")
		req.Add("From", s.parties[coreSide])
		req.Add("To", s.parties[lanSide])
		req.Add("Call-ID", s.callID)
		req.SetCSeq(s.cseq, sipmsg.NOTIFY)
		req.Add("Contact", g.recordRoute(g.hopTo(s.contact)))
		req.Add("Event", s.event)
		req.Add("Subscription-State", "terminated;reason=deactivated")
		g.send(req, lanSide, s.contact, func(resp sipstack.Response) {
			if s.ending = resp.Provisional(); !s.ending && !resp.Local() {
				g.forgetSubscription(dev.current(), s)
			}
		})
	}
	return dead != nil
}
