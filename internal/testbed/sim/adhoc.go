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
func (s *System) adHocCall(req callRequest) *agent.StatusError {
	if why := s.checkTransient(&req); why != nil {
		return why
	}
	switch {
	case strings.HasPrefix(req.Recipient.User, sessionPrefix):
		return s.rejoinAdHoc(req)
	case req.caller.NoAdHoc:
		return forbidden("185 user is not authorised to initiate the adhoc group call")
	case len(req.listed) > s.config.MaxAdHoc:
		return forbidden("189 maximum number of allowed adhoc group participants exceeded")
	case len(req.listed) == 0 || req.info.Criteria != "": // the system knows no criteria
		return forbidden("187 can't determine the adhoc group participants")
	}
	users := slices.DeleteFunc(s.usersWithIDs(req.listed), func(u *subscriber) bool { return u == req.caller || !s.reachable(u) })
	name := fmt.Sprintf("adhoc-%08x", rand.Uint32())
	g := &group{Group: Group{Name: name}, id: s.id(name)}
	c, why := s.callUsers(req, g, users, agent.Header{Name: "Answer-Mode", Value: "Auto"})
	if why == nil {
		c.answer = body.Parts{body.Info{CallingGroup: g.id}.Part()}
	}
	return why
}

// rejoinAdHoc follows 17.4.4.1.1.
func (s *System) rejoinAdHoc(req callRequest) *agent.StatusError {
	c := s.transient[req.Recipient.User]
	switch {
	case c == nil || c.private():
		return refusal(sip.StatusNotFound, "the session is over")
	case !slices.Contains(c.group.Members, req.caller.Name):
		return forbidden("116 user is not part of the MCPTT group")
	case !req.offer.Choose(c.codec):
		return otherCodec()
	}
	_, why := s.admit(c, req)
	s.connect(c)
	return why
}
