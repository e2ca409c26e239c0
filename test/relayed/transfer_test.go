package relayed_test

import (
	"testing"

	"mcpttgw/internal/sim/body"
	"mcpttgw/internal/sim/client"
)

// callsPrivately returns once to has answered by itself, with the caller's side of the call.
func (r *rig) callsPrivately(from, to *client.Client, info body.Info) *client.Call {
	r.t.Helper()
	placed, err := from.CallPrivately(r.ctx, client.Private{To: []string{to.Name()}, Info: info})
	r.must(err)
	answered, err := to.Answered(r.ctx)
	r.must(err)
	if answered.Caller != from.Name() {
		r.t.Errorf("%s is called by %q", to.Name(), answered.Caller)
	}
	return placed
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

func TestManualForwardingToAnAlias(t *testing.T) {
	r := start(t, withAliases)
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	_, err := carol.Activate(r.ctx, "dispatch")
	r.must(err)
	wish, declined := client.Private{To: []string{"bob"}, Commencement: client.Manual}, make(chan error, 1)
	go func() {
		_, err := alice.CallPrivately(r.ctx, wish)
		declined <- err
	}()
	ringing, err := bob.Ringing(r.ctx)
	r.must(err)
	r.must(bob.Send(r.ctx, body.Info{
		RequestType: body.ForwardRequest, ForwardingReason: "manual-input", OriginalTarget: id("dispatch"), ToAlias: body.True,
	}, "alice"))
	ringing.Decline()
	r.failsWith(<-declined, 480, "")

	wish.Commencement = client.Automatic
	_, err = alice.FollowForwarding(r.ctx, &wish)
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
