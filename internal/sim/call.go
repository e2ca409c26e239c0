package sim

import (
	"context"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/sim/agent"
	"mcpttgw/internal/sim/arbiter"
	"mcpttgw/internal/sim/body"
	"mcpttgw/internal/sim/media"
)

const (
	ringLimit   = 30 * time.Second // for an invited member to answer
	byePatience = 2 * time.Second  // short, since Close waits for it
)

// A call is an MCPTT session at the controlling function.
type call struct {
	group        *group
	originator   *subscriber
	codec        body.Codec              // the originator's; there is no transcoding
	participants map[string]*participant // by MCPTT ID, from the INVITE on
	floor        *arbiter.Arbiter
	timer        *time.Timer // runs to the floor's deadline
}

// A participant is one user's dialog and media in a call.
type participant struct {
	call    *call
	user    *subscriber
	leg     *media.Leg
	dialog  *agent.Dialog
	contact agent.Header
	session body.Session // as last sent

	answer func()             // set while a caller waits for its 200
	reject func()             // likewise
	cancel context.CancelFunc // set while a member is being invited
	joined bool

	forwarded, dropped int
	strayed            bool
}

// present reports whether p has not yet been removed from its call.
func (p *participant) present() bool { return p.call.participants[p.user.id] == p }

func (s *System) newCall(g *group, originator *subscriber, codec body.Codec) *call {
	return &call{
		group: g, originator: originator, codec: codec,
		participants: map[string]*participant{}, floor: arbiter.New(s.config.TalkLimit, rand.Uint32()),
	}
}

func (s *System) newParticipant(c *call, u *subscriber, peer agent.Hop) (*participant, error) {
	leg, err := media.Open(s.config.Network, netip.AddrPortFrom(s.Addr().Addr(), 0))
	if err != nil {
		return nil, err
	}
	contact := s.contact(c.group.Name, peer, agent.FeatureTags+";isfocus")
	return &participant{call: c, user: u, leg: leg, contact: contact, session: leg.Local()}, nil
}

// admit takes a caller's INVITE, and answers it once somebody else is in the call.
func (s *System) admit(c *call, r *agent.Request, u *subscriber, offer body.Session, headers ...agent.Header) *agent.StatusError {
	p, err := s.newParticipant(c, u, r.Hop())
	if err != nil {
		return refusal(sip.StatusInternalServerError, err.Error())
	}
	if p.dialog, err = r.OpenDialog(s.inCall(p)); err != nil {
		p.leg.Close()
		return refusal(sip.StatusBadRequest, err.Error())
	}
	r.Reply(sip.StatusTrying)
	p.leg.SetPeer(offer)
	p.session.ImplicitRequest = true
	p.session = p.session.Answering(offer)
	p.answer = func() { s.accept(p, r, headers...) }
	p.reject = func() { s.refuse(r, refusal(sip.StatusTemporarilyUnavailable, "no other affiliated member answered")) }
	cancelled := func() {
		if p.present() && !p.joined {
			p.reject = nil // sipgo sends the 487
			s.dismiss(p, "cancelled")
		}
	}
	if !r.OnCancel(func() { s.locked(cancelled) }) {
		p.leg.Close()
		p.dialog.Close()
		return refusal(sip.StatusRequestTerminated, "")
	}
	if old := c.participants[u.id]; old != nil {
		s.remove(old, "called again", true)
	}
	c.participants[u.id] = p
	s.connect(c)
	return nil
}

// connect answers the callers who wait, if they have anyone to talk to. That
// may be each other, when two call at once.
func (s *System) connect(c *call) {
	ready := slices.DeleteFunc(c.everyone(), func(p *participant) bool { return !p.joined && p.answer == nil })
	if len(ready) < 2 {
		return
	}
	for _, p := range ready {
		if !p.joined {
			s.join(p)
		}
	}
}

// accept answers an INVITE or UPDATE of p's with its session.
func (s *System) accept(p *participant, r *agent.Request, headers ...agent.Header) {
	parts := body.Parts{p.session.Part()}
	s.work.Go(func() {
		if err := p.dialog.Accept(s.ctx, r, parts, append(headers, p.contact, allow)...); err != nil {
			s.locked(func() { s.dismiss(p, "no ACK came") })
		}
	})
}

// invite calls a member's newest contact (TS 24.379 10.1.1.4.1.1).
func (s *System) invite(c *call, u *subscriber) {
	if c.participants[u.id] != nil {
		return
	}
	binding := u.bindings[len(u.bindings)-1]
	target := binding.contact.Address
	hop := s.agent.HopTo(target, binding.source)
	p, err := s.newParticipant(c, u, hop)
	if err != nil {
		s.config.Observe(NotReached{c.group.Name, u.Name, err.Error()})
		return
	}
	c.participants[u.id] = p
	p.session.Codec = c.codec
	p.dialog = s.agent.NewDialog(agent.Path{
		From: agent.URI(c.group.Name, s.config.Domain), To: agent.URI(u.Name, s.config.Domain), Target: target, Hop: hop,
	}, s.inCall(p))
	parts := body.Parts{p.session.Part(), body.Info{
		SessionType: body.Prearranged, RequestURI: u.id, CallingUser: c.originator.id, CallingGroup: c.group.id,
	}.Part()}
	headers := append(agent.AcceptMCPTT(), p.contact, allow,
		agent.Header{Name: "P-Asserted-Identity", Value: "<" + agent.ID(PSIUser, s.config.Domain) + ">"},
		agent.Header{Name: "P-Asserted-Service", Value: agent.ICSI},
		agent.Header{Name: "Answer-Mode", Value: "Auto"})

	ctx, cancel := context.WithTimeout(s.ctx, ringLimit)
	p.cancel = cancel
	s.work.Go(func() {
		defer cancel()
		res, err := p.dialog.Send(ctx, sip.INVITE, parts, headers...)
		answered := err == nil
		var answer body.Session
		if answered {
			answer, err = agent.Session(res)
		}
		s.mu.Lock()
		s.invitationEnded(p, answer, err)
		unwanted := answered && !p.joined
		s.mu.Unlock()
		if unwanted {
			bye(p.dialog)
		}
	})
}

func (s *System) invitationEnded(p *participant, answer body.Session, err error) {
	switch {
	case !p.present():
	case err != nil:
		s.config.Observe(NotReached{p.call.group.Name, p.user.Name, err.Error()})
		s.dismiss(p, "not reached")
	default:
		p.leg.SetPeer(answer)
		s.join(p)
		s.connect(p.call)
	}
}

func (s *System) join(p *participant) {
	peer, group := p.leg.Peer(), p.call.group.Name
	s.config.Observe(Joined{group, p.user.Name, peer.Voice, peer.Floor})
	if gateway := p.user.authorisation.gateway; gateway != "" {
		s.config.Observe(BearersWanted{group, p.user.Name, gateway, peer.Voice, peer.Floor})
	}
	if p.answer != nil {
		p.answer()
	}
	p.joined, p.answer, p.reject, p.cancel = true, nil, nil, nil
	s.startMedia(p)
}

// inCall handles the requests in a participant's dialog.
func (s *System) inCall(p *participant) agent.Handler {
	return s.serve(func(r *agent.Request) *agent.StatusError {
		switch r.Method {
		case sip.BYE:
			r.Reply(sip.StatusOK)
			s.remove(p, "hung up", false)
			s.review(p.call)
		case sip.OPTIONS:
			r.Reply(sip.StatusOK, allow)
		case sip.INVITE, sip.UPDATE:
			return s.renegotiate(p, r)
		default:
			return refusal(sip.StatusMethodNotAllowed, "the method is not simulated", allow)
		}
		return nil
	})
}

// renegotiate follows a participant to new addresses. The system's own stay.
func (s *System) renegotiate(p *participant, r *agent.Request) *agent.StatusError {
	if r.Method == sip.UPDATE && len(r.Body()) == 0 {
		r.Reply(sip.StatusOK, p.contact)
		return nil
	}
	offer, err := agent.Session(r)
	if err != nil {
		return refusal(sip.StatusNotAcceptableHere, err.Error())
	}
	p.leg.SetPeer(offer)
	p.session.ImplicitRequest = false
	p.session.Version++
	p.session = p.session.Answering(offer)
	s.accept(p, r)
	return nil
}

// everyone returns the participants in the order of their IDs.
func (c *call) everyone() []*participant {
	all := make([]*participant, 0, len(c.participants))
	for _, id := range slices.Sorted(maps.Keys(c.participants)) {
		all = append(all, c.participants[id])
	}
	return all
}

// dismiss puts p out of its call, which may end with that.
func (s *System) dismiss(p *participant, reason string) {
	s.remove(p, reason, true)
	s.review(p.call)
}

// review ends a call that has nobody left to talk to.
func (s *System) review(c *call) {
	if c.group.call == c && len(c.participants) < 2 {
		s.endCall(c, "nobody else is left")
	}
}

func (s *System) endCall(c *call, reason string) {
	c.group.call = nil
	for _, p := range c.everyone() {
		s.remove(p, reason, true)
	}
	s.config.Observe(CallEnded{c.group.Name})
}

func (s *System) remove(p *participant, reason string, sendBye bool) {
	if !p.present() {
		return
	}
	delete(p.call.participants, p.user.id)
	switch {
	case p.joined:
		s.act(p.call, p.call.floor.Leave(p.user.id))
		s.config.Observe(Left{p.call.group.Name, p.user.Name, reason, p.forwarded, p.dropped})
	case p.reject != nil:
		p.reject()
	case p.cancel != nil:
		p.cancel()
	}
	sendBye = sendBye && p.joined
	s.work.Go(func() {
		p.leg.Close() // waits for readers, which may be waiting for the mutex
		if sendBye {
			bye(p.dialog)
		}
		p.dialog.Close()
	})
}

func bye(dialog *agent.Dialog) {
	ctx, cancel := context.WithTimeout(context.Background(), byePatience)
	defer cancel()
	_, _ = dialog.Send(ctx, sip.BYE, nil) // the call is over whatever the answer
}
