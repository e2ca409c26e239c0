package relayed_test

import (
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func (r *rig) preEstablishes(c *client.Client) *client.PreEstablishedSession {
	r.t.Helper()
	s, err := c.PreEstablish(r.ctx)
	r.must(err)
	return s
}

func TestGroupCallsInPreEstablishedSessions(t *testing.T) {
	r := start(t, nil)
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	for _, c := range []*client.Client{alice, bob, carol} {
		r.must(c.Affiliate(r.ctx, "fire"))
	}
	session := r.preEstablishes(alice)
	r.preEstablishes(bob)
	for range 2 {
		out := r.got(alice.CallAndRequestFloor(r.ctx, "fire"))
		in, onDemand := r.got(bob.Answered(r.ctx)), r.got(carol.Answered(r.ctx))
		if in.Group != "fire" || in.Caller != "alice" {
			t.Errorf("a call of %q from %q", in.Group, in.Caller)
		}
		r.must(in.AwaitTalker(r.ctx, "alice"))
		r.must(onDemand.AwaitTalker(r.ctx, "alice"))
		r.talks("alice", out, in, onDemand)
		r.talks("bob", in, out, onDemand)
		r.must(onDemand.HangUp(r.ctx))
		r.hangsUp(out, in)
	}
	_, err := alice.Call(r.ctx, "police")
	r.failsWith(err, 403, "120")

	established := awaitEvent(r, "alice's session", func(e sim.Established) bool { return e.User == "alice" })
	if slices.Contains(established.Candidates, labtest.AliceAddr.String()) {
		t.Errorf("the LAN's address is among the ICE candidates: %v", established.Candidates)
	}
	referred := awaitEvent(r, "alice's REFER", func(e sim.Referred) bool { return e.User == "alice" })
	if referred.Voice != established.Voice || referred.Floor != established.Floor {
		t.Errorf("the REFER has %v and %v, and the session %v and %v", referred.Voice, referred.Floor, established.Voice, established.Floor)
	}
	r.must(session.Release(r.ctx))
	awaitEvent(r, "its end", func(e sim.Released) bool { return e == sim.Released{User: "alice", Reason: "hung up"} })
}

func TestPrivateCallsInPreEstablishedSessions(t *testing.T) {
	r := start(t, withRoles)
	alice, bob := r.member("alice"), r.member("bob")
	r.activates(bob, "medic")
	r.preEstablishes(alice)
	session := r.preEstablishes(bob)

	out := r.got(alice.CallPrivately(r.ctx, client.Private{To: []string{"medic"}, Info: body.Info{ToAlias: body.True}}))
	in := r.got(bob.Answered(r.ctx))
	r.talks("bob", in, out)
	r.hangsUp(in, out)

	manual := client.Private{To: []string{"bob"}, Commencement: client.Manual, FullDuplex: true}
	outcome := r.dial(alice, manual)
	r.got(bob.Ringing(r.ctx)).Accept()
	out, in = r.got(outcome()), r.got(bob.Answered(r.ctx))
	r.speaks("alice", out, in)
	r.speaks("bob", in, out)
	r.hangsUp(out, in)

	outcome = r.dial(alice, manual)
	ringing := r.got(bob.Ringing(r.ctx))
	ringing.Decline()
	r.over(ringing.Done())
	if _, err := outcome(); err == nil || !strings.Contains(err.Error(), "no Connect came: the call has ended") {
		t.Fatalf("a declined call gives %v", err)
	}

	// An emergency comes as an INVITE that replaces the session.
	out = r.got(alice.CallPrivately(r.ctx, client.Private{To: []string{"bob"}, Info: body.Info{Emergency: body.True, Alert: body.False}}))
	in = r.got(bob.Answered(r.ctx))
	r.news(alice, func(i body.Info) bool { return i.Emergency == body.True })
	r.over(session.Done())
	r.talks("alice", out, in)
	r.hangsUp(out, in)
}
