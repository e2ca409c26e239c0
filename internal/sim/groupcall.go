package sim

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/sim/agent"
	"mcpttgw/internal/sim/body"
)

// groupCall starts a prearranged group call on demand, or adds the caller to the
// one in progress (TS 24.379 10.1.1.4.2).
func (s *System) groupCall(r *agent.Request, caller *subscriber, info body.Info, offer body.Session) *agent.StatusError {
	g := s.groups[info.RequestURI]
	switch {
	case g == nil:
		return refusal(sip.StatusNotFound, "163 the group identity indicated in the request does not exist")
	case !slices.Contains(g.Members, caller.Name):
		return refusal(sip.StatusForbidden, "116 user is not part of the MCPTT group")
	case !slices.Contains(caller.affiliations, g):
		return refusal(sip.StatusForbidden, "120 user is not affiliated to this group")
	}
	if g.call != nil {
		return s.admit(g.call, r, caller, offer, s.agent.Warning("123 MCPTT session already exists"))
	}

	c := s.newCall(g, caller, offer.Codec)
	if why := s.admit(c, r, caller, offer); why != nil {
		return why
	}
	g.call = c
	s.config.Observe(CallStarted{g.Name, caller.Name})
	for _, name := range g.Members {
		member := s.users[name]
		if s.lapse(member); slices.Contains(member.affiliations, g) {
			s.invite(c, member)
		}
	}
	s.review(c)
	return nil
}
