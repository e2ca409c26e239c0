package relayed_test

import (
	"reflect"
	"testing"
	"time"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func TestForwardedCallCarriesItsHistory(t *testing.T) {
	r := start(t, func(c *sim.Config) {
		withRoles(c)
		user(c, "dave").Forward = sim.Forwarding{To: "carol"}
		user(c, "carol").Forward = sim.Forwarding{To: "medic", ToAlias: true, IfNoAnswer: true, After: 300 * time.Millisecond}
		user(c, "alice").MayCall = []string{"dave"} // which does not hold for where she is sent
	})
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	r.activates(bob, "medic")
	call := client.Private{To: []string{"dave"}, Commencement: client.Manual}
	_, err := alice.CallPrivately(r.ctx, call)
	r.failsWith(err, 480, "175")
	_, err = alice.FollowForwarding(r.ctx, &call)
	r.failsWith(err, 480, "175")
	r.news(carol, func(i body.Info) bool { return i.SessionType == body.Private && i.ForwardingSequence == "1" })

	outcome := originateInBackground(func() (*client.Call, error) { return alice.FollowForwarding(r.ctx, &call) })
	r.got(bob.Ringing(r.ctx)).Accept()
	r.talks("alice", r.got(outcome()), r.got(bob.Answered(r.ctx)))
	info := r.news(bob, func(i body.Info) bool { return i.SessionType == body.Private })
	want := &body.History{
		Immediate: []body.Forwarded{{URI: id("dave"), Sequence: 1, By: id("dave"), Target: id("carol"), TargetIsAlias: body.False}},
		Other:     []body.Forwarded{{URI: id("carol"), Sequence: 2, By: id("carol"), Target: id("bob"), TargetIsAlias: body.True}},
	}
	if info.Forwarding != body.True || info.ForwardingSequence != "2" || !reflect.DeepEqual(info.History, want) {
		t.Errorf("bob is told %+v, with %+v", info, info.History)
	}
	r.news(carol, func(i body.Info) bool { return i.ForwardingOutcome == "success" })
}

func TestForwardingIsLimited(t *testing.T) {
	r := start(t, func(c *sim.Config) {
		c.MaxForwardings = 2
		user(c, "bob").Forward = sim.Forwarding{To: "gw1"}
		user(c, "gw1").Forward = sim.Forwarding{To: "bob"}
		user(c, "carol").Forward = sim.Forwarding{To: "dave", IfNoAnswer: true}
		user(c, "dave").Forward = sim.Forwarding{To: "carol", IfNoAnswer: true}
	})
	alice := r.member("alice")
	for callee, allowed := range map[string]int{"bob": 2, "carol": 1} {
		call := privateTo(callee)
		_, err := alice.CallPrivately(r.ctx, call)
		for range allowed {
			r.failsWith(err, 480, "175")
			_, err = alice.FollowForwarding(r.ctx, &call)
		}
		r.failsWith(err, 403, "174")
	}
}
