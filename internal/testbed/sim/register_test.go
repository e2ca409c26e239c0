package sim_test

import (
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/client"
)

func TestSystemSaysThatItIsSimulated(t *testing.T) {
	res := newBench(t).raw("anyone", here).ok(sip.OPTIONS, nil)
	if server := agent.Value(res, "Server"); !strings.Contains(server, "simulated") {
		t.Errorf("Server: %s", server)
	}
}

func TestWhatIsNotSimulatedIsRefused(t *testing.T) {
	b := newBench(t)
	alice := b.raw("alice", here)
	_, err := alice.send(sip.INFO, nil)
	b.refused(err, 405, "not simulated")
	_, err = alice.send(sip.SUBSCRIBE, nil, "Event: conference")
	b.refused(err, 489, "not simulated")
}

func TestDigest(t *testing.T) {
	for _, algorithm := range []string{"MD5", "SHA-256"} {
		t.Run(algorithm, func(t *testing.T) {
			b := newBench(t, func(c *sim.Config) { c.Digest = algorithm })
			b.refused(b.client("alice", func(c *client.Config) { c.Password = "" }).Register(b.ctx), 401, "")
			b.refused(b.client("alice", func(c *client.Config) { c.Password = "wrong" }).Register(b.ctx), 403, "wrong username or password")
			b.refused(b.client("mallory").Register(b.ctx), 403, "no such subscriber")
			if got := seen[sim.Registered](b); len(got) != 0 {
				t.Fatalf("registered: %v", got)
			}
			b.must(b.client("alice").Register(b.ctx))
		})
	}
}

func TestRegistrarKeepsEachContact(t *testing.T) {
	b := newBench(t)
	alice := b.raw("alice", here)
	const tags = `;+g.3gpp.mcptt;+sip.instance="<urn:uuid:1>"`
	res := alice.ok(sip.REGISTER, nil, "Contact: <sip:a@127.0.0.1:1>"+tags+", <sip:b@127.0.0.1:2>;expires=90", "Expires: 120")
	want := "<sip:a@127.0.0.1:1>" + tags + ";expires=120, <sip:b@127.0.0.1:2>;expires=90"
	if got := strings.Join(agent.Values(res, "Contact"), ", "); got != want {
		t.Errorf("contacts:\n got %s\nwant %s", got, want)
	}
	if got, want := agent.Value(res, "Service-Route"), "<sip:orig@"+b.system.Addr().String()+";lr>"; got != want {
		t.Errorf("Service-Route: got %s, want %s", got, want)
	}

	res = alice.ok(sip.REGISTER, nil, "Contact: <sip:a@127.0.0.1:1>;expires=0")
	if got := agent.Values(res, "Contact"); len(got) != 1 || !strings.HasPrefix(got[0], "<sip:b@") {
		t.Errorf("after removing one: %q", got)
	}
	if got := agent.Values(alice.ok(sip.REGISTER, nil, "Contact: *", "Expires: 0"), "Contact"); len(got) != 0 {
		t.Errorf("after removing all: %q", got)
	}
	await(b, sim.Deregistered{User: "alice"})
}

func TestShortRegistrationIsRaised(t *testing.T) {
	b := newBench(t)
	b.must(b.client("alice", func(c *client.Config) { c.Expires = 5 * time.Second }).Register(b.ctx))
	if refusals := seen[sim.Refused](b); len(refusals) != 1 || refusals[0].Status != 423 {
		t.Errorf("refusals: %v", refusals)
	}
	if got := seen[sim.Registered](b)[0].Expires; got != time.Minute {
		t.Errorf("registered for %v", got)
	}
}

func TestRegistrationLapsesUnlessRefreshed(t *testing.T) {
	b := newBench(t, func(c *sim.Config) { c.MinExpires = time.Second })
	bob := b.raw("bob", here)
	bob.ok(sip.REGISTER, nil, bob.contact(), "Expires: 1")
	b.must(b.client("alice", func(c *client.Config) { c.Expires = time.Second }).Register(b.ctx))
	b.eventually("three refreshes", func() bool { return len(seen[sim.Registered](b)) >= 5 })
	_, err := bob.send(sip.PUBLISH, bob.token(), "Event: poc-settings")
	b.refused(err, 403, "not registered")
}

func TestConfigFaultsAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(*sim.Config){
		`domain "a b"`:     func(c *sim.Config) { c.Domain = "a b" },
		`digest "SHA-1"`:   func(c *sim.Config) { c.Digest = "SHA-1" },
		"no users":         func(c *sim.Config) { c.Users = nil },
		"needs a password": func(c *sim.Config) { c.Users[0].Token = "" },
		`name "a>"`:        func(c *sim.Config) { c.Users[0].Name = "a>" },
		"used twice":       func(c *sim.Config) { c.Groups = []sim.Group{{Name: "a"}} },
		`member "z"`:       func(c *sim.Config) { c.Groups = []sim.Group{{Name: "g", Members: []string{"z"}}} },
	} {
		config := sim.Config{Domain: domain, Users: []sim.User{{Name: "a", Password: "p", Token: "t"}}}
		spoil(&config)
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
