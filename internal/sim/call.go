package sim

import (
	"context"
	"fmt"
	"hash/crc32"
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
	identity     string // the user part of the MCPTT session identity
	broadcast    bool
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

	invites  turn // its INVITE transactions, either way
	offering bool // a re-INVITE of the system's is under way

	interval  time.Duration // of the session timer; 0 for none
	refreshes bool          // the system does, and not the participant
	timer     *time.Timer

	fate               *rand.Rand // of the packets to it
	forwarded, dropped int
	strayed            bool
}

// present reports whether p has not yet been removed from its call.
func (p *participant) present() bool { return p.call.participants[p.user.id] == p }

func (s *System) newCall(g *group, originator *subscriber, codec body.Codec, broadcast bool) *call {
	c := &call{
		group: g, identity: fmt.Sprintf("%s%016x", sessionPrefix, rand.Uint64()), originator: originator, codec: codec, broadcast: broadcast,
		participants: map[string]*participant{}, floor: arbiter.New(s.config.TalkLimit, rand.Uint32()),
	}
	if broadcast {
		c.floor.Broadcast(originator.id)
	}
	return c
}

func (s *System) newParticipant(c *call, u *subscriber, peer agent.Hop) (*participant, error) {
	leg, err := media.Open(s.config.Network, netip.AddrPortFrom(s.Addr().Addr(), 0))
	if err != nil {
		return nil, err
	}
	contact := s.contact(c.identity, peer, agent.FeatureTags+";isfocus")
	p := &participant{call: c, user: u, leg: leg, contact: contact, session: leg.Local()}
	p.fate = rand.New(rand.NewPCG(s.config.Impairment.Seed, uint64(crc32.ChecksumIEEE([]byte(u.Name)))))
	p.session.Queueing = true
	return p, nil
}

// admit takes a caller's INVITE, which connect answers.
func (s *System) admit(c *call, r *agent.Request, u *subscriber, offer body.Session, headers ...agent.Header) (*participant, *agent.StatusError) {
	p, err := s.newParticipant(c, u, r.Hop())
	if err != nil {
		return nil, refusal(sip.StatusInternalServerError, err.Error())
	}
	if p.dialog, err = r.OpenDialog(s.inCall(p)); err != nil {
		p.leg.Close()
		return nil, refusal(sip.StatusBadRequest, err.Error())
	}
	r.Reply(sip.StatusTrying)
	p.leg.SetPeer(offer)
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
		return nil, refusal(sip.StatusRequestTerminated, "")
	}
	if old := c.participants[u.id]; old != nil {
		s.remove(old, "called again", true)
	}
	c.participants[u.id] = p
	return p, nil
}

// connect answers the callers who wait, if they have anyone to talk to. That
// may be each other, when two call at once. In a chat group nobody waits.
func (s *System) connect(c *call) {
	ready := slices.DeleteFunc(c.everyone(), func(p *participant) bool { return !p.joined && p.answer == nil })
	if len(ready) < c.quorum() {
		return
	}
	for _, p := range ready {
		if !p.joined {
			s.join(p)
		}
	}
}

// quorum is how many participants the call needs.
func (c *call) quorum() int {
	if c.group.Chat {
		return 1
	}
	return 2
}

// accept answers an INVITE or UPDATE of p's with its session.
func (s *System) accept(p *participant, r *agent.Request, headers ...agent.Header) {
	parts := body.Parts{p.session.Part()}
	headers = slices.Concat(headers, s.grantInterval(p, r), []agent.Header{p.contact, allow})
	// It waits for no turn, but a re-INVITE of the system's waits for its ACK.
	acknowledged := make(turn)
	s.inTurn(&p.invites, func() { <-acknowledged })
	s.work.Go(func() {
		defer close(acknowledged)
		if err := p.dialog.Accept(s.ctx, r, parts, headers...); err != nil {
			s.locked(func() { s.dismiss(p, "no ACK came") })
		}
	})
}

// pathTo returns the way to a user's newest contact.
func (s *System) pathTo(u *subscriber, from string) agent.Path {
	binding := u.bindings[len(u.bindings)-1]
	target := binding.contact.Address
	return agent.Path{
		From: agent.URI(from, s.config.Domain), To: agent.URI(u.Name, s.config.Domain), Target: target, Hop: s.agent.HopTo(target, binding.source),
	}
}

// asServer returns the headers of a new request to a client.
func (s *System) asServer() []agent.Header {
	return append(agent.AcceptMCPTT(),
		agent.Header{Name: "P-Asserted-Identity", Value: "<" + agent.ID(PSIUser, s.config.Domain) + ">"},
		agent.Header{Name: "P-Asserted-Service", Value: agent.ICSI})
}

// invitation returns the mcptt-info of an INVITE to a member.
func (c *call) invitation(u *subscriber) body.Info {
	info := body.Info{SessionType: body.Prearranged, RequestURI: u.id, CallingUser: c.originator.id, CallingGroup: c.group.id}
	if c.group.Chat {
		info.SessionType = body.Chat
	}
	if c.broadcast {
		info.Broadcast = body.True
	}
	if declared := c.group.inEmergency; declared != nil {
		info.CallingUser = declared[0].id
	}
	return c.group.condition.mark(info, body.True)
}

// invite calls a member (TS 24.379 10.1.1.4.1.1).
func (s *System) invite(c *call, u *subscriber) {
	if c.participants[u.id] != nil {
		return
	}
	path := s.pathTo(u, c.group.Name)
	p, err := s.newParticipant(c, u, path.Hop)
	if err != nil {
		s.config.Observe(NotReached{c.group.Name, u.Name, err.Error()})
		return
	}
	c.participants[u.id] = p
	p.session.Codec = c.codec
	p.dialog = s.agent.NewDialog(path, s.inCall(p))
	parts := body.Parts{p.session.Part(), c.invitation(u).Part()}
	headers := append(s.asServer(), p.contact, allow, supportsTimer,
		agent.Seconds("Session-Expires", uint32(sessionInterval/time.Second)), agent.Header{Name: "Answer-Mode", Value: "Auto"})

	ctx, cancel := context.WithTimeout(s.ctx, ringLimit)
	p.cancel = cancel
	s.inTurn(&p.invites, func() {
		defer cancel()
		res, err := p.dialog.Send(ctx, sip.INVITE, parts, headers...)
		answered := err == nil
		var answer body.Session
		if answered {
			answer, err = agent.Session(res)
		}
		s.mu.Lock()
		if s.invitationEnded(p, answer, err); p.joined && p.present() {
			s.takeInterval(p, res)
		}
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
	c, id := p.call, p.user.id
	c.setTerms()
	actions := c.floor.Join(id, p.session.ImplicitRequest, time.Now())
	if ssrc, granted := c.floor.Grant(id); granted && peer.Granted {
		p.session.Granted, p.session.AudioSSRC = true, ssrc
	}
	if p.answer != nil {
		p.answer()
	}
	p.joined, p.answer, p.reject, p.cancel = true, nil, nil, nil
	s.startMedia(p)
	s.act(c, actions)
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
	switch {
	case c.group.call != c:
	case len(c.participants) < c.quorum():
		s.endCall(c, "nobody else is left")
	case c.broadcast && c.participants[c.originator.id] == nil:
		s.endCall(c, "the broadcast is over")
	}
}

func (s *System) endCall(c *call, reason string) {
	if c.group.call = nil; c.group.condition == ImminentPeril {
		c.group.condition = Normal
	}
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
	s.setInterval(p, 0, false)
	switch {
	case p.joined:
		s.act(p.call, p.call.floor.Leave(p.user.id, time.Now()))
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
