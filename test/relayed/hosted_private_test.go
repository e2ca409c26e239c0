package relayed_test

import (
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

// hostedIn waits until the hosted client's one call is with a peer and in a state.
func (r *rig) hostedIn(peer, state string) {
	r.t.Helper()
	r.awaitHosted("a call with "+peer+" that is "+state, func(p status.PTT) bool {
		return len(p.Calls) == 1 && p.Calls[0].Peer == id(peer) && p.Calls[0].State == state
	})
}

func (r *rig) hostedIdle() {
	r.t.Helper()
	r.awaitHosted("no call", func(p status.PTT) bool { return len(p.Calls) == 0 })
}

func (r *rig) hostedAffiliated() {
	r.t.Helper()
	r.awaitHosted("its affiliation", func(p status.PTT) bool { return len(p.Groups) > 0 && p.Groups[0].Affiliation == "affiliated" })
}

// hostedHears has a user talk to the hosted client, and hang up.
func (r *rig) hostedHears(name string, call *client.Call) {
	r.t.Helper()
	r.talks(name, call)
	r.awaitHosted(name+"'s voice", func(p status.PTT) bool { return len(p.Calls) == 1 && p.Calls[0].PacketsDown > 0 })
	r.must(call.HangUp(r.ctx))
	r.hostedIdle()
}

// privateCallsOfHosted are the same on demand and in a pre-established session.
func (r *rig) privateCallsOfHosted() {
	r.t.Helper()
	carol := r.member("carol")
	r.activates(carol, "medic")

	r.do("call", "private", id("medic"), "alias", "manual")
	r.got(carol.Ringing(r.ctx)).Accept()
	call := r.got(carol.Answered(r.ctx))
	r.hostedIn("carol", "confirmed")
	r.do("call", "end")
	r.over(call.Done())
	r.hostedIdle()

	outcome := r.dial(carol, client.Private{To: []string{"gw1"}, Commencement: client.Manual})
	r.hostedIn("carol", "ringing")
	r.do("call", "answer")
	call = r.got(outcome())
	r.hostedIn("carol", "confirmed")
	r.hostedHears("carol", call)

	r.do("call", "private", id("dave"), "auto")
	call = r.got(carol.Answered(r.ctx))
	info := r.news(carol, func(i body.Info) bool { return i.Forwarding == body.True })
	if h := info.History; h == nil || len(h.Immediate) != 1 || h.Immediate[0].By != id("dave") || h.Immediate[0].Sequence != 1 {
		r.t.Errorf("the history is %+v", h)
	}
	r.hostedIn("carol", "confirmed")
	r.do("call", "private", id("carol"), "emergency")
	r.news(carol, func(i body.Info) bool { return i.Emergency == body.True })
	r.awaitHosted("the upgrade", func(p status.PTT) bool { return len(p.Calls) == 1 && p.Calls[0].Priority == "emergency" })
	r.do("call", "cancel", id("carol"))
	r.news(carol, func(i body.Info) bool { return i.Emergency == body.False })
	r.must(call.HangUp(r.ctx))
	r.hostedIdle()

	call = r.got(carol.CallAdHoc(r.ctx, "gw1"))
	r.hostedIn(call.Group, "confirmed")
	r.hostedHears("carol", call)
}

func daveForwards(config *sim.Config) {
	withRoles(config)
	user(config, "dave").Forward = sim.Forwarding{To: "carol"}
}

func TestHostedPrivateCallsOnDemand(t *testing.T) {
	r := start(t, daveForwards, hosting)
	r.hostedAffiliated()
	r.privateCallsOfHosted()
}

func TestHostedCallsInAPreEstablishedSession(t *testing.T) {
	r := start(t, daveForwards, hosting, "ptt.pre_established = true")
	r.hostedAffiliated()
	r.awaitHosted("its session", func(p status.PTT) bool { return p.PreEstablished == status.SessionReady })
	bob := r.member("bob")
	r.must(bob.Affiliate(r.ctx, "fire"))

	r.do("call", "group")
	call := r.got(bob.Answered(r.ctx))
	awaitEvent(r, "the REFER", func(e sim.Referred) bool { return e.User == "gw1" })
	r.hostedIn("fire", "confirmed")
	r.do("call", "end")
	r.over(call.Done())
	r.hostedIdle()

	call = r.got(bob.Call(r.ctx, "fire"))
	r.awaitHosted("the Connect", func(p status.PTT) bool { return p.PreEstablished == status.SessionInUse })
	r.hostedHears("bob", call)
	r.privateCallsOfHosted()
}
