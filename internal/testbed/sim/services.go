package sim

import (
	"fmt"
	"slices"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Services configure the procedures that are not calls.
type Services struct {
	Aliases []Alias

	// UserOfToken, if set, stands for an identity server: it returns the name of
	// the user that an access token was issued to, or "" if it is not valid. Each
	// user's own Token works too. It must not call the system.
	UserOfToken func(token string) string
}

// A ServiceProfile is what a user's profile says of them. The zero value allows
// everything.
type ServiceProfile struct {
	Withheld        []Permission
	TransferTargets []string // if any, the only users and aliases that it may transfer a call to

	// PrimaryID makes the user a visitor from another system, with this MCPTT ID
	// there. It has no service until its migration is authorised.
	PrimaryID string
}

// A Permission is a rule of a user's profile (TS 24.484).
type Permission int

// The permissions.
const (
	MayAskCallBack Permission = iota + 1
	MayCancelCallBack
	MayTransfer
	MayForwardManually
	MayChangeGroupRemotely
	MayStartGroupCallRemotely
	MayStartPrivateCallRemotely
	MayTakeOverAlias
)

func (p ServiceProfile) allows(what Permission) bool { return !slices.Contains(p.Withheld, what) }

// serviceState is part of a subscriber.
type serviceState struct {
	aliases           []body.Alias // that it has, or could take over
	aliasPublishID    string       // of the PUBLISH that last set them
	aliasSubscription *subscription
	migrated          bool
}

// systemState is part of a System.
type systemState struct {
	holders  map[string][]*subscriber // by functional alias; the earliest is first
	regroups []regroup
}

func (c Config) checkServices() error {
	for i, a := range c.Aliases {
		switch {
		case !agent.IsName(a.Name):
			return fmt.Errorf("the alias %q must be made of %s", a.Name, agent.NameCharacters)
		case slices.ContainsFunc(c.Aliases[:i], func(other Alias) bool { return other.Name == a.Name }):
			return fmt.Errorf("the alias %q is there twice", a.Name)
		}
		for _, name := range a.Users {
			if !slices.ContainsFunc(c.Users, func(u User) bool { return u.Name == name }) {
				return fmt.Errorf("alias %q is for %q, who is not a user", a.Name, name)
			}
		}
	}
	return nil
}

func (s *System) id(name string) string { return agent.ID(name, s.config.Domain) }

// served returns the user with an MCPTT ID, if it is authorised; or else nil.
func (s *System) served(id string) *subscriber {
	u := s.users[agent.NameIn(id)]
	if u == nil || u.id != id {
		return nil
	}
	if s.dropExpired(u); u.authorisation == nil {
		return nil
	}
	return u
}
