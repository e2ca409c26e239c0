//go:build firmware

package firmware_test

import (
	"context"
	"net/netip"
	"os/exec"
	"slices"
	"sync"
	"testing"

	"mcpttgw/internal/health"
	"mcpttgw/internal/lab"
	"mcpttgw/internal/lab/labtest"
	"mcpttgw/internal/sim"
	"mcpttgw/internal/sim/arbiter"
	"mcpttgw/internal/sim/client"
	"mcpttgw/internal/status"
)

const settings = `
[lan]
interface = "eth0"
address = "192.168.77.1/24"

[uplink]
interface = "eth1"

[core]
proxy = "sip:198.51.100.10"
domain = "` + labtest.Domain + `"
psi = "` + labtest.PSI + `"
keepalive = "2s"

[identity]
public_id = "` + labtest.PublicID + `"
mcptt_id = "` + labtest.PublicID + `"
password = "secret"
access_token = "gw1-token"

[[client]]
name = "alice"
address = "192.168.77.10"
identities = "sip:alice@` + labtest.Domain + `"

[ptt]
group = "sip:fire@` + labtest.Domain + `"

[board]

[web]
listen = "192.168.77.1:8080"
token = "` + token + `"
`

var core = netip.AddrPortFrom(lab.CoreAddr, 5060)

// simulate starts the uplink's DHCP server and the MCPTT system. The function that
// it returns waits for an event.
func (g *guest) simulate() func(what string, matches func(sim.Event) bool) {
	g.Spawn(g.Core, exec.Command("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping",
		"--leasefile-ro", "--dhcp-range=198.51.100.2,198.51.100.2"))
	var mu sync.Mutex
	var events []sim.Event
	system, err := sim.Start(sim.Config{
		Addr: core, Network: g.Core.Do, Domain: labtest.Domain,
		Users: []sim.User{
			{Name: "gw1", Password: "secret", Token: "gw1-token", Gateway: true},
			{Name: "alice", Password: "secret", Token: "alice-token"},
			{Name: "bob", Password: "secret", Token: "bob-token"},
		},
		Groups: []sim.Group{{Name: "fire", Members: []string{"gw1", "alice", "bob"}}},
		Observe: func(e sim.Event) {
			g.t.Log(e)
			mu.Lock()
			defer mu.Unlock()
			events = append(events, e)
		},
	})
	g.must(err)
	g.t.Cleanup(system.Close)
	return func(what string, matches func(sim.Event) bool) {
		g.t.Helper()
		labtest.Await(g.t, what, func() bool {
			mu.Lock()
			defer mu.Unlock()
			return slices.ContainsFunc(events, matches)
		})
	}
}

func (g *guest) member(ctx context.Context, name string, host *lab.Host, proxy netip.AddrPort) *client.Client {
	g.t.Helper()
	c, err := client.Start(client.Config{
		Name: name, Domain: labtest.Domain, Password: "secret", Token: name + "-token",
		Addr: netip.AddrPortFrom(host.Addr, 5062), Network: host.Do, Proxy: proxy,
	})
	g.must(err)
	g.t.Cleanup(c.Close)
	g.must(c.Register(ctx))
	g.must(c.Authorise(ctx))
	g.must(c.Affiliate(ctx, "fire"))
	return c
}

func TestImageTakesACall(t *testing.T) {
	g := newGuest(t)
	awaitEvent := g.simulate()
	g.putOnFAT("mcpttgw.toml", g.File("*.toml", settings))
	g.powerOn()
	g.awaitConsole(`Started mcpttgw\.service`)
	g.awaitStatus("service, the board and the affiliation", func(r status.Report) bool {
		boardWorks := slices.ContainsFunc(r.Health, func(s health.State) bool { return s.Part == health.Board && s.Level == health.OK })
		return r.InService && boardWorks && r.PTT.Groups[0].Affiliation == "affiliated"
	})
	ctx, cancel := context.WithTimeout(t.Context(), 3*labtest.Patience)
	defer cancel()

	// Alice, on the LAN, calls bob, who is beyond the uplink.
	bob := g.member(ctx, "bob", g.Core, core)
	alice := g.member(ctx, "alice", g.alice, netip.AddrPortFrom(lab.GatewayLAN, 5060))
	atAlice, err := alice.Call(ctx, "fire")
	g.must(err)
	atBob, err := bob.Answered(ctx)
	g.must(err)
	awaitEvent("bearers for alice", func(e sim.Event) bool {
		b, ok := e.(sim.BearersWanted)
		return ok && b.User == "alice" && b.Voice.Addr() == lab.GatewayUplink
	})
	turn := func(name string, talker, listener *client.Call) {
		const frames = 25
		g.must(talker.RequestFloor(ctx))
		_, err := talker.Speak(ctx, frames)
		g.must(err)
		g.must(listener.AwaitFrames(ctx, name, frames))
		g.must(talker.ReleaseFloor(ctx))
	}
	turn("alice", atAlice, atBob)
	turn("bob", atBob, atAlice)

	// The gateway's own client is in that call, so its button sends a Floor Request.
	g.awaitStatus("the hosted client to be in an idle call", func(r status.Report) bool {
		return len(r.PTT.Calls) == 1 && r.PTT.Calls[0].State == "confirmed" && r.PTT.Calls[0].Floor == "idle"
	})
	pins := g.pins()
	if pins.high(transmitLine) || atBob.Heard().Other != 0 {
		t.Fatal("the gateway transmits before its button is pressed")
	}
	pins.drive(pttLine, 1)
	awaitEvent("the floor to be granted to the gateway", func(e sim.Event) bool {
		f, ok := e.(sim.Floor)
		return ok && f.User == "gw1" && f.Outcome == arbiter.Granted
	})
	g.must(atBob.AwaitTalker(ctx, "gw1"))
	g.must(atBob.AwaitOther(ctx, 100)) // two seconds, so the board has sampled the held line anew
	g.must(atAlice.AwaitOther(ctx, 100))
	if !pins.high(transmitLine) {
		t.Error("the transmit LED is dark while voice goes out")
	}
	pins.drive(pttLine, 0)
	awaitEvent("the gateway to release the floor", func(e sim.Event) bool {
		f, ok := e.(sim.Floor)
		return ok && f.User == "gw1" && f.Outcome == arbiter.Released
	})
	labtest.Await(t, "the transmit LED to go dark", func() bool { return !pins.high(transmitLine) })
	g.must(atAlice.HangUp(ctx))

	g.awaitConsole(`Slot A is good`)
	g.expectNoFailedUnit()
}
