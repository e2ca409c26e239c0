package sim_test

import (
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

var (
	emergency = body.Info{Emergency: body.True, Alert: body.False}
	chat      = body.Info{SessionType: body.Chat}
)

func chatGroup(c *sim.Config) { c.Groups[0].Chat = true }

// told waits for a client to hear of these indicators from a user.
func (b *bench) told(c *client.Client, by string, want body.Info) {
	b.t.Helper()
	_, err := c.AwaitNews(b.ctx, func(got body.Info) bool {
		return agent.NameIn(got.CallingUser) == by && want == body.Info{
			Emergency: got.Emergency, Alert: got.Alert, ImminentPeril: got.ImminentPeril, Broadcast: got.Broadcast,
			OriginatedBy: got.OriginatedBy, AlertReceived: got.AlertReceived,
		}
	})
	b.must(err)
}

func TestChatGroup(t *testing.T) {
	b := newBench(t, chatGroup)
	alice, bob, carol := b.member("alice"), b.authorised("bob"), b.member("carol")
	_, err := alice.Call(b.ctx, "fire")
	b.refused(err, 404, "118 ")
	a := b.inCall(alice.CallAs(b.ctx, "fire", chat))
	b.floorError(a.RequestFloor(b.ctx), client.FloorError{Type: floor.Deny, Cause: floor.DenyOnlyParticipant})
	bo := b.inCall(bob.CallAs(b.ctx, "fire", chat)) // which affiliates him
	b.talk("alice", a, bo)
	if joined := seen[sim.Joined](b); len(joined) != 2 {
		t.Errorf("joined: %v", joined)
	}

	b.must(a.Modify(b.ctx, emergency))
	b.inCall(carol.Answered(b.ctx))
	b.told(carol, "alice", body.Info{Emergency: body.True})
}

func TestUpgradeAndCancel(t *testing.T) {
	b := newBench(t)
	alice, bob := b.member("alice"), b.member("bob")
	_, err := alice.CallAs(b.ctx, "fire", chat)
	b.refused(err, 404, "117 ")
	a, bo := b.inCall(alice.CallAs(b.ctx, "fire", body.Info{ImminentPeril: body.True})), b.inCall(bob.Answered(b.ctx))
	b.told(bob, "alice", body.Info{ImminentPeril: body.True})
	b.must(a.Modify(b.ctx, body.Info{ImminentPeril: body.False}))
	b.told(bob, "alice", body.Info{ImminentPeril: body.False})

	b.refused(bo.Modify(b.ctx, body.Info{Emergency: body.True}), 403, "150 ")
	b.must(bo.Modify(b.ctx, emergency))
	b.told(alice, "bob", body.Info{Emergency: body.True})

	// The emergency outlasts its call.
	b.must(a.HangUp(b.ctx))
	b.ended(bo)
	b.must(alice.Notify(b.ctx, "fire", body.Info{Emergency: body.False}))
	b.told(bob, "alice", body.Info{Emergency: body.False})
}

func TestBroadcast(t *testing.T) {
	b := newBench(t)
	alice, bob, carol := b.member("alice"), b.member("bob"), b.member("carol")
	a := b.inCall(alice.CallAs(b.ctx, "fire", body.Info{Broadcast: body.True}))
	bo, c := b.inCall(bob.Answered(b.ctx)), b.inCall(carol.Answered(b.ctx))
	b.told(bob, "alice", body.Info{Broadcast: body.True})
	b.floorError(bo.RequestFloor(b.ctx), client.FloorError{Type: floor.Deny, Cause: floor.DenyReceiveOnly})
	b.talk("alice", a, bo)
	b.must(a.HangUp(b.ctx))
	b.ended(bo)
	b.ended(c)
}

func TestAlert(t *testing.T) {
	b := newBench(t)
	alice, bob := b.authorised("alice"), b.member("bob")
	b.refused(b.authorised("dave").Notify(b.ctx, "fire", body.Info{Alert: body.True}), 403, "116 ")
	b.must(alice.Notify(b.ctx, "fire", body.Info{Alert: body.True}))
	b.told(alice, "", body.Info{Alert: body.True, AlertReceived: body.True})
	b.told(bob, "alice", body.Info{Alert: body.True})
	b.told(b.member("carol"), "alice", body.Info{Alert: body.True}) // late

	cancel := body.Info{Alert: body.False, OriginatedBy: agent.ID("alice", domain)}
	b.must(bob.Notify(b.ctx, "fire", cancel))
	b.told(alice, "bob", cancel)
	await(b, sim.Alerted{Group: "fire", User: "alice"})
}

func TestSessionTimerAndImplicitGrant(t *testing.T) {
	b := newBench(t, func(c *sim.Config) { c.MinSE = 2 * time.Second })
	alice := b.rawMember("alice")
	b.member("bob")
	offer := b.leg().Local()
	offer.ImplicitRequest, offer.Granted = true, true
	parts := body.Parts{offer.Part(), body.Info{SessionType: body.Prearranged, RequestURI: agent.ID("fire", domain)}.Part()}

	res, err := alice.send(sip.INVITE, parts, alice.contact(), "Supported: timer", "Session-Expires: 1")
	b.refused(err, 422, "")
	if least := agent.Value(res, "Min-SE"); least != "2" {
		t.Errorf("Min-SE: %s", least)
	}
	res = alice.ok(sip.INVITE, parts, alice.contact(), "Supported: timer", "Session-Expires: 2")
	if granted := agent.Value(res, "Session-Expires"); granted != "2;refresher=uac" {
		t.Errorf("Session-Expires: %s", granted)
	}
	if answer, err := agent.Session(res); err != nil || !answer.Granted || answer.AudioSSRC == 0 || answer.Queueing {
		t.Errorf("the answer is %+v, %v", answer, err)
	}
	bye := alice.next()
	bye.Reply(sip.StatusOK)
	await(b, sim.Left{Group: "fire", User: "alice", Reason: "the session expired"})

	self := agent.URI("alice", domain)
	rejoin := alice.NewDialog(agent.Path{From: self, To: self, Target: res.Contact().Address, Hop: agent.Hop{Addr: b.system.Addr(), Transport: agent.UDP}}, nil)
	_, err = alice.sendIn(rejoin, sip.INVITE, parts, alice.contact())
	b.refused(err, 404, "the session is over")
}

func TestTheSystemRefreshesForAClientThatCannot(t *testing.T) {
	b := newBench(t, chatGroup, func(c *sim.Config) { c.MinSE = time.Second })
	alice := b.rawMember("alice")
	parts := body.Parts{b.leg().Local().Part(), body.Info{SessionType: body.Chat, RequestURI: agent.ID("fire", domain)}.Part()}
	alice.ok(sip.INVITE, parts, alice.contact(), "Session-Expires: 1")
	refresh := alice.next()
	if asked := agent.Value(refresh, "Session-Expires"); !refresh.IsInvite() || asked != "1;refresher=uac" {
		t.Errorf("got %s with Session-Expires %q", refresh.Method, asked)
	}
	refresh.Reply(sip.StatusCallTransactionDoesNotExists)
	alice.next().Reply(sip.StatusOK)
	await(b, sim.Left{Group: "fire", User: "alice", Reason: "a re-INVITE failed"})
}
