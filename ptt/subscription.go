package ptt

import (
	"strings"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/pidf"
)

// A subscription follows the user's presence at the server (9.2.1.3, RFC 6665).
// Whenever it ends, it begins again.
type subscription struct {
	c      *Client
	parts  []mimebody.Part
	notify func(content)

	dialog   dialog
	attempt  *attempt
	next     *loop.Timer
	failures int
}

func (c *Client) subscribe(notify func(content), parts ...mimebody.Part) *subscription {
	s := &subscription{c: c, parts: parts, notify: notify}
	s.begin()
	return s
}

func (s *subscription) begin() {
	s.dialog = dialog{series: newSeries()}
	s.c.subscriptions[s.dialog.callID] = s
	req := s.c.newServiceRequest(s.dialog.series, sipmsg.SUBSCRIBE, s.c.cfg.Identity.PublicID)
	mimebody.Attach(req, s.parts...)
	s.send(req)
}

func (s *subscription) send(req *sipmsg.Message) {
	req.Add("Contact", s.c.contact().String())
	req.Add("Event", "presence")
	req.Add("Expires", forever)
	req.Add("Accept", pidf.ContentType)
	s.attempt = s.c.send(s.dialog.series, req, func(resp sipstack.Response) {
		if s.attempt = nil; !resp.Success() {
			s.beginLater()
			return
		}
		if s.dialog.remote == "" {
			s.dialog = dialogFrom(s.dialog.series, resp.Message, s.c.cfg.Core.PSI)
		}
		s.refreshWithin(resp.Get("Expires"))
	})
}

func (s *subscription) refreshWithin(seconds string) {
	if granted, _ := sipmsg.Seconds(seconds); granted > 0 && s.dialog.remote != "" {
		s.next.Stop()
		s.next = s.c.opt.Loop.After(refreshAfter(granted), func() {
			s.failures = 0
			s.send(s.dialog.request(sipmsg.SUBSCRIBE))
		})
	}
}

func (s *subscription) beginLater() {
	s.stop()
	s.next = s.c.opt.Loop.After(s.c.backOff(&s.failures), s.begin)
}

// stop forgets the subscription. The server learns of that from the 481 to its
// next NOTIFY. A nil subscription needs no stopping.
func (s *subscription) stop() {
	if s != nil {
		s.attempt.abandon()
		s.next.Stop()
		delete(s.c.subscriptions, s.dialog.callID)
	}
}

func (s *subscription) notified(tx *sipstack.ServerTx, body content) {
	req := tx.Request
	state, params := sipmsg.CutParams(req.Get("Subscription-State"))
	cseq, _ := req.CSeq()
	tx.Respond(req.Response(200))
	if cseq >= s.dialog.remoteCSeq {
		s.dialog.remoteCSeq = cseq
		s.notify(body)
	}
	if expires, _ := params.Get("expires"); strings.EqualFold(state, "terminated") {
		s.beginLater()
	} else {
		s.refreshWithin(expires)
	}
}
