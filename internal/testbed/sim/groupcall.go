package sim

import (
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// sessionPrefix begins the user part of every MCPTT session identity.
const sessionPrefix = "session-"

// groupCall starts a group call on demand, or adds the caller to the one in
// progress (TS 24.379 10.1.1.4.2, 10.1.1.4.5.1, 10.1.2.4.1.1).
func (s *System) groupCall(req callRequest) *agent.StatusError {
	r, caller, info := req.Request, req.caller, req.info
	g, why := s.groupOf(caller, info)
	if why != nil {
		return why
	}
	if why := s.checkCall(r, g, info); why != nil {
		return why
	}
	if g.Chat || info.Emergency == body.True || info.ImminentPeril == body.True {
		s.affiliateImplicitly(caller, g)
	}
	if !slices.Contains(caller.affiliations, g) {
		return refusal(sip.StatusForbidden, "120 user is not affiliated to this group")
	}

	c, headers := g.call, []agent.Header(nil)
	switch {
	case c == nil:
		c = s.newCall(g, caller, req.offer.Codec, info.Broadcast == body.True)
		c.info.SessionType, c.info.Alias = info.SessionType, info.Alias
	case !req.offer.Choose(c.codec):
		return otherCodec()
	case !g.Chat && r.Recipient.User != c.identity:
		headers = append(headers, s.agent.Warning("123 MCPTT session already exists"))
	}
	p, why := s.admit(c, req, headers...)
	if why != nil {
		return why
	}
	starts := g.call == nil
	if g.call = c; starts {
		s.config.Observe(CallStarted{g.Name, caller.Name})
	}
	// One who only joins a call asks for the floor afterwards, as any participant does.
	p.session.ImplicitRequest = req.offer.ImplicitRequest && (starts && !g.Chat || info.Emergency == body.True)
	s.declare(g, caller, info)
	if starts {
		s.inviteMembers(c)
	}
	s.connect(c)
	s.review(c)
	return nil
}

func otherCodec() *agent.StatusError {
	return refusal(sip.StatusNotAcceptableHere, "the offer lacks the codec of the call, and nothing is transcoded")
}

// groupOf returns the group that a member's request is for.
func (s *System) groupOf(u *subscriber, info body.Info) (*group, *agent.StatusError) {
	g := s.groups[info.RequestURI]
	switch {
	case g == nil:
		return nil, refusal(sip.StatusNotFound, "163 the group identity indicated in the request does not exist")
	case !slices.Contains(g.Members, u.Name):
		return nil, refusal(sip.StatusForbidden, "116 user is not part of the MCPTT group")
	}
	return g, nil
}

func (s *System) checkCall(r *agent.Request, g *group, info body.Info) *agent.StatusError {
	switch target := r.Recipient.User; {
	case strings.HasPrefix(target, sessionPrefix) && (g.call == nil || g.call.identity != target):
		return refusal(sip.StatusNotFound, "the session is over")
	case s.regrouped(g):
		return forbidden("148 group is regrouped")
	case g.Chat && info.SessionType != body.Chat:
		return refusal(sip.StatusNotFound, "118 the group identity indicated in the request is a chat group")
	case !g.Chat && info.SessionType != body.Prearranged:
		return refusal(sip.StatusNotFound, "117 the group identity indicated in the request is a prearranged group")
	}
	if why := checkIndicators(info); why != nil {
		return why
	}
	return s.checkInterval(r)
}

// affiliateImplicitly follows 9.2.2.3.7, for a member who is on its way into the call.
func (s *System) affiliateImplicitly(u *subscriber, g *group) {
	if slices.Contains(u.affiliations, g) {
		return
	}
	u.affiliations = append(slices.Clone(u.affiliations), g)
	s.tellAffiliations(u)
	if u.subscription != nil {
		u.subscription.wake()
	}
}

// invites reports whether the group's members are brought into its call.
func (g *group) invites() bool { return !g.Chat || g.condition != Normal }

func (s *System) inviteMembers(c *call) {
	if c.group.invites() {
		for _, member := range s.affiliated(c.group) {
			s.invite(c, member)
		}
	}
}

func (s *System) affiliated(g *group) []*subscriber {
	var members []*subscriber
	for _, name := range g.Members {
		member := s.users[name]
		if s.dropExpired(member); slices.Contains(member.affiliations, g) {
			members = append(members, member)
		}
	}
	return members
}
