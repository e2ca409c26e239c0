//go:build firmware

package firmware_test

import (
	"context"
	"net/netip"
	"slices"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/arbiter"
	"mcpttgw/internal/testbed/sim/client"
)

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
	g.page.awaitStatus("service, the board and the affiliation", func(r status.Report) bool {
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
	g.page.awaitStatus("the hosted client to be in an idle call", func(r status.Report) bool {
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
