package relayed_test

import (
	"errors"
	"testing"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

const burst = 5 // frames

func privateTo(names ...string) client.Private { return client.Private{To: names} }

// originateInBackground starts a call, and returns a function that waits for the outcome.
func originateInBackground(originate func() (*client.Call, error)) func() (*client.Call, error) {
	var call *client.Call
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		call, err = originate()
	}()
	return func() (*client.Call, error) {
		<-done
		return call, err
	}
}

func (r *rig) dial(c *client.Client, p client.Private) func() (*client.Call, error) {
	return originateInBackground(func() (*client.Call, error) { return c.CallPrivately(r.ctx, p) })
}

func (r *rig) got(call *client.Call, err error) *client.Call {
	r.t.Helper()
	r.must(err)
	return call
}

// talks has a user take the floor and be heard.
func (r *rig) talks(name string, talker *client.Call, listeners ...*client.Call) {
	r.t.Helper()
	r.must(talker.RequestFloor(r.ctx))
	r.speaks(name, talker, listeners...)
	r.must(talker.ReleaseFloor(r.ctx))
	for _, listener := range listeners {
		r.must(listener.AwaitOtherThan(r.ctx, name))
	}
}

func (r *rig) speaks(name string, talker *client.Call, listeners ...*client.Call) {
	r.t.Helper()
	_, err := talker.Speak(r.ctx, burst)
	r.must(err)
	for _, listener := range listeners {
		r.must(listener.AwaitFrames(r.ctx, name, burst))
	}
}

func (r *rig) over(done <-chan struct{}) {
	r.t.Helper()
	select {
	case <-done:
	case <-r.ctx.Done():
		r.t.Fatal("the call or session goes on")
	}
}

// hangsUp has one user end a call for both.
func (r *rig) hangsUp(call, other *client.Call) {
	r.t.Helper()
	r.must(call.HangUp(r.ctx))
	r.over(other.Done())
}

func (r *rig) news(c *client.Client, matches func(body.Info) bool) body.Info {
	r.t.Helper()
	info, err := c.AwaitNews(r.ctx, matches)
	r.must(err)
	return info
}

func (r *rig) activates(c *client.Client, alias string) {
	r.t.Helper()
	_, err := c.Activate(r.ctx, alias)
	r.must(err)
}

func withRoles(config *sim.Config) {
	config.Aliases = []sim.Alias{{Name: "driver", Limit: 2}, {Name: "medic", Limit: 2}, {Name: "vacant"}}
}

func TestPrivateCallInEachCommencementMode(t *testing.T) {
	r := start(t, func(c *sim.Config) { user(c, "bob").AnswersManually = true })
	alice, bob := r.member("alice"), r.member("bob")
	for mode, rings := range map[client.Commencement]bool{client.Automatic: false, client.Forced: false, client.Manual: true, "": true} {
		outcome := r.dial(alice, client.Private{To: []string{"bob"}, Commencement: mode, RequestFloor: true})
		if rings {
			r.got(bob.Ringing(r.ctx)).Accept()
		}
		out, in := r.got(outcome()), r.got(bob.Answered(r.ctx))
		if in.Peer != "alice" || in.Group != "" || !rings && out.Rang() {
			t.Errorf("%q: a call from %q in group %q; rang: %v", mode, in.Peer, in.Group, out.Rang())
		}
		r.must(in.AwaitTalker(r.ctx, "alice"))
		r.talks("alice", out, in)
		r.talks("bob", in, out)
		r.hangsUp(in, out)
	}

	outcome := r.dial(alice, privateTo("bob"))
	r.got(bob.Ringing(r.ctx)).Decline()
	_, err := outcome()
	r.failsWith(err, 480, "")
}

func TestFullDuplexPrivateCall(t *testing.T) {
	r := start(t, nil)
	alice, bob := r.member("alice"), r.member("bob")
	out := r.got(alice.CallPrivately(r.ctx, client.Private{To: []string{"bob"}, FullDuplex: true}))
	in := r.got(bob.Answered(r.ctx))
	r.speaks("alice", out, in)
	r.speaks("bob", in, out)
	if joined := awaitEvent(r, "bob's entry", func(e sim.Joined) bool { return e.User == "bob" }); joined.Floor.IsValid() {
		t.Errorf("bob has floor control at %v", joined.Floor)
	}
	r.hangsUp(out, in)
}

func TestEmergencyPrivateCall(t *testing.T) {
	r := start(t, func(c *sim.Config) { user(c, "carol").NoEmergency = true })
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	emergency := body.Info{Emergency: body.True, Alert: body.False}
	says := func(caller string, flag body.Flag) func(body.Info) bool {
		return func(i body.Info) bool { return i.CallingUser == id(caller) && i.Emergency == flag }
	}
	out := r.got(alice.CallPrivately(r.ctx, client.Private{To: []string{"bob"}, Info: emergency}))
	in := r.got(bob.Answered(r.ctx))
	r.news(bob, says("alice", body.True))
	r.must(out.Modify(r.ctx, body.Info{Emergency: body.False}))
	r.news(bob, says("alice", body.False))

	r.must(out.RequestFloor(r.ctx))
	r.must(in.Modify(r.ctx, emergency))
	r.news(alice, says("bob", body.True))
	r.talks("bob", in, out) // he pre-empts her
	r.hangsUp(out, in)

	_, err := carol.CallPrivately(r.ctx, client.Private{To: []string{"bob"}, Info: emergency})
	r.failsWith(err, 403, "")
	why, _ := errors.AsType[*agent.StatusError](err)
	if info, _ := why.Parts.Info(); info.Emergency != body.False {
		t.Errorf("the refusal says %+v", info)
	}
}

func TestFirstToAnswerCall(t *testing.T) {
	r := start(t, nil)
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	outcome := r.dial(alice, client.Private{To: []string{"bob", "carol", "dave"}, Info: body.Info{SessionType: body.FirstToAnswer}})
	slow := r.got(bob.Ringing(r.ctx))
	r.got(carol.Ringing(r.ctx)).Accept()
	out, in := r.got(outcome()), r.got(carol.Answered(r.ctx))
	if out.Peer != "carol" {
		t.Errorf("%q is said to have answered", out.Peer)
	}
	r.over(slow.Done())
	r.talks("alice", out, in)
	r.hangsUp(out, in)
}

func TestPrivateCallAsAndToAFunctionalAlias(t *testing.T) {
	r := start(t, withRoles)
	alice, bob := r.member("alice"), r.member("bob")
	r.activates(bob, "medic")
	call := client.Private{To: []string{"medic"}, Info: body.Info{ToAlias: body.True, Alias: id("driver")}}
	check := func(sessionType, alias string) {
		t.Helper()
		call.Info.SessionType, call.Commencement = sessionType, client.Manual
		outcome := r.dial(alice, call)
		r.got(bob.Ringing(r.ctx)).Accept()
		out, in := r.got(outcome()), r.got(bob.Answered(r.ctx))
		info := r.news(bob, func(i body.Info) bool { return i.SessionType == sessionType })
		if out.Peer != "bob" || info.Alias != alias || info.CalledAlias != id("medic") {
			t.Errorf("%s answers, and is told %+v", out.Peer, info)
		}
		r.hangsUp(out, in)
	}
	check(body.Private, "") // an alias that is not active is left out
	r.activates(alice, "driver")
	check(body.Private, id("driver"))
	check(body.FirstToAnswer, id("driver"))
}

func TestPrivateCallRefusals(t *testing.T) {
	t.Parallel()
	first, toCarol := body.Info{SessionType: body.FirstToAnswer}, privateTo("carol")
	in := func(mode client.Commencement) client.Private {
		return client.Private{To: toCarol.To, Commencement: mode}
	}
	with := func(info body.Info, to string) client.Private { return client.Private{To: []string{to}, Info: info} }
	asDriver, others := body.Info{ToAlias: body.True, Alias: id("driver")}, []string{"dave"}
	type profile = sim.CallProfile
	cases := map[string]struct {
		caller  profile
		callee  profile
		call    client.Private
		status  int
		warning string
	}{
		"unserved":    {profile{NoController: true}, profile{}, toCarol, 404, "142"},
		"to-nobody":   {profile{}, profile{}, privateTo(), 403, "145"},
		"to-two":      {profile{}, profile{}, privateTo("carol", "dave"), 403, "145"},
		"to-vacant":   {profile{}, profile{}, with(asDriver, "vacant"), 403, "145"},
		"to-absent":   {profile{}, profile{}, privateTo("dave"), 404, ""},
		"barred":      {profile{NoPrivateCalls: true}, profile{}, toCarol, 403, "107"},
		"automatic":   {profile{NoAutomatic: true}, profile{}, in(client.Automatic), 403, "125"},
		"manual":      {profile{NoManual: true}, profile{}, in(client.Manual), 403, "126"},
		"forced":      {profile{NoForcing: true}, profile{}, in(client.Forced), 403, "143"},
		"transferred": {profile{}, profile{}, with(body.Info{Transfer: body.True}, "carol"), 403, "170"},
		"forwarded":   {profile{}, profile{}, with(body.Info{Forwarding: body.True}, "carol"), 403, "173"},
		"listed":      {profile{MayCall: others}, profile{}, toCarol, 403, "144"},
		"first":       {profile{NoFirstToAnswer: true}, profile{}, with(first, "carol"), 403, "156"},
		"first-list":  {profile{MayCall: others}, profile{}, with(first, "carol"), 403, "153"},
		"alias-out":   {profile{AliasMayCall: map[string][]string{"driver": {"vacant"}}}, profile{}, with(asDriver, "medic"), 403, "171"},
		"alias-in":    {profile{}, profile{AliasCallableBy: map[string][]string{"medic": {"vacant"}}}, with(asDriver, "medic"), 403, "172"},
		"uncallable":  {profile{}, profile{NotCallable: true}, toCarol, 403, "127"},
		"choosy":      {profile{}, profile{CallableBy: others}, toCarol, 403, "159"},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			r := start(t, func(config *sim.Config) {
				withRoles(config)
				user(config, "alice").CallProfile, user(config, "carol").CallProfile = c.caller, c.callee
			})
			alice, carol := r.member("alice"), r.member("carol")
			if c.call.Info.Alias != "" {
				r.activates(alice, "driver")
				r.activates(carol, "medic")
			}
			_, err := alice.CallPrivately(r.ctx, c.call)
			r.failsWith(err, c.status, c.warning)
		})
	}
}
