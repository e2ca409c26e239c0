package sim

import (
	"slices"
	"strings"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// An Alias is a functional alias, with the identity sip:Name@Domain.
type Alias struct {
	Name     string
	Users    []string // who may activate it; everyone if there are none
	Limit    int      // of users who have it at once; one by default
	TakeOver bool     // at the limit, a user may take it from the earliest
}

// AliasesChanged gives all of a user's active functional aliases, after a change.
type AliasesChanged struct {
	User    string
	Aliases []string
}

func (AliasesChanged) event() {}

func (e AliasesChanged) String() string {
	if len(e.Aliases) == 0 {
		return e.User + " has no functional alias"
	}
	return e.User + " is now " + strings.Join(e.Aliases, ", ")
}

// holdersOf returns the users who have a functional alias active, earliest first
// (TS 24.379 9A.2.2.2.8).
func (s *System) holdersOf(alias string) []*subscriber {
	for _, u := range slices.Clone(s.holders[alias]) {
		s.dropExpired(u)
	}
	return slices.Clone(s.holders[alias])
}

// publishAliases sets the aliases that a user is interested in (9A.2.2.2.3). One
// that it cannot have is missing from the NOTIFY, and that is the only refusal.
func (s *System) publishAliases(u *subscriber, presence body.Presence, wantsAny bool) {
	var aliases []body.Alias
	for _, client := range presence.Clients {
		for _, wanted := range client.Aliases {
			if !wantsAny || slices.ContainsFunc(aliases, func(a body.Alias) bool { return a.ID == wanted.ID }) {
				continue
			}
			if status := s.claim(u, wanted.ID, client.TakeOver); status != "" {
				aliases = append(aliases, body.Alias{ID: wanted.ID, Status: status})
			}
		}
	}
	u.aliasPublishID = presence.AliasPublishID
	s.setAliases(u, aliases)
}

// claim is the decision of the alias's owner (9A.2.2.3.3). It returns the status
// that u gets, if any, and makes room for a take-over.
func (s *System) claim(u *subscriber, id string, takeOver bool) (status string) {
	i := slices.IndexFunc(s.config.Aliases, func(a Alias) bool { return s.id(a.Name) == id })
	if i < 0 {
		return ""
	}
	alias, holders := s.config.Aliases[i], s.holdersOf(id)
	switch {
	case len(alias.Users) > 0 && !slices.Contains(alias.Users, u.Name):
		return ""
	case slices.Contains(holders, u) || len(holders) < max(alias.Limit, 1):
		return body.Activated
	case !alias.TakeOver || !u.allows(MayTakeOverAlias):
		return ""
	case !takeOver:
		return body.TakeOverPossible
	}
	loser := holders[0]
	s.setAliases(loser, slices.DeleteFunc(slices.Clone(loser.aliases), func(a body.Alias) bool { return a.ID == id }))
	return body.Activated
}

func (s *System) setAliases(u *subscriber, aliases []body.Alias) {
	before, after := active(u.aliases), active(aliases)
	u.aliases = aliases
	if u.aliasSubscription != nil {
		u.aliasSubscription.wake()
	}
	if slices.Equal(before, after) {
		return
	}
	if s.holders == nil {
		s.holders = map[string][]*subscriber{}
	}
	for _, id := range before {
		if !slices.Contains(after, id) {
			s.holders[id] = slices.DeleteFunc(s.holders[id], func(holder *subscriber) bool { return holder == u })
		}
	}
	event := AliasesChanged{User: u.Name}
	for _, id := range after {
		if !slices.Contains(before, id) {
			s.holders[id] = append(s.holders[id], u)
		}
		event.Aliases = append(event.Aliases, agent.NameIn(id))
	}
	s.config.Observe(event)
}

func active(aliases []body.Alias) (ids []string) {
	for _, a := range aliases {
		if a.Status == body.Activated {
			ids = append(ids, a.ID)
		}
	}
	return ids
}

// aliasesOf returns the state for a NOTIFY (9A.2.2.2.5).
func aliasesOf(u *subscriber) body.Presence {
	presence := body.Presence{User: u.id, AliasPublishID: u.aliasPublishID}
	if u.authorisation != nil {
		presence.Clients = []body.Tuple{{ClientID: u.authorisation.clientID, Aliases: u.aliases}}
	}
	return presence
}
