package relayed_test

import (
	"testing"

	"mcpttgw/internal/testbed/sim"
)

func TestAdHocGroupCall(t *testing.T) {
	r := start(t, func(c *sim.Config) { c.MaxAdHoc, user(c, "bob").NoAdHoc = 3, true })
	alice, bob, carol := r.member("alice"), r.member("bob"), r.member("carol")
	out := r.got(alice.CallAdHoc(r.ctx, "bob", "carol", "dave"))
	near, far := r.got(bob.Answered(r.ctx)), r.got(carol.Answered(r.ctx))
	if out.Group == "" || near.Group != out.Group || far.Group != out.Group {
		t.Errorf("the group is %q, %q and %q", out.Group, near.Group, far.Group)
	}
	for _, name := range []string{"bob", "carol"} {
		awaitEvent(r, name+"'s entry", func(e sim.Joined) bool { return e.User == name })
	}
	r.talks("bob", near, out, far)
	r.must(out.HangUp(r.ctx))
	r.talks("carol", far, near)
	r.hangsUp(far, near)

	_, err := bob.CallAdHoc(r.ctx, "alice")
	r.failsWith(err, 403, "185")
	_, err = alice.CallAdHoc(r.ctx)
	r.failsWith(err, 403, "187")
	_, err = alice.CallAdHoc(r.ctx, "bob", "carol", "dave", "gw1")
	r.failsWith(err, 403, "189")
	_, err = alice.CallAdHoc(r.ctx, "dave")
	r.failsWith(err, 480, "")
}

// 17.2.5.1.1, by the user who started the call and by one who was invited.
func TestAdHocGroupCallIsRejoined(t *testing.T) {
	r := start(t, nil)
	alice, bob, carol, dave := r.member("alice"), r.member("bob"), r.member("carol"), r.member("dave")
	out := r.got(alice.CallAdHoc(r.ctx, "bob", "carol", "dave"))
	in, far, other := r.got(bob.Answered(r.ctx)), r.got(carol.Answered(r.ctx)), r.got(dave.Answered(r.ctx))
	for _, name := range []string{"bob", "carol", "dave"} {
		awaitEvent(r, name+"'s entry", func(e sim.Joined) bool { return e.User == name })
	}
	r.must(out.HangUp(r.ctx))
	r.must(in.HangUp(r.ctx))
	r.awaitNoCalls()

	out, in = r.got(alice.RejoinAdHoc(r.ctx, out)), r.got(bob.RejoinAdHoc(r.ctx, in))
	r.talks("alice", out, in, far, other)
	r.talks("carol", far, out, in, other)
	r.must(out.HangUp(r.ctx))
	r.must(far.HangUp(r.ctx))
	r.hangsUp(other, in)

	_, err := alice.RejoinAdHoc(r.ctx, out)
	r.failsWith(err, 404, "the session is over")
	r.awaitNoCalls()
}
