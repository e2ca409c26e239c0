package sim

import (
	"context"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/arbiter"
	"mcpttgw/internal/testbed/sim/body"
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

	info       body.Info          // what each invitation says
	answerMode agent.Header       // of each invitation
	replaces   string             // the Replaces header of a transferred call
	duplex     bool               // there is no floor control
	answer     body.Parts         // what a caller's 200 has besides SDP
	failure    *agent.StatusError // what a caller is told if nobody answers
	rung       bool               // the caller has been told that it rings
}

// A participant is one user's part in a call.
type participant struct {
	*link

	call *call

	answer func()             // set while a caller waits for its call
	reject func()             // likewise
	ring   func(status int)   // likewise, if it can be told
	cancel context.CancelFunc // set while a member is being invited
	joined bool

	random             *rand.Rand // decides the loss and delay of the packets to it
	forwarded, dropped int
}

// present reports whether p has not yet been removed from its call.
func (p *participant) present() bool { return p.call.participants[p.user.id] == p }

func (s *System) newCall(g *group, originator *subscriber, codec body.Codec, broadcast bool) *call {
	c := &call{
		group: g, identity: fmt.Sprintf("%s%016x", sessionPrefix, rand.Uint64()), originator: originator, codec: codec, broadcast: broadcast,
		participants: map[string]*participant{}, floor: arbiter.New(s.config.TalkLimit, rand.Uint32()),
		answerMode: agent.Header{Name: "Answer-Mode", Value: "Auto"},
		failure:    refusal(sip.StatusTemporarilyUnavailable, "no other affiliated member answered"),
	}
	if broadcast {
		c.floor.Broadcast(originator.id)
	}
	return c
}

// addParticipant puts the user of a link into a call. If the user is in the call
// already, this replaces that participant.
func (s *System) addParticipant(c *call, l *link) *participant {
	if old := c.participants[l.user.id]; old != nil {
		s.remove(old, "called again", true)
	}
	l.party = &participant{link: l, call: c}
	l.party.random = rand.New(rand.NewPCG(s.config.Impairment.Seed, uint64(crc32.ChecksumIEEE([]byte(l.user.Name)))))
	c.participants[l.user.id] = l.party
	return l.party
}

// admit takes a caller's request, which connect answers.
func (s *System) admit(c *call, req callRequest, headers ...agent.Header) (*participant, *agent.StatusError) {
	if req.via != nil {
		return s.admitReferred(c, req), nil
	}
	l, why := s.answeringLink(req, c.identity)
	if why != nil {
		return nil, why
	}
	req.Reply(sip.StatusTrying)
	cancelled := func() {
		if p := l.party; p != nil && !p.joined {
			p.reject = nil // sipgo sends the 487
			s.dismiss(p, "cancelled")
		}
	}
	if !req.OnCancel(func() { s.locked(cancelled) }) {
		l.leg.Close()
		l.dialog.Close()
		return nil, refusal(sip.StatusRequestTerminated, "")
	}
	p := s.addParticipant(c, l)
	p.answer = func() { s.accept(l, req.Request, c.answer, headers...) }
	p.reject = func() { s.refuse(req.Request, c.failure) }
	p.ring = func(status int) { req.Reply(status, l.contact) }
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

func (s *System) join(p *participant) {
	peer, group := p.leg.Peer(), p.call.group.Name
	s.config.Observe(Joined{group, p.user.Name, peer.Voice, peer.Floor})
	if a := p.user.authorisation; a != nil && a.gateway != "" {
		s.config.Observe(BearersWanted{group, p.user.Name, a.gateway, peer.Voice, peer.Floor})
	}
	c, id := p.call, p.user.id
	c.setTerms()
	var actions []arbiter.Action
	if !c.duplex {
		actions = c.floor.Join(id, p.session.ImplicitRequest, time.Now())
	}
	if ssrc, granted := c.floor.Grant(id); granted && peer.Granted && !p.isPreEstablished() {
		p.session.Granted, p.session.AudioSSRC = true, ssrc
	}
	if p.answer != nil {
		p.answer()
	}
	p.joined, p.answer, p.reject, p.ring, p.cancel = true, nil, nil, nil, nil
	if !p.isPreEstablished() {
		s.bringUp(p.link)
	}
	s.act(c, actions)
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
	case c.private() && c.participants[c.originator.id] == nil:
		s.endCall(c, "the caller has gone")
	}
}

func (s *System) endCall(c *call, reason string) {
	delete(s.transient, c.identity)
	if c.group.call = nil; c.group.condition == ImminentPeril {
		c.group.condition = Normal
	}
	for _, p := range c.everyone() {
		s.remove(p, reason, true)
	}
	s.config.Observe(CallEnded{c.group.Name})
}

// remove takes p out of its call. With tell, its client does not know yet.
func (s *System) remove(p *participant, reason string, tell bool) {
	if !p.present() {
		return
	}
	delete(p.call.participants, p.user.id)
	p.party = nil
	switch {
	case p.joined:
		s.act(p.call, p.call.floor.Leave(p.user.id, time.Now()))
		s.config.Observe(Left{p.call.group.Name, p.user.Name, reason, p.forwarded, p.dropped})
	case p.reject != nil:
		p.reject()
	case p.cancel != nil:
		p.cancel()
	}
	if !p.isPreEstablished() {
		s.closeLink(p.link, tell)
	} else if tell {
		s.disconnect(p)
	}
}
