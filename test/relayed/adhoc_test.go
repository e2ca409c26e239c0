package relayed_test

import (
	"testing"

	"mcpttgw/internal/sim"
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
