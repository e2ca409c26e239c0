package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// A Regroup is a temporary group, made either of groups (TS 24.379 16.2) or of
// users (16.3).
type Regroup struct {
	Name          string
	Preconfigured string // the group whose configuration it takes
	Groups, Users []string
}

// Regrouped is the creation of a regroup, or with no users its removal.
type Regrouped struct {
	Group string
	Users []string
}

func (Regrouped) event() {}

func (e Regrouped) String() string {
	if len(e.Users) == 0 {
		return "the regroup " + e.Group + " is removed"
	}
	return "the regroup " + e.Group + " is made of " + strings.Join(e.Users, ", ")
}

type regroup struct {
	*group
	notice body.Regroup // of its creation
}

// CreateRegroup affiliates the users, or those who are affiliated to the groups, to
// a new group that they can call. It returns once each has answered its notice
// (16.2.2.4, 16.3.2.4); the regroup stands even if one refuses.
func (s *System) CreateRegroup(ctx context.Context, wanted Regroup) error {
	return s.operate(ctx, func() (outcomes []<-chan error, err error) {
		made, err := s.newRegroup(wanted)
		if err != nil {
			return nil, fmt.Errorf("regroup %q: %w", wanted.Name, err)
		}
		s.groups[made.id], s.regroups = made.group, append(s.regroups, made)
		s.config.Observe(Regrouped{made.Name, made.Members})
		for _, name := range made.Members {
			outcomes = append(outcomes, s.message(s.users[name], body.Info{}, made.notice.Part()))
			s.affiliateImplicitly(s.users[name], made.group)
		}
		return outcomes, nil
	})
}

func (s *System) newRegroup(wanted Regroup) (regroup, error) {
	id, model := s.id(wanted.Name), s.groups[s.id(wanted.Preconfigured)]
	switch {
	case !agent.IsName(wanted.Name):
		return regroup{}, fmt.Errorf("its name must be made of %s", agent.NameCharacters)
	case s.groups[id] != nil || s.users[wanted.Name] != nil:
		return regroup{}, errors.New("the name is in use")
	case model == nil:
		return regroup{}, fmt.Errorf("there is no group %q", wanted.Preconfigured)
	case len(wanted.Groups) > 0 && len(wanted.Users) > 0:
		return regroup{}, errors.New("it is made of groups or of users, not both")
	}
	notice := body.Regroup{Action: body.Create, URI: id, Preconfigured: model.id}
	var members []string
	for _, name := range wanted.Groups {
		g := s.groups[s.id(name)]
		if g == nil {
			return regroup{}, fmt.Errorf("there is no group %q", name)
		}
		notice.Groups = append(notice.Groups, g.id)
		for _, u := range s.affiliated(g) {
			members = append(members, u.Name)
		}
	}
	for _, name := range wanted.Users {
		if s.served(s.id(name)) == nil {
			return regroup{}, fmt.Errorf("%q is not an authorised user", name)
		}
		notice.Users, members = append(notice.Users, s.id(name)), append(members, name)
	}
	if len(members) == 0 {
		return regroup{}, errors.New("nobody would be in it")
	}
	slices.Sort(members)
	return regroup{&group{Group: Group{Name: wanted.Name, Members: slices.Compact(members), Chat: model.Chat}, id: id, condition: Normal}, notice}, nil
}

// RemoveRegroup ends a regroup and its call, and returns once each of its users has
// answered the notice (16.2.2.5).
func (s *System) RemoveRegroup(ctx context.Context, name string) error {
	return s.operate(ctx, func() (outcomes []<-chan error, err error) {
		i := slices.IndexFunc(s.regroups, func(r regroup) bool { return r.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no regroup %q", name)
		}
		old := s.regroups[i]
		if old.call != nil {
			s.endCall(old.call, "the regroup is removed")
		}
		notice := body.Regroup{Action: body.Remove, URI: old.id, Preconfigured: old.notice.Preconfigured}
		for _, u := range s.affiliated(old.group) {
			outcomes = append(outcomes, s.message(u, body.Info{}, notice.Part()))
			s.setAffiliations(u, slices.DeleteFunc(slices.Clone(u.affiliations), func(g *group) bool { return g == old.group }))
		}
		delete(s.groups, old.id)
		s.regroups = slices.Delete(s.regroups, i, i+1)
		s.config.Observe(Regrouped{Group: name})
		return outcomes, nil
	})
}

// regrouped reports whether g is part of a regroup, whose call then stands for its own.
func (s *System) regrouped(g *group) bool {
	return slices.ContainsFunc(s.regroups, func(r regroup) bool { return slices.Contains(r.notice.Groups, g.id) })
}
