// Package browser_test works the gateway's page in headless Chromium, against the
// real binary and the simulated MCPTT system.
package browser_test

import (
	"context"
	"log"
	"math"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/rauctest"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/client"
)

func TestMain(m *testing.M) {
	if err := rauctest.UseLabBus(); err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

const (
	password = "a long enough password"

	withPage   = `web.listen = "192.168.77.1:8080"`
	withClient = `
identity.mcptt_id = "` + labtest.PublicID + `"
ptt = { group = "sip:fire@mcx.example.org", groups = ["sip:command@mcx.example.org"] }`
)

var (
	pageAddr  = netip.AddrPortFrom(lab.GatewayLAN, 8080)
	phoneAddr = netip.MustParseAddr("192.168.77.50")
	carolAddr = netip.MustParseAddr("192.168.77.12") // no client has it
)

// A rig is a gateway in service, and the way to its page from a phone on its LAN.
type rig struct {
	*labtest.Lab

	t       *testing.T
	ctx     context.Context
	gateway *labtest.Daemon
	url     string
}

func newRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	t.Parallel()
	return newLoneRig(t, overrides...)
}

// newLoneRig is for a test whose tab must not lose the focus to another's.
func newLoneRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 4*labtest.Patience)
	t.Cleanup(cancel)
	r := &rig{Lab: labtest.New(t), t: t, ctx: ctx}

	members := []string{"gw1", "alice", "bob", "carol"}
	users := []sim.User{{Name: "gw1", Password: labtest.Password, Token: labtest.AccessToken, Gateway: true}}
	for _, name := range members[1:] {
		users = append(users, sim.User{Name: name, Password: name + "-password", Token: name + "-token"})
	}
	users = append(users, sim.User{
		Name: "dave", Password: "dave-password", Token: "dave-token", // who forwards every call
		CallProfile: sim.CallProfile{Forward: sim.Forwarding{To: "bob"}},
	})
	system, err := sim.Start(sim.Config{
		Services: sim.Services{Aliases: []sim.Alias{{Name: "pump1"}}},
		Addr:     netip.AddrPortFrom(lab.CoreAddr, 5060), Network: r.Core.Do, Domain: labtest.Domain, Users: users,
		Groups: []sim.Group{{Name: "fire", Members: members}, {Name: "command", Members: members}},
	})
	r.must(err)
	t.Cleanup(system.Close)

	r.gateway = r.Start(append([]string{withPage}, overrides...)...)
	r.gateway.Await("service", func(report status.Report) bool {
		return report.InService && (report.PTT == nil || report.PTT.Groups[0].Affiliation == "affiliated")
	})

	l, err := net.Listen("tcp4", "127.0.0.1:0")
	r.must(err)
	r.url = "http://" + l.Addr().String() + "/"
	phone := r.LANHost(phoneAddr)
	var forwarding sync.WaitGroup
	forwarding.Go(func() { phone.Forward(ctx, l, pageAddr) })
	t.Cleanup(forwarding.Wait)
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	labtest.Must(r.t, err)
}

// logIn opens the page by a link that carries the password, as the demo's does.
func (r *rig) logIn() *tab {
	r.t.Helper()
	r.PlantPassword(password)
	b := openTab(r.t, r.url+"#password="+strings.ReplaceAll(password, " ", "%20"))
	b.await("#verdict", "Ready for calls")
	return b
}

// device starts a client on the LAN, which has yet to send anything.
func (r *rig) device(name string, addr netip.Addr) *client.Client {
	r.t.Helper()
	c, err := client.Start(client.Config{
		Name: name, Domain: labtest.Domain, Password: name + "-password", Token: name + "-token",
		Addr: netip.AddrPortFrom(addr, 5060), Network: r.LANHost(addr).Do, Proxy: netip.AddrPortFrom(lab.GatewayLAN, 5060),
	})
	r.must(err)
	r.t.Cleanup(c.Close)
	return c
}

func (r *rig) member(name string, addr netip.Addr) *client.Client {
	r.t.Helper()
	return r.join(r.device(name, addr))
}

func (r *rig) join(c *client.Client) *client.Client {
	r.t.Helper()
	r.must(c.Register(r.ctx))
	r.must(c.Authorise(r.ctx))
	r.must(c.Affiliate(r.ctx, "fire"))
	return c
}

// groupCall has alice call the group, and bob answer.
func (r *rig) groupCall() (alice, bob *client.Call) {
	r.t.Helper()
	caller, callee := r.member("alice", labtest.AliceAddr), r.member("bob", labtest.BobAddr)
	alice, err := caller.Call(r.ctx, "fire")
	r.must(err)
	bob, err = callee.Answered(r.ctx)
	r.must(err)
	return alice, bob
}

func (r *rig) awaitHosted(what string, holds func(status.PTT) bool) {
	r.t.Helper()
	r.gateway.Await(what, func(report status.Report) bool { return report.PTT != nil && holds(*report.PTT) })
}

// talk keeps the floor with speech, until the function that it returns releases it.
func (r *rig) talk(call *client.Call) (stop func()) {
	ctx, cancel := context.WithCancel(r.ctx)
	var speaking sync.WaitGroup
	speaking.Go(func() { _, _ = call.Speak(ctx, math.MaxInt32) })
	return func() {
		r.t.Helper()
		cancel()
		speaking.Wait()
		r.must(call.ReleaseFloor(r.ctx))
	}
}
