package sim_test

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtp"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/arbiter"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
	"mcpttgw/internal/testbed/sim/media"
)

func TestGroupCall(t *testing.T) {
	for name, tcp := range map[string]bool{"UDP": false, "TCP": true} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			transport := func(c *client.Config) { c.TCP = tcp }
			b.authorised("gw1")
			alice, bob, carol := b.member("alice", transport, marked), b.member("bob", transport), b.member("carol", transport)
			a := b.inCall(alice.Call(b.ctx, "fire"))
			bo, c := b.inCall(bob.Answered(b.ctx)), b.inCall(carol.Answered(b.ctx))
			if bo.Caller != "alice" || bo.Group != "fire" {
				t.Errorf("bob was called by %q in %q", bo.Caller, bo.Group)
			}
			b.eventually("everyone to join", func() bool { return len(seen[sim.Joined](b)) == 3 })
			if got := seen[sim.BearersWanted](b); len(got) != 1 || got[0].User != "alice" || got[0].Gateway != "gw1" {
				t.Errorf("bearers are for the marked client alone: %v", got)
			}

			b.talk("alice", a, bo, c)
			b.talk("bob", bo, a, c)
			b.must(a.HangUp(b.ctx))
			b.talk("carol", c, bo)
			b.must(bo.HangUp(b.ctx))
			b.ended(c)
			if heard := a.Heard(); len(heard.Frames) != 1 || heard.From("bob") != 3 || heard.Other+heard.Strays != 0 {
				t.Errorf("alice heard %+v", heard)
			}
			await(b, sim.Left{Group: "fire", User: "alice", Reason: "hung up", Forwarded: 3})
			await(b, sim.CallEnded{Group: "fire"})
		})
	}
}

func TestCallRefusals(t *testing.T) {
	b := newBench(t)
	call := func(c *client.Client, group string) error {
		_, err := c.Call(b.ctx, group)
		return err
	}
	alice, carol := b.member("alice"), b.client("carol")
	b.must(carol.Register(b.ctx))
	b.refused(call(carol, "fire"), 404, "141 user unknown")
	b.refused(call(alice, "police"), 404, "163 the group identity")
	b.refused(call(b.authorised("dave"), "fire"), 403, "116 user is not part")
	b.refused(call(b.authorised("bob"), "fire"), 403, "120 user is not affiliated")
	b.refused(call(alice, "fire"), 480, "no other affiliated member")

	bob := b.rawMember("bob")
	result := make(chan error)
	go func() { result <- call(alice, "fire") }()
	bob.next().Reply(486)
	b.refused(<-result, 480, "no other affiliated member")
}

func TestCancelReachesTheMembers(t *testing.T) {
	b := newBench(t)
	alice, bob := b.member("alice"), b.rawMember("bob")
	ctx, giveUp := context.WithCancel(b.ctx)
	defer giveUp()
	result := make(chan error)
	go func() {
		_, err := alice.Call(ctx, "fire")
		result <- err
	}()
	cancelled := make(chan struct{}, 1)
	bob.next().OnCancel(func() { cancelled <- struct{}{} })
	giveUp()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	b.eventually("the member's CANCEL", func() bool { return len(cancelled) == 1 })
	await(b, sim.CallEnded{Group: "fire"})
}

func TestLateEntry(t *testing.T) {
	b := newBench(t)
	alice, bob := b.member("alice"), b.member("bob")
	a := b.inCall(alice.CallAndRequestFloor(b.ctx, "fire"))
	bo := b.inCall(bob.Answered(b.ctx))
	b.must(bo.AwaitTalker(b.ctx, "alice")) // though she has sent no Floor Request

	carol := b.member("carol")
	c := b.inCall(carol.Answered(b.ctx))
	b.must(c.AwaitTalker(b.ctx, "alice"))
	b.talk("alice", a, bo, c)

	b.must(c.HangUp(b.ctx))
	c = b.inCall(carol.Call(b.ctx, "fire"))
	b.talk("carol", c, a, bo)
	if calls := seen[sim.CallStarted](b); len(calls) != 1 {
		t.Errorf("calls: %v", calls)
	}

	b.must(carol.Affiliate(b.ctx))
	b.ended(c)
}

func (b *bench) floorError(err error, want client.FloorError) {
	b.t.Helper()
	if got, ok := errors.AsType[*client.FloorError](err); !ok || *got != want {
		b.t.Fatalf("got %v, want %v", err, &want)
	}
}

func TestSecondTalkerIsDenied(t *testing.T) {
	b := newBench(t)
	alice, bob := b.member("alice"), b.member("bob")
	a, bo := b.inCall(alice.Call(b.ctx, "fire")), b.inCall(bob.Answered(b.ctx))
	b.must(a.RequestFloor(b.ctx))
	b.must(bo.AwaitTalker(b.ctx, "alice"))
	b.floorError(bo.RequestFloor(b.ctx), client.FloorError{Type: floor.Deny, Cause: floor.DenyTaken})
}

func TestLongBurstIsRevoked(t *testing.T) {
	b := newBench(t, func(c *sim.Config) { c.TalkLimit = 200 * time.Millisecond })
	alice := b.member("alice")
	b.member("bob")
	a := b.inCall(alice.Call(b.ctx, "fire"))
	err := a.RequestFloor(b.ctx)
	if err == nil {
		_, err = a.Speak(b.ctx, int(patience/client.FrameTime))
	}
	b.floorError(err, client.FloorError{Type: floor.Revoke, Cause: floor.RevokeTooLong})
	await(b, sim.Floor{Group: "fire", User: "alice", Outcome: arbiter.Released})
}

func (b *bench) leg() *media.Leg {
	b.t.Helper()
	leg, err := media.Open(nil, netip.AddrPortFrom(here.Addr(), 0))
	b.must(err)
	b.t.Cleanup(leg.Close)
	return leg
}

// offer sends an INVITE or a re-INVITE that names leg, and points leg at the answer.
func (r *raw) offer(dialog *agent.Dialog, leg *media.Leg) {
	r.b.t.Helper()
	info := body.Info{SessionType: body.Prearranged, RequestURI: agent.ID("fire", domain)}
	res, err := r.sendIn(dialog, sip.INVITE, body.Parts{info.Part(), leg.Local().Part()}, r.contact())
	r.b.must(err)
	answer, err := agent.Session(res)
	r.b.must(err)
	leg.SetPeer(answer)
}

func TestOnlyTheHoldersVoiceFromItsOwnPortPasses(t *testing.T) {
	b := newBench(t)
	alice, bob := b.rawMember("alice"), b.member("bob")
	named, other, dialog := b.leg(), b.leg(), alice.dialog()
	alice.offer(dialog, named)
	other.SetPeer(named.Peer())
	bo := b.inCall(bob.Answered(b.ctx))
	speech := rtp.Packet{Header: rtp.Header{Version: 2}, Payload: []byte("speech")}

	// The stray packet follows the other into one socket, so its event shows that
	// both have been dealt with.
	b.must(named.SendVoice(speech))
	b.must(other.SendVoice(speech))
	await(b, sim.Stray{Group: "fire", User: "alice", From: other.Local().Voice, Expected: named.Local().Voice})

	b.must(named.SendFloor(floor.New(floor.Request)))
	b.must(bo.AwaitTalker(b.ctx, "alice"))
	b.must(other.SendVoice(speech))
	b.must(named.SendVoice(speech))
	b.eventually("the holder's packet", func() bool { return bo.Heard().Other == 1 })

	alice.offer(dialog, other) // the two change places
	b.must(named.SendVoice(speech))
	b.must(other.SendVoice(speech))
	b.eventually("the packet from the new port", func() bool { return bo.Heard().Other == 2 })

	_, err := alice.sendIn(dialog, sip.BYE, nil)
	b.must(err)
	b.ended(bo)
	await(b, sim.Left{Group: "fire", User: "alice", Reason: "hung up", Forwarded: 2, Dropped: 1})
}

func TestTwoWhoCallAtOnceMeet(t *testing.T) {
	b := newBench(t)
	alice, bob := b.member("alice"), b.rawMember("bob")
	var call *client.Call
	result := make(chan error)
	go func() {
		var err error
		call, err = alice.Call(b.ctx, "fire")
		result <- err
	}()
	bob.next() // the invitation, which he leaves unanswered
	dialog := bob.dialog()
	bob.offer(dialog, b.leg())
	b.must(<-result)
	if joined := seen[sim.Joined](b); !slices.ContainsFunc(joined, func(j sim.Joined) bool { return j.User == "bob" }) {
		t.Errorf("joined: %v", joined)
	}
	_, err := bob.sendIn(dialog, sip.BYE, nil)
	b.must(err)
	b.ended(call)
}
