package sim_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func TestAuthorisation(t *testing.T) {
	for _, method := range []string{"PUBLISH", "REGISTER"} {
		t.Run(method, func(t *testing.T) {
			b := newBench(t)
			signOn := func(name string, options ...option) error {
				c := b.client(name, append(options, func(c *client.Config) { c.TokenInRegister = method == "REGISTER" })...)
				return errors.Join(c.Register(b.ctx), c.Authorise(b.ctx))
			}
			expect := func(user, gateway string) {
				t.Helper()
				all := seen[sim.Authorised](b)
				if got := all[len(all)-1]; got.User != user || got.Gateway != gateway || got.Method != method || got.Access != "IEEE-802.11" {
					t.Fatalf("got %v, want %s behind %q", got, user, gateway)
				}
			}
			const noGateway = "gateway UE is not service authorised"

			b.refused(signOn("alice", func(c *client.Config) { c.Token = "bob-token" }), 403, "101 service authorisation failed")

			// Without the mark there is no check, and a user is not a gateway.
			b.must(signOn("bob"))
			expect("bob", "")
			b.refused(signOn("alice", marked), 403, noGateway)

			// It is not enough for the gateway to be registered.
			gateway := b.client("gw1")
			b.must(gateway.Register(b.ctx))
			b.refused(signOn("alice", marked), 403, noGateway)

			b.must(gateway.Authorise(b.ctx))
			b.refused(signOn("alice", marked, func(c *client.Config) { c.Addr = elsewhere }), 403, noGateway)
			b.must(signOn("alice", marked))
			expect("alice", "gw1")

			b.must(gateway.Deregister(b.ctx))
			b.refused(signOn("carol", marked), 403, noGateway)
		})
	}
}

func TestRequestsMustComeFromTheRegisteredAddress(t *testing.T) {
	b := newBench(t)
	b.must(b.client("alice").Register(b.ctx))
	b.refused(b.client("alice", func(c *client.Config) { c.Addr = elsewhere }).Authorise(b.ctx), 403, "not registered from this address")
}

func TestPublicationIsRefreshedAndRemovedByItsTag(t *testing.T) {
	b := newBench(t)
	alice := b.raw("alice", here)
	alice.ok(sip.REGISTER, nil, alice.contact())
	const event = "Event: poc-settings"
	first := "SIP-If-Match: " + agent.Value(alice.ok(sip.PUBLISH, alice.token(), event), "SIP-ETag")
	second := "SIP-If-Match: " + agent.Value(alice.ok(sip.PUBLISH, nil, event, first), "SIP-ETag")
	_, err := alice.send(sip.PUBLISH, nil, event, first)
	b.refused(err, 412, "")

	alice.ok(sip.PUBLISH, nil, event, second, "Expires: 0")
	_, err = alice.send(sip.PUBLISH, alice.interest("fire"), "Event: presence")
	b.refused(err, 404, "141 user unknown")
}

func TestUnreadableBodyIsRefused(t *testing.T) {
	b := newBench(t)
	alice := b.raw("alice", here)
	broken := body.Parts{{Type: body.InfoType, Content: []byte("<mcpttinfo><mcptt-Params>")}}
	_, err := alice.send(sip.REGISTER, broken, alice.contact())
	b.refused(err, 400, "XML syntax error")
}

func TestAffiliation(t *testing.T) {
	b := newBench(t)
	for user, group := range map[string]string{"dave": "fire", "bob": "police"} {
		if err := b.authorised(user).Affiliate(b.ctx, group); err == nil || !strings.Contains(err.Error(), "does not affiliate") {
			t.Errorf("%s to %s: %v", user, group, err)
		}
	}
	alice := b.member("alice")
	b.must(alice.Affiliate(b.ctx))
	got := seen[sim.Affiliated](b)
	if len(got) != 2 || got[0].String() != "alice is affiliated to fire" || got[1].String() != "alice is affiliated to no group" {
		t.Errorf("events: %v", got)
	}

	carol := b.rawMember("carol")
	res, err := carol.send(sip.PUBLISH, carol.interest("fire"), "Event: presence", "Expires: 3600")
	b.refused(err, 423, "")
	if got := agent.Value(res, "Min-Expires"); got != "4294967295" {
		t.Errorf("Min-Expires: %s", got)
	}
	_, err = carol.send(sip.PUBLISH, b.raw("alice", here).interest("fire"), "Event: presence", "Expires: 4294967295")
	b.refused(err, 403, "not the sender's")
}

func TestSubscriptionTellsTheStateUntilItEnds(t *testing.T) {
	b := newBench(t)
	alice := b.rawMember("alice")
	expect := func(state string, groups int) {
		t.Helper()
		notify := alice.next()
		notify.Reply(200)
		parts, err := agent.Parts(notify)
		b.must(err)
		presence, err := parts.Presence()
		b.must(err)
		if agent.Token(notify, "Subscription-State") != state || len(presence.Clients[0].Affiliations) != groups {
			t.Fatalf("want %s with %d groups, got\n%v", state, groups, notify)
		}
	}
	dialog := alice.dialog()
	_, err := alice.sendIn(dialog, sip.SUBSCRIBE, alice.interest()[:1], "Event: presence", alice.contact())
	b.must(err)
	expect("active", 1)
	alice.ok(sip.PUBLISH, alice.interest(), "Event: presence", "Expires: 0")
	expect("active", 0)
	_, err = alice.sendIn(dialog, sip.SUBSCRIBE, nil, "Event: presence", "Expires: 0")
	b.must(err)
	expect("terminated", 0)
}
