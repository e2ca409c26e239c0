package sim

import (
	"crypto/rand"
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// publishAffiliation sets the groups that a user is interested in (TS 24.379
// 9.2.2.2.3). The 200 only says that the request was taken; which affiliations
// hold is told by NOTIFY. A PUBLISH of functional aliases starts the same way.
func (s *System) publishAffiliation(r *agent.Request) *agent.StatusError {
	u, parts, _, why := s.servedUser(r)
	if why != nil {
		return why
	}
	expires, ok := agent.ParseSeconds(agent.Value(r, "Expires"))
	if !ok || expires != 0 && expires != agent.Forever { // step 5
		return refusal(sip.StatusIntervalToBrief, "", agent.Seconds("Min-Expires", agent.Forever))
	}
	presence, err := parts.Presence()
	if err != nil {
		return refusal(sip.StatusBadRequest, err.Error())
	}
	r.Reply(sip.StatusOK, agent.Seconds("Expires", expires), agent.Header{Name: "SIP-ETag", Value: rand.Text()})
	if presence.User != u.id { // step 9
		return nil
	}
	if presence.AboutAliases() {
		s.publishAliases(u, presence, expires != 0)
		return nil
	}
	var groups []*group
	for _, client := range presence.Clients {
		for _, wanted := range client.Affiliations {
			g := s.groups[wanted.Group]
			if expires != 0 && g != nil && slices.Contains(g.Members, u.Name) && !slices.Contains(groups, g) {
				groups = append(groups, g)
			}
		}
	}
	u.publishID = presence.PublishID
	s.setAffiliations(u, groups)
	if u.subscription != nil {
		u.subscription.wake()
	}
	return nil
}

// servedUser returns the sender of a request about affiliations or aliases.
// Nobody is allowed to see or change those of another (step 4).
func (s *System) servedUser(r *agent.Request) (*subscriber, body.Parts, body.Info, *agent.StatusError) {
	u, why := s.authorisedSender(r)
	if why != nil {
		return nil, nil, body.Info{}, why
	}
	parts, info, why := readInfo(r)
	if why == nil && info.RequestURI != u.id {
		why = refusal(sip.StatusForbidden, "mcptt-request-uri is not the sender's MCPTT ID")
	}
	return u, parts, info, why
}

func (s *System) tellAffiliations(u *subscriber) {
	event := Affiliated{User: u.Name}
	for _, g := range u.affiliations {
		event.Groups = append(event.Groups, g.Name)
	}
	s.config.Observe(event)
}

func (s *System) setAffiliations(u *subscriber, groups []*group) {
	old := u.affiliations
	if slices.Equal(old, groups) {
		return
	}
	u.affiliations = groups
	s.tellAffiliations(u)
	if u.subscription != nil {
		u.subscription.wake()
	}

	for _, g := range old {
		if g.call != nil && g.call.participants[u.id] != nil && !slices.Contains(groups, g) {
			s.dismiss(g.call.participants[u.id], "no longer affiliated")
		}
	}
	for _, g := range groups {
		if slices.Contains(old, g) {
			continue
		}
		if g.call != nil && g.invites() { // late entry (10.1.1.4.6)
			s.invite(g.call, u)
		}
		for _, alerter := range g.alerts { // 12.1.3.4
			if alerter != u {
				s.message(u, body.Info{CallingUser: alerter.id, CallingGroup: g.id, Alert: body.True})
			}
		}
	}
}
