package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// adHocCall makes a group of the listed users, and calls it (TS 24.379 17.4.2.2).
func (s *System) adHocCall(a attempt) *agent.StatusError {
	if why := s.checkTransient(&a); why != nil {
		return why
	}
	switch {
	case strings.HasPrefix(a.Recipient.User, sessionPrefix):
		return s.rejoinAdHoc(a)
	case a.caller.NoAdHoc:
		return forbidden("185 user is not authorised to initiate the adhoc group call")
	case len(a.listed) > s.config.MaxAdHoc:
		return forbidden("189 maximum number of allowed adhoc group participants exceeded")
	case len(a.listed) == 0 || a.info.Criteria != "": // the system knows no criteria
		return forbidden("187 can't determine the adhoc group participants")
	}
	users := slices.DeleteFunc(s.usersWithIDs(a.listed), func(u *subscriber) bool { return u == a.caller || !s.reachable(u) })
	name := fmt.Sprintf("adhoc-%08x", rand.Uint32())
	g := &group{Group: Group{Name: name}, id: s.id(name)}
	c, why := s.callUsers(a, g, users, agent.Header{Name: "Answer-Mode", Value: "Auto"})
	if why == nil {
		c.answer = body.Parts{body.Info{CallingGroup: g.id}.Part()}
	}
	return why
}

// rejoinAdHoc follows 17.4.4.1.1.
func (s *System) rejoinAdHoc(a attempt) *agent.StatusError {
	c := s.transient[a.Recipient.User]
	switch {
	case c == nil || c.private():
		return refusal(sip.StatusNotFound, "the session is over")
	case !slices.Contains(c.group.Members, a.caller.Name):
		return forbidden("116 user is not part of the MCPTT group")
	case !a.offer.Choose(c.codec):
		return otherCodec()
	}
	_, why := s.admit(c, a)
	s.connect(c)
	return why
}
