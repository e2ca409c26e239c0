package sim

import (
	"context"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Migrated is a successful migration service authorisation.
type Migrated struct {
	User      string
	PrimaryID string
	Profile   string // the index of the user profile that it has selected
	Gateway   string // the gateway UE it is behind, if <gw-mcptt-usage> says that it is
}

// MigrationEnded is a migration service deauthorisation.
type MigrationEnded struct{ User string }

func (Migrated) event()       {}
func (MigrationEnded) event() {}

func (e Migrated) String() string {
	text := fmt.Sprintf("%s has migrated here from %s, with profile %q", e.User, e.PrimaryID, e.Profile)
	if e.Gateway == "" {
		return text + ", without gw-mcptt-usage"
	}
	return text + ", behind gateway " + e.Gateway
}

func (e MigrationEnded) String() string { return "the migration of " + e.User + " has ended" }

// decideMigration is the partner system's part (TS 24.379 7A.3.3, 7A.3.5). The
// profile stands for the answer of the primary system, which is not simulated.
func (s *System) decideMigration(r *agent.Request, u *subscriber, info body.Info) (*Migrated, *agent.StatusError) {
	gateway, why := s.checkCredentials(r, u, info)
	if why != nil {
		return nil, why
	}
	if u.PrimaryID == "" || info.RequestURI != u.PrimaryID {
		return nil, refusal(sip.StatusForbidden, "the user is not permitted to migrate")
	}
	return &Migrated{u.Name, u.PrimaryID, info.ProfileIndex, gateway}, nil
}

// EndMigration takes a visitor's service away, and returns once its client has
// answered the notice (7A.3.7).
func (s *System) EndMigration(ctx context.Context, user string) error {
	return s.operate(ctx, func() ([]<-chan error, error) {
		u := s.users[user]
		if u == nil || !u.migrated {
			return nil, fmt.Errorf("%q has not migrated here", user)
		}
		outcome := s.message(u, body.Info{ReqType: body.MigrationEnds, PrimaryID: u.PrimaryID, PartnerID: u.id})
		u.migrated = false
		s.logOff(u)
		s.config.Observe(MigrationEnded{user})
		return []<-chan error{outcome}, nil
	})
}
