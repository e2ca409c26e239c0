package hosted_test

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

// A simulation is a rig with the simulated system in place of the script. The gateway is
// gw1 and alice is on its LAN; both are affiliated to fire.
type simulation struct {
	*rig

	ctx   context.Context
	alice *client.Client

	mu    sync.Mutex
	voice []*rtp.Packet // that alice has had
}

func simulate(t *testing.T, config sim.Config, overrides ...string) *simulation {
	t.Helper()
	r := newRig(t)
	ctx, cancel := context.WithTimeout(t.Context(), 2*labtest.Patience)
	t.Cleanup(cancel)
	b := &simulation{rig: r, ctx: ctx}
	config.Addr, config.Network, config.Domain = netip.AddrPortFrom(lab.CoreAddr, 5060), b.Core.Do, labtest.Domain
	config.Users = []sim.User{
		{Name: "gw1", Password: labtest.Password, Token: labtest.AccessToken, Gateway: true},
		{Name: "alice", Password: "secret", Token: "token"}, {Name: "bob", Password: "secret", Token: "token2"},
	}
	members := []string{"gw1", "alice", "bob"}
	config.Groups = []sim.Group{{Name: "fire", Members: members}, {Name: "lounge", Members: members, Chat: true}}
	config.Observe = func(e sim.Event) { t.Log(e) }
	system, err := sim.Start(config)
	b.must(err)
	t.Cleanup(system.Close)

	b.launch(append([]string{`identity.mcptt_id = "` + labtest.PublicID + `"`}, overrides...)...)
	b.Await("the affiliation", func(p status.PTT) bool { return p.Groups[0].Affiliation == "affiliated" })
	b.alice = b.member(client.Config{
		Name: "alice", Token: "token", Addr: netip.AddrPortFrom(labtest.AliceAddr, 5060), Network: b.LANHost(labtest.AliceAddr).Do, Proxy: peer.GatewayLAN,
		OnVoice: func(p *rtp.Packet) { b.locked(func() { b.voice = append(b.voice, p) }) },
	})
	return b
}

func (b *simulation) member(config client.Config) *client.Client {
	b.t.Helper()
	config.Domain, config.Password = labtest.Domain, "secret"
	c, err := client.Start(config)
	b.must(err)
	b.t.Cleanup(c.Close)
	b.must(c.Register(b.ctx))
	b.must(c.Authorise(b.ctx))
	b.must(c.Affiliate(b.ctx, "fire"))
	return c
}

func (b *simulation) locked(f func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f()
}

func (b *simulation) must(err error) {
	b.t.Helper()
	labtest.Must(b.t, err)
}

func (b *simulation) inCall(c *client.Call, err error) *client.Call {
	b.t.Helper()
	b.must(err)
	return c
}

func (b *simulation) awaitCall(what string, holds func(status.OwnCall) bool) {
	b.t.Helper()
	b.Await("a call that is "+what, func(p status.PTT) bool {
		return slices.ContainsFunc(p.Calls, func(k status.OwnCall) bool { return k.State == "confirmed" && holds(k) })
	})
}

// turn has the hosted client talk until a listener hears it.
func (b *simulation) turn(listener *client.Call) {
	b.t.Helper()
	before := listener.Heard().Other
	b.Do("ptt press")
	b.must(listener.AwaitTalker(b.ctx, "gw1"))
	b.must(listener.AwaitOther(b.ctx, before+3))
	b.Do("ptt release")
	b.must(listener.AwaitOtherThan(b.ctx, "gw1"))
}

func (b *simulation) aliceIsTold(matches func(body.Info) bool) {
	b.t.Helper()
	_, err := b.alice.AwaitNews(b.ctx, matches)
	b.must(err)
}

func TestEmergencyWithTheSimulator(t *testing.T) {
	b := simulate(t, sim.Config{MinSE: 2 * time.Minute}, `ptt.session_expires = "90s"`)
	b.Do("call group")
	a := b.inCall(b.alice.Answered(b.ctx))
	b.turn(a)

	// The user waits in the queue, until an emergency pre-empts alice.
	b.must(a.RequestFloor(b.ctx))
	b.awaitCall("taken", func(k status.OwnCall) bool { return k.Floor == "listening" })
	b.Do("ptt press")
	b.awaitCall("queued", func(k status.OwnCall) bool { return k.Floor == "queued" })
	b.Do("call alert")
	b.Do("call emergency")
	b.must(a.AwaitTalker(b.ctx, "gw1"))
	b.Do("ptt release")
	b.aliceIsTold(func(i body.Info) bool { return i.Alert == body.True })
	b.aliceIsTold(func(i body.Info) bool { return i.Emergency == body.True })
	b.AwaitAlert("sent")

	b.must(b.alice.Notify(b.ctx, "fire", body.Info{Alert: body.False, Emergency: body.False, OriginatedBy: labtest.PublicID}))
	b.Await("the emergency to be over", func(p status.PTT) bool { return !p.Emergency && p.Alert == "none" && p.Calls[0].Priority == "normal" })

	b.must(a.Modify(b.ctx, body.Info{ImminentPeril: body.True}))
	b.awaitCall("in peril", func(k status.OwnCall) bool { return k.Priority == "imminent_peril" })
	b.Do("call cancel")
	b.aliceIsTold(func(i body.Info) bool { return i.ImminentPeril == body.False })
}

func TestChatAndBroadcastWithTheSimulator(t *testing.T) {
	b := simulate(t, sim.Config{}, hostedtest.ChatGroup)
	b.Do("call broadcast")
	a := b.inCall(b.alice.Answered(b.ctx))
	b.Do("ptt press")
	b.must(a.AwaitOther(b.ctx, 3))
	b.Do("ptt release")
	b.AwaitNoCall()
	select {
	case <-a.Done():
	case <-b.ctx.Done():
		t.Fatal("the broadcast did not end for alice")
	}

	b.Do("call select lounge")
	b.awaitCall("a chat", func(k status.OwnCall) bool { return k.Type == "chat" })
	a = b.inCall(b.alice.CallAs(b.ctx, "lounge", body.Info{SessionType: body.Chat}))
	b.turn(a)
}

func TestRejoinWithTheSimulator(t *testing.T) {
	b := simulate(t, sim.Config{})
	b.must(b.alice.Affiliate(b.ctx)) // she would lose the uplink too
	bob := b.member(client.Config{Name: "bob", Token: "token2", Addr: netip.AddrPortFrom(lab.CoreAddr, 0), Network: b.Core.Do,
		Proxy: netip.AddrPortFrom(lab.CoreAddr, 5060)})
	c := b.inCall(bob.Call(b.ctx, "fire"))
	b.awaitCall("answered", func(status.OwnCall) bool { return true })
	b.LoseUplink()
	b.AwaitNoCall()
	b.RegainUplink()
	b.awaitCall("rejoined", func(k status.OwnCall) bool { return k.Direction == "outgoing" })
	b.turn(c)
}
