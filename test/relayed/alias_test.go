package relayed_test

import (
	"maps"
	"testing"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func withAliases(config *sim.Config) {
	config.Aliases = []sim.Alias{
		{Name: "chief", TakeOver: true}, {Name: "pump", Limit: 2}, {Name: "dispatch", Users: []string{"carol"}},
	}
}

func TestFunctionalAliases(t *testing.T) {
	r := start(t, func(config *sim.Config) {
		withAliases(config)
		user(config, "carol").Withheld = []sim.Permission{sim.MayTakeOverAlias}
	})
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	gives := func(want client.Aliases) func(client.Aliases, error) {
		return func(got client.Aliases, err error) {
			t.Helper()
			if err != nil || !maps.Equal(got, want) {
				t.Fatalf("got %v, %v; want %v", got, err, want)
			}
		}
	}
	both := client.Aliases{"chief": body.Activated, "pump": body.Activated}
	r.must(alice.Affiliate(r.ctx, "fire"))
	gives(both)(alice.Activate(r.ctx, "chief", "pump", "dispatch", "unknown"))
	gives(client.Aliases{"chief": body.TakeOverPossible, "pump": body.Activated})(bob.Activate(r.ctx, "chief", "pump"))
	gives(client.Aliases{"dispatch": body.Activated})(carol.TakeOver(r.ctx, "chief", "pump", "dispatch"))

	gives(both)(bob.TakeOver(r.ctx, "chief", "pump"))
	gives(client.Aliases{"pump": body.Activated})(alice.AwaitAliases(r.ctx, func(a client.Aliases) bool { return a["chief"] == "" }))

	// Deactivating frees an alias, and so does logging off.
	gives(client.Aliases{})(alice.Activate(r.ctx))
	gives(client.Aliases{"pump": body.Activated})(carol.Activate(r.ctx, "pump"))
	r.must(bob.Deregister(r.ctx))
	gives(both)(alice.Activate(r.ctx, "chief", "pump"))

	// The two subscriptions share an event package, and must not disturb each other.
	r.must(alice.Affiliate(r.ctx, "fire", "police"))
}
