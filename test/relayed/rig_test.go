// Package relayed_test runs the MCPTT procedures of scripted clients on the LAN, and
// of the hosted client, through the real gateway against the simulated system.
package relayed_test

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/client"
)

func TestMain(m *testing.M) { labtest.Main(m, "mcpttgw") }

// hosting gives the gateway a client of its own, gw1.
const hosting = `ptt.group = "sip:fire@` + labtest.Domain + `"`

// A rig has the users gw1, alice and bob, who are behind the gateway, and carol and
// dave, who are not. All are members of fire and police.
type rig struct {
	*labtest.Lab

	t       *testing.T
	ctx     context.Context
	system  *sim.System
	gateway *labtest.Daemon

	mu     sync.Mutex
	events []sim.Event
}

// start returns once the gateway is in service. adjust may be nil.
func start(t *testing.T, adjust func(*sim.Config), overrides ...string) *rig {
	t.Helper()
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 3*labtest.Patience)
	t.Cleanup(cancel)
	r := &rig{Lab: labtest.New(t), t: t, ctx: ctx}
	members := []string{"gw1", "alice", "bob", "carol", "dave"}
	config := sim.Config{
		Addr: netip.AddrPortFrom(lab.CoreAddr, 5060), Network: r.Core.Do, Domain: labtest.Domain,
		Users:  []sim.User{{Name: "gw1", Password: labtest.Password, Token: labtest.AccessToken, Gateway: true}},
		Groups: []sim.Group{{Name: "fire", Members: members}, {Name: "police", Members: members}},
		Observe: func(e sim.Event) {
			t.Log(e)
			r.mu.Lock()
			defer r.mu.Unlock()
			r.events = append(r.events, e)
		},
	}
	for _, name := range members[1:] {
		config.Users = append(config.Users, sim.User{Name: name, Password: "secret", Token: name + "-token"})
	}
	if adjust != nil {
		adjust(&config)
	}
	var err error
	r.system, err = sim.Start(config)
	r.must(err)
	t.Cleanup(r.system.Close)
	r.gateway = r.Start(append([]string{`identity.mcptt_id = "` + labtest.PublicID + `"`}, overrides...)...)
	r.gateway.AwaitService()
	return r
}

func user(config *sim.Config, name string) *sim.User {
	return &config.Users[slices.IndexFunc(config.Users, func(u sim.User) bool { return u.Name == name })]
}

func id(name string) string { return "sip:" + name + "@" + labtest.Domain }

func (r *rig) must(err error) {
	r.t.Helper()
	labtest.Must(r.t, err)
}

// client starts a user's client where that user is, and does no more.
func (r *rig) client(name string, adjust ...func(*client.Config)) *client.Client {
	r.t.Helper()
	config := client.Config{
		Name: name, Domain: labtest.Domain, Password: "secret", Token: name + "-token",
		Addr: netip.AddrPortFrom(lab.CoreAddr, 0), Network: r.Core.Do, Proxy: r.system.Addr(),
	}
	if addr, behind := map[string]netip.Addr{"alice": labtest.AliceAddr, "bob": labtest.BobAddr}[name]; behind {
		config.Addr, config.Network, config.Proxy = netip.AddrPortFrom(addr, 5060), r.LANHost(addr).Do, peer.GatewayLAN
	}
	for _, change := range adjust {
		change(&config)
	}
	c, err := client.Start(config)
	r.must(err)
	r.t.Cleanup(c.Close)
	return c
}

// member returns a client that is registered and authorised.
func (r *rig) member(name string, adjust ...func(*client.Config)) *client.Client {
	r.t.Helper()
	c := r.client(name, adjust...)
	r.must(c.Register(r.ctx))
	r.must(c.Authorise(r.ctx))
	return c
}

// awaitEvent returns the first event of a type that matches.
func awaitEvent[E sim.Event](r *rig, what string, matches func(E) bool) (found E) {
	r.t.Helper()
	labtest.Await(r.t, what, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return slices.ContainsFunc(r.events, func(e sim.Event) (ok bool) {
			found, ok = e.(E)
			return ok && matches(found)
		})
	})
	return found
}

func (r *rig) awaitNoCalls() {
	r.t.Helper()
	r.gateway.Await("the relay's calls to go", func(report status.Report) bool { return len(report.Calls) == 0 })
}

// do gives the hosted client a command.
func (r *rig) do(words ...string) {
	r.t.Helper()
	if result := r.gateway.Command(words...); result.Status != 0 {
		r.t.Fatalf("%q: %s", words, result.Stderr)
	}
}

func (r *rig) awaitHosted(what string, holds func(status.PTT) bool) {
	r.t.Helper()
	r.gateway.Await(what, func(report status.Report) bool { return holds(*report.PTT) })
}
