package sim_test

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	domain   = "mcx.example.org"
	patience = 30 * time.Second
)

// Two hosts on loopback, each with a free port.
var (
	here      = netip.MustParseAddrPort("127.0.0.1:0")
	elsewhere = netip.MustParseAddrPort("127.0.0.2:0")
)

// A bench is a system with the users alice, bob, carol and dave and the gateway
// gw1. The first three are the members of the group fire.
type bench struct {
	t      *testing.T
	ctx    context.Context
	system *sim.System

	mu     sync.Mutex
	events []sim.Event
}

func newBench(t *testing.T, adjust ...func(*sim.Config)) *bench {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	b := &bench{t: t, ctx: ctx}
	config := sim.Config{
		Addr: here, Domain: domain,
		Groups: []sim.Group{{Name: "fire", Members: []string{"alice", "bob", "carol"}}},
		Observe: func(e sim.Event) {
			b.mu.Lock()
			defer b.mu.Unlock()
			t.Log(e)
			b.events = append(b.events, e)
		},
	}
	for _, name := range []string{"alice", "bob", "carol", "dave", "gw1"} {
		config.Users = append(config.Users, sim.User{Name: name, Password: name + "-password", Token: name + "-token", Gateway: name == "gw1"})
	}
	for _, f := range adjust {
		f(&config)
	}
	var err error
	b.system, err = sim.Start(config)
	b.must(err)
	t.Cleanup(b.system.Close)
	return b
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) refused(err error, status int, warning string) {
	b.t.Helper()
	if r, ok := errors.AsType[*agent.StatusError](err); !ok || r.Status != status || !strings.Contains(r.Warning, warning) {
		b.t.Fatalf("got %v, want %d with %q", err, status, warning)
	}
}

type option = func(*client.Config)

func marked(c *client.Config) { c.GatewayUsage = true }

func (b *bench) client(name string, options ...option) *client.Client {
	b.t.Helper()
	config := client.Config{
		Name: name, Domain: domain, Password: name + "-password", Token: name + "-token", Addr: here, Proxy: b.system.Addr(),
	}
	for _, f := range options {
		f(&config)
	}
	c, err := client.Start(config)
	b.must(err)
	b.t.Cleanup(c.Close)
	return c
}

func (b *bench) authorised(name string, options ...option) *client.Client {
	b.t.Helper()
	c := b.client(name, options...)
	b.must(c.Register(b.ctx))
	b.must(c.Authorise(b.ctx))
	return c
}

func (b *bench) member(name string, options ...option) *client.Client {
	b.t.Helper()
	c := b.authorised(name, options...)
	b.must(c.Affiliate(b.ctx, "fire"))
	return c
}

// inCall takes what Call or Answered returns, and hangs up when the test ends.
func (b *bench) inCall(call *client.Call, err error) *client.Call {
	b.t.Helper()
	b.must(err)
	b.t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		b.must(call.HangUp(ctx))
	})
	return call
}

// talk has one user take a whole turn, which every listener must hear.
func (b *bench) talk(name string, talker *client.Call, listeners ...*client.Call) {
	b.t.Helper()
	const frames = 3
	before := make([]int, len(listeners))
	for i, l := range listeners {
		before[i] = l.Heard().From(name)
	}
	b.must(talker.RequestFloor(b.ctx))
	_, err := talker.Speak(b.ctx, frames)
	b.must(err)
	for i, l := range listeners {
		b.must(l.AwaitTalker(b.ctx, name))
		b.must(l.AwaitFrames(b.ctx, name, before[i]+frames))
	}
	b.must(talker.ReleaseFloor(b.ctx))
	for _, l := range listeners {
		b.must(l.AwaitTalker(b.ctx, ""))
	}
}

func (b *bench) ended(call *client.Call) {
	b.t.Helper()
	select {
	case <-call.Done():
	case <-b.ctx.Done():
		b.t.Fatal("the call did not end")
	}
}

func (b *bench) eventually(what string, holds func() bool) {
	b.t.Helper()
	for !holds() {
		select {
		case <-time.After(5 * time.Millisecond):
		case <-b.ctx.Done():
			b.t.Fatal("gave up waiting for", what)
		}
	}
}

func seen[E sim.Event](b *bench) []E {
	b.mu.Lock()
	defer b.mu.Unlock()
	var all []E
	for _, event := range b.events {
		if e, ok := event.(E); ok {
			all = append(all, e)
		}
	}
	return all
}

func await[E interface {
	sim.Event
	comparable
}](b *bench, want E) {
	b.t.Helper()
	b.eventually(want.String(), func() bool { return slices.Contains(seen[E](b), want) })
}

// A raw is a bare user agent, for what a scripted client would never send.
type raw struct {
	*agent.Agent
	b        *bench
	name     string
	requests chan *agent.Request
}

func (b *bench) raw(name string, addr netip.AddrPort) *raw {
	b.t.Helper()
	a, err := agent.Listen(agent.Config{Addr: addr, Product: "test", Username: name, Password: name + "-password"})
	b.must(err)
	r := &raw{Agent: a, b: b, name: name, requests: make(chan *agent.Request, 16)}
	a.Serve(r.keep)
	b.t.Cleanup(a.Close)
	return r
}

func (r *raw) keep(req *agent.Request) { r.requests <- req }

func (r *raw) next() *agent.Request {
	r.b.t.Helper()
	select {
	case req := <-r.requests:
		return req
	case <-r.b.ctx.Done():
		r.b.t.Fatal("no request came")
		return nil
	}
}

func (r *raw) dialog() *agent.Dialog {
	self := agent.URI(r.name, domain)
	hop := agent.Hop{Addr: r.b.system.Addr(), Transport: agent.UDP}
	return r.NewDialog(agent.Path{From: self, To: self, Target: agent.URI(sim.PSIUser, domain), Hop: hop}, r.keep)
}

func (r *raw) contact() string { return "Contact: <sip:" + r.name + "@" + r.Addr().String() + ">" }

func (r *raw) sendIn(d *agent.Dialog, method sip.RequestMethod, parts body.Parts, lines ...string) (*sip.Response, error) {
	headers := make([]agent.Header, len(lines))
	for i, line := range lines {
		headers[i].Name, headers[i].Value, _ = strings.Cut(line, ": ")
	}
	return d.Send(r.b.ctx, method, parts, headers...)
}

func (r *raw) send(method sip.RequestMethod, parts body.Parts, lines ...string) (*sip.Response, error) {
	return r.sendIn(r.dialog(), method, parts, lines...)
}

func (r *raw) ok(method sip.RequestMethod, parts body.Parts, lines ...string) *sip.Response {
	r.b.t.Helper()
	res, err := r.send(method, parts, lines...)
	r.b.must(err)
	return res
}

func (r *raw) token() body.Parts {
	return body.Parts{body.Info{AccessToken: r.name + "-token", ClientID: "urn:test"}.Part()}
}

func (r *raw) interest(groups ...string) body.Parts {
	id, tuple := agent.ID(r.name, domain), body.Tuple{ClientID: "urn:test"}
	for _, g := range groups {
		tuple.Affiliations = append(tuple.Affiliations, body.Affiliation{Group: agent.ID(g, domain)})
	}
	return body.Parts{body.Info{RequestURI: id}.Part(), body.Presence{User: id, Clients: []body.Tuple{tuple}}.Part()}
}

func (b *bench) rawMember(name string) *raw {
	b.t.Helper()
	r := b.raw(name, here)
	r.ok(sip.REGISTER, r.token(), r.contact())
	r.ok(sip.PUBLISH, r.interest("fire"), "Event: presence", "Expires: 4294967295")
	return r
}
