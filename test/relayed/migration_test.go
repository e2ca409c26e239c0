package relayed_test

import (
	"testing"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func TestMigration(t *testing.T) {
	const home = "sip:alice@home.example.net"
	r := start(t, func(config *sim.Config) {
		user(config, "alice").PrimaryID = home
		config.UserOfToken = func(token string) string { return map[string]string{"issued": "alice"}[token] }
	})
	alice := r.member("alice", func(c *client.Config) { c.PrimaryID, c.Token = home, "issued" })
	want := sim.Migrated{User: "alice", PrimaryID: home, Profile: "1", Gateway: "gw1"}
	if got := awaitEvent(r, "the migration", func(sim.Migrated) bool { return true }); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	r.must(alice.Affiliate(r.ctx, "fire"))

	r.failsWith(r.client("bob", func(c *client.Config) { c.PrimaryID = home }).Register(r.ctx), 403, "the user is not permitted")
	r.failsWith(r.client("carol", func(c *client.Config) { c.TokenInRegister, c.Token = true, "issued" }).Register(r.ctx), 403, "101 ")

	r.must(r.system.EndMigration(r.ctx, "alice"))
	notice, err := alice.AwaitNews(r.ctx, func(i body.Info) bool { return i.ReqType == body.MigrationEnds })
	if err != nil || notice.PrimaryID != home || notice.PartnerID != id("alice") {
		t.Errorf("got %+v, %v", notice, err)
	}
	r.failsWith(alice.Authorise(r.ctx), 403, "101 service authorisation failed: the user has not migrated")
}
