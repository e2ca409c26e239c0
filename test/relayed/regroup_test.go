package relayed_test

import (
	"reflect"
	"testing"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func TestRegroupNotices(t *testing.T) {
	r := start(t, nil)
	alice, carol := r.member("alice"), r.member("carol")
	r.must(alice.Affiliate(r.ctx, "fire"))
	r.must(carol.Affiliate(r.ctx, "police"))
	notices := func(want body.Regroup) {
		t.Helper()
		want.URI, want.Preconfigured = id("flood"), id("fire")
		if got, err := alice.AwaitRegroup(r.ctx); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
	for _, c := range []struct {
		regroup sim.Regroup
		notice  body.Regroup
	}{
		{sim.Regroup{Groups: []string{"fire", "police"}}, body.Regroup{Action: body.Create, Groups: []string{id("fire"), id("police")}}},
		{sim.Regroup{Users: []string{"alice", "carol"}}, body.Regroup{Action: body.Create, Users: []string{id("alice"), id("carol")}}},
	} {
		c.regroup.Name, c.regroup.Preconfigured = "flood", "fire"
		r.must(r.system.CreateRegroup(r.ctx, c.regroup))
		notices(c.notice)
		if r.system.CreateRegroup(r.ctx, c.regroup) == nil {
			t.Error("the same regroup is made twice")
		}
		if c.regroup.Groups != nil {
			_, err := alice.Call(r.ctx, "fire")
			r.failsWith(err, 403, "148 ")
		}
		outgoing, err := carol.Call(r.ctx, "flood")
		r.must(err)
		answered, err := alice.Answered(r.ctx)
		r.must(err)

		r.must(r.system.RemoveRegroup(r.ctx, "flood"))
		notices(body.Regroup{Action: body.Remove})
		for _, call := range []*client.Call{outgoing, answered} {
			select {
			case <-call.Done():
			case <-r.ctx.Done():
				t.Fatal("the call outlasts its regroup")
			}
		}
		_, err = alice.Call(r.ctx, "flood")
		r.failsWith(err, 404, "163 ")
	}
}
