package sim

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// This file has what private and ad hoc group calls share: the caller lists the
// users, and they are a group for as long as the call lasts.

func (s *System) userWithID(id string) *subscriber {
	if u := s.users[agent.NameIn(id)]; u != nil && u.id == id {
		return u
	}
	return nil
}

// usersWithIDs leaves out those who are unknown, and repeats.
func (s *System) usersWithIDs(ids []string) (users []*subscriber) {
	for _, id := range ids {
		if u := s.userWithID(id); u != nil && !slices.Contains(users, u) {
			users = append(users, u)
		}
	}
	return users
}

func (s *System) reachable(u *subscriber) bool {
	s.dropExpired(u)
	return u.authorisation != nil && len(u.bindings) > 0
}

// checkTransient also settles the offer's codec.
func (s *System) checkTransient(req *callRequest) *agent.StatusError {
	if !req.offer.ChooseSpeech() {
		return noSpeech()
	}
	if why := checkIndicators(req.info); why != nil {
		return why
	}
	if why := checkEmergency(req.caller, req.info); why != nil {
		return why
	}
	return s.checkInterval(req.Request)
}

func noSpeech() *agent.StatusError {
	return refusal(sip.StatusNotAcceptableHere, "the offer lacks AMR-WB")
}

// checkEmergency follows TS 24.379 6.3.3.1.14.
func checkEmergency(u *subscriber, info body.Info) *agent.StatusError {
	if info.Emergency != body.True || !u.NoEmergency {
		return nil
	}
	return &agent.StatusError{Status: sip.StatusForbidden, Parts: body.Parts{body.Info{Emergency: body.False, Alert: body.False}.Part()}}
}

// callUsers starts the call of a group that has no other.
func (s *System) callUsers(req callRequest, g *group, users []*subscriber, answerMode agent.Header) (*call, *agent.StatusError) {
	c := s.newCall(g, req.caller, req.offer.Codec, false)
	c.info = body.Info{
		SessionType: req.info.SessionType, Alias: req.info.Alias, CalledAlias: req.info.CalledAlias, Alert: req.info.Alert,
		Transfer: req.info.Transfer, Forwarding: req.info.Forwarding, ForwardingSequence: req.info.ForwardingSequence, History: req.info.History,
		TransferAnnounced: req.info.TransferAnnounced,
	}
	if req.info.SessionType == body.Private && req.info.Transfer == body.True {
		c.replaces = agent.Value(req.Request, "Replaces")
	}
	c.answerMode, c.duplex = answerMode, c.private() && req.offer.FullDuplex()
	c.failure = refusal(sip.StatusTemporarilyUnavailable, "nobody answered")
	p, why := s.admit(c, req)
	if why != nil {
		return nil, why
	}
	p.session.ImplicitRequest = req.offer.ImplicitRequest && !c.duplex
	for _, u := range users {
		g.Members = append(g.Members, u.Name)
	}
	s.config.Observe(CalledUsers{g.Name, req.caller.Name, req.info.SessionType, slices.Clone(g.Members)})
	g.Members, g.condition, g.call, s.transient[c.identity] = append(g.Members, req.caller.Name), Normal, c, c
	s.setCondition(c, req.caller, req.info)
	for _, u := range users {
		s.invite(c, u)
	}
	s.review(c)
	return c, nil
}

// declareWithin takes an upgrade or its cancelling (11.1.1.4.3 to 11.1.1.4.6).
func (s *System) declareWithin(c *call, u *subscriber, info body.Info) *agent.StatusError {
	if why := checkEmergency(u, info); why != nil {
		return why
	}
	s.setCondition(c, u, info)
	return nil
}

func (s *System) setCondition(c *call, u *subscriber, info body.Info) {
	g := c.group
	switch {
	case info.Emergency == body.True && !slices.Contains(g.inEmergency, u):
		g.condition, g.inEmergency = Emergency, append(g.inEmergency, u)
	case info.Emergency == body.False && g.condition == Emergency:
		g.condition, g.inEmergency = Normal, nil
	default:
		return
	}
	c.setTerms()
	s.config.Observe(ConditionChanged{g.Name, u.Name, g.condition})
	for _, p := range c.everyone() {
		if p.user != u {
			s.reinvite(p, body.Info{
				RequestURI: p.user.id, CallingUser: u.id, CallingGroup: g.id,
				Emergency: info.Emergency, Alert: info.Alert, OriginatedBy: info.OriginatedBy,
			}.Part())
		}
	}
}
