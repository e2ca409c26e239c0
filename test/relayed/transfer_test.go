package relayed_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

// callsPrivately returns once to has answered by itself, with the caller's side of the call.
func (r *rig) callsPrivately(from, to *client.Client, info body.Info) *client.Call {
	r.t.Helper()
	outgoing, err := from.CallPrivately(r.ctx, client.Private{To: []string{to.Name()}, Info: info})
	r.must(err)
	answered, err := to.Answered(r.ctx)
	r.must(err)
	if answered.Caller != from.Name() {
		r.t.Errorf("%s is called by %q", to.Name(), answered.Caller)
	}
	return outgoing
}

func TestTransferToAnAlias(t *testing.T) {
	r := start(t, withAliases)
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	request := body.Info{RequestType: body.TransferRequest, CalledParty: id("dispatch"), ToAlias: body.True}
	r.failsWith(bob.Send(r.ctx, request, "alice"), 403, "145 ")
	_, err := carol.Activate(r.ctx, "dispatch")
	r.must(err)
	transferred := body.Info{Transfer: body.True}
	_, err = alice.CallPrivately(r.ctx, client.Private{To: []string{"carol"}, Info: transferred})
	r.failsWith(err, 403, "170 ")

	first := r.callsPrivately(alice, bob, body.Info{})
	r.passes(bob, alice, request, func(i *body.Info) { i.CalledParty, i.ToAlias = id("carol"), body.False })
	r.must(first.HangUp(r.ctx))
	r.callsPrivately(alice, carol, transferred)
	r.passes(alice, bob, body.Info{ResponseType: body.TransferResponse, CalledParty: id("carol"), TransferOutcome: body.Success}, nil)
}

// 11.1.8.2.3. Between them, the cases put each of the three users on the LAN.
func TestAnnouncedTransfer(t *testing.T) {
	t.Parallel()
	for _, names := range [][3]string{{"bob", "carol", "alice"}, {"carol", "alice", "bob"}} {
		t.Run("by "+names[0], func(t *testing.T) {
			r := start(t, nil)
			announcer, caller, target := r.member(names[0]), r.member(names[1]), r.member(names[2])
			waiting := r.got(caller.CallPrivately(r.ctx, privateTo(announcer.Name())))
			held := r.got(announcer.Answered(r.ctx))

			// What is said during a hold does not arrive before what is said after it.
			r.must(held.Hold(r.ctx))
			r.must(waiting.RequestFloor(r.ctx))
			r.speaks(caller.Name(), waiting)
			labtest.Await(t, "the speech to reach the server", func() bool { return r.system.Forwarded(caller.Name()) == burst })
			r.must(waiting.ReleaseFloor(r.ctx))
			r.must(held.Retrieve(r.ctx))
			r.talks(caller.Name(), waiting, held)
			if heard := held.Heard().From(caller.Name()); heard != burst {
				t.Errorf("%d frames arrived, want only the %d that followed the hold", heard, burst)
			}

			r.must(held.Hold(r.ctx))
			out := r.got(announcer.CallPrivately(r.ctx, client.Private{To: []string{target.Name()}, Info: body.Info{TransferAnnounced: body.True}}))
			announced := r.got(target.Answered(r.ctx))
			r.talks(announcer.Name(), out, announced)
			r.passes(announcer, caller, body.Info{RequestType: body.TransferRequest, CalledParty: id(target.Name()), Replaces: out.Replaces}, nil)

			// The target is in a call, and takes only the one that names it.
			r.must(waiting.Hold(r.ctx))
			private := client.Private{To: []string{target.Name()}, Info: body.Info{Transfer: body.True}}
			for replaces, status := range map[string]int{"": 486, out.Replaces + "0": 481} {
				private.Replaces = replaces
				_, err := caller.CallPrivately(r.ctx, private)
				r.failsWith(err, status, "")
			}
			private.Replaces = out.Replaces
			outgoing := r.got(caller.CallPrivately(r.ctx, private))
			taken := r.got(target.Answered(r.ctx))
			r.over(out.Done())
			r.passes(caller, announcer, body.Info{ResponseType: body.TransferResponse, CalledParty: id(target.Name()), TransferOutcome: body.Success}, nil)
			r.hangsUp(held, waiting)
			r.talks(caller.Name(), outgoing, taken)
			r.talks(target.Name(), taken, outgoing)
			r.hangsUp(taken, outgoing)
			r.awaitNoCalls()
		})
	}
}

func TestManualForwardingToAnAlias(t *testing.T) {
	r := start(t, withAliases)
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	_, err := carol.Activate(r.ctx, "dispatch")
	r.must(err)
	private, declined := client.Private{To: []string{"bob"}, Commencement: client.Manual}, make(chan error, 1)
	go func() {
		_, err := alice.CallPrivately(r.ctx, private)
		declined <- err
	}()
	ringing, err := bob.Ringing(r.ctx)
	r.must(err)
	r.must(bob.Send(r.ctx, body.Info{
		RequestType: body.ForwardRequest, ForwardingReason: "manual-input", OriginalTarget: id("dispatch"), ToAlias: body.True,
	}, "alice"))
	ringing.Decline()
	r.failsWith(<-declined, 480, "")

	private.Commencement = client.Automatic
	_, err = alice.FollowForwarding(r.ctx, &private)
	r.must(err)
	invitation, err := carol.AwaitNews(r.ctx, func(i body.Info) bool { return i.History != nil })
	r.must(err)
	want := body.Forwarded{URI: id("bob"), Sequence: 1, By: id("bob"), Target: id("carol"), TargetIsAlias: body.True}
	if got := invitation.History.Other; len(got) != 1 || got[0] != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := r.awaitMessage(bob, body.ForwardResponse); got.ForwardingOutcome != body.Success {
		t.Errorf("got %+v", got)
	}
}

func TestRemotelyInitiatedPrivateCall(t *testing.T) {
	r := start(t, nil)
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	r.passes(carol, alice, body.Info{
		RequestType: body.RemotePrivateCallRequest, CalledParty: id("bob"), NotifyRemoteUser: body.True, RemoteCommencement: "auto-mode",
	}, nil)
	r.callsPrivately(alice, bob, body.Info{RemoteCall: body.True})
	r.passes(alice, carol, body.Info{ResponseType: body.RemotePrivateCallResponse, CalledParty: id("bob"), RemoteCallOutcome: body.Success}, nil)
}
