package sim

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/media"
)

const byePatience = 2 * time.Second // short, since Close waits for it

// A link is a dialog with one client, and its media. One made on demand carries
// one call and ends with it; a pre-established session carries one after another.
type link struct {
	user    *subscriber
	leg     *media.Leg
	dialog  *agent.Dialog
	contact agent.Header
	session body.Session // as last sent
	party   *participant // in the call that it carries, if any
	up      bool         // from its 200 to its end
	strayed bool

	invites  turn // its INVITE transactions, either way
	offering bool // a re-INVITE of the system's is under way

	interval  time.Duration // of the session timer; 0 for none
	refreshes bool          // the system does, and not the client
	timer     *time.Timer

	identity string      // the user part of a pre-established session's URI
	controls []control   // not yet acknowledged; only the first has been sent
	repeat   *time.Timer // of the first
}

func (l *link) isPreEstablished() bool { return l.identity != "" }

func (s *System) newLink(u *subscriber, identity string, peer agent.Hop) (*link, error) {
	leg, err := media.Open(s.config.Network, netip.AddrPortFrom(s.Addr().Addr(), 0))
	if err != nil {
		return nil, err
	}
	l := &link{user: u, leg: leg, contact: s.contact(identity, peer, agent.FeatureTags+";isfocus"), session: leg.Local()}
	l.session.Queueing = true
	return l, nil
}

// answeringLink returns the link that a 200 to an INVITE will bring up.
func (s *System) answeringLink(req callRequest, identity string) (*link, *agent.StatusError) {
	l, err := s.newLink(req.caller, identity, req.Hop())
	if err != nil {
		return nil, refusal(sip.StatusInternalServerError, err.Error())
	}
	if l.dialog, err = req.OpenDialog(s.inDialog(l)); err != nil {
		l.leg.Close()
		return nil, refusal(sip.StatusBadRequest, err.Error())
	}
	l.leg.SetPeer(req.offer)
	l.session = l.session.Answering(req.offer)
	return l, nil
}

func (s *System) bringUp(l *link) {
	l.up = true
	s.startMedia(l)
}

// accept answers an INVITE or UPDATE with the link's session.
func (s *System) accept(l *link, r *agent.Request, more body.Parts, headers ...agent.Header) {
	parts := append(body.Parts{l.session.Part()}, more...)
	headers = slices.Concat(headers, s.grantInterval(l, r), []agent.Header{l.contact, allow})
	// It waits for no turn, but a re-INVITE of the system's waits for its ACK.
	acknowledged := make(turn)
	s.inTurn(&l.invites, func() { <-acknowledged })
	s.work.Go(func() {
		defer close(acknowledged)
		if err := l.dialog.Accept(s.ctx, r, parts, headers...); err != nil {
			s.locked(func() { s.drop(l, "no ACK came", true) })
		}
	})
}

// inDialog handles the requests in a link's dialog.
func (s *System) inDialog(l *link) agent.Handler {
	return s.serve(func(r *agent.Request) *agent.StatusError {
		switch r.Method {
		case sip.BYE:
			r.Reply(sip.StatusOK)
			s.drop(l, "hung up", false)
		case sip.OPTIONS:
			r.Reply(sip.StatusOK, allow)
		case sip.INVITE, sip.UPDATE:
			return s.renegotiate(l, r)
		default:
			return refusal(sip.StatusMethodNotAllowed, "the method is not simulated", allow)
		}
		return nil
	})
}

// drop ends a link, and its part in any call.
func (s *System) drop(l *link, reason string, sendBye bool) {
	if p := l.party; p != nil {
		s.remove(p, reason, sendBye && !l.isPreEstablished())
		s.review(p.call)
	}
	if l.user.preEstablished == l {
		l.user.preEstablished = nil
		s.config.Observe(Released{l.user.Name, reason})
		s.closeLink(l, sendBye)
	}
}

func (s *System) closeLink(l *link, sendBye bool) {
	sendBye = sendBye && l.up
	l.up, l.controls = false, nil
	s.setInterval(l, 0, false)
	s.work.Go(func() {
		l.leg.Close() // waits for readers, which may be waiting for the mutex
		if sendBye {
			bye(l.dialog, nil)
		}
		l.dialog.Close()
	})
}

func bye(dialog *agent.Dialog, parts body.Parts) {
	ctx, cancel := context.WithTimeout(context.Background(), byePatience)
	defer cancel()
	_, _ = dialog.Send(ctx, sip.BYE, parts) // the call is over whatever the answer
}
