package relayed_test

import (
	"math"
	"slices"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

// These tests set the hosted client against the simulator. Each of the two is
// written from its own clauses of the standard, and they share no code.

func startHostedMember(t *testing.T, adjust func(*sim.Config), overrides ...string) *rig {
	t.Helper()
	r := start(t, adjust, append(overrides, hosting)...)
	r.awaitHosted("the affiliation", func(p status.PTT) bool { return p.Groups[0].Affiliation == "affiliated" })
	return r
}

func (r *rig) awaitHostedCallWith(peer string) {
	r.t.Helper()
	r.awaitHosted("a call with "+peer, func(p status.PTT) bool {
		return len(p.Calls) == 1 && p.Calls[0].Peer == id(peer) && p.Calls[0].State == "confirmed"
	})
}

func TestHostedClientKeepsAliases(t *testing.T) {
	r := startHostedMember(t, withAliases)
	becomes := func(name, state string) {
		t.Helper()
		r.awaitHosted(name+" "+state, func(p status.PTT) bool { return slices.Contains(p.Aliases, status.Alias{ID: id(name), State: state}) })
	}
	carol := r.member("carol")
	_, err := carol.Activate(r.ctx, "chief")
	r.must(err)
	r.do("call", "activate", id("dispatch"))
	becomes("dispatch", "refused")
	r.do("call", "activate", id("chief"))
	becomes("chief", "take-over-possible")
	r.do("call", "take-over", id("chief"))
	becomes("chief", "activated")
	_, err = carol.TakeOver(r.ctx, "chief")
	r.must(err)
	becomes("chief", "taken-over")

	r.do("call", "activate", id("pump"))
	becomes("pump", "activated")
	r.mu.Lock()
	r.events = nil
	r.mu.Unlock()
	r.do("call", "deactivate", id("pump"))
	awaitEvent(r, "the deactivation", func(e sim.AliasesChanged) bool { return e.User == "gw1" && e.Aliases == nil })
}

func TestHostedClientReportsToTheSystem(t *testing.T) {
	r := startHostedMember(t, nil, "ptt.position = [-33.4489, -70.6693]")
	arrives := func(what string, matches func(sim.Located) bool) {
		t.Helper()
		if got := awaitEvent(r, what, matches); got.Point == nil || math.Hypot(got.Point.Latitude+33.4489, got.Point.Longitude+70.6693) > 3e-5 {
			t.Errorf("%s: %v", what, got)
		}
	}
	r.must(r.system.ConfigureLocation(r.ctx, "gw1", body.Reporting{MinInterval: 1, Period: 1, OnReceipt: true}))
	for _, trigger := range []string{body.ReceiptTrigger, body.PeriodTrigger} {
		arrives("the report for "+trigger, func(e sim.Located) bool { return slices.Contains(e.Triggers, trigger) })
	}
	r.must(r.system.RequestLocation(r.ctx, "gw1", "7"))
	arrives("the requested report", func(e sim.Located) bool { return e.ID == "7" })

	r.must(r.system.ConfigureLocation(r.ctx, "gw1", body.Reporting{MinInterval: 1}))
	r.do("call", "alert")
	arrives("the report in the alert", func(e sim.Located) bool { return e.Emergency })
}

func TestHostedClientFollowsARegroup(t *testing.T) {
	r := startHostedMember(t, nil)
	r.must(r.member("carol").Affiliate(r.ctx, "police"))
	r.must(r.system.CreateRegroup(r.ctx, sim.Regroup{Name: "flood", Preconfigured: "police", Groups: []string{"fire", "police"}}))
	r.do("call", "group")
	r.awaitHostedCallWith("flood")
	r.must(r.system.RemoveRegroup(r.ctx, "flood"))
	r.awaitHosted("its own group again", func(p status.PTT) bool { return len(p.Regroups)+len(p.Calls) == 0 && p.Selected == id("fire") })
}

func TestHostedClientObeysADispatcher(t *testing.T) {
	r := startHostedMember(t, nil, "ptt.remote_calls = true")
	carol := r.member("carol")
	r.must(carol.Affiliate(r.ctx, "police"))
	r.must(carol.Send(r.ctx, body.Info{RequestType: body.GroupChangeRequest, RequestURI: id("police")}, "gw1"))
	if got := r.awaitMessage(carol, body.GroupChangeResponse); got.GroupChangeOutcome != body.Success || got.CallingGroup != id("police") {
		t.Fatalf("got %+v", got)
	}
	r.must(carol.Send(r.ctx, body.Info{RequestType: body.RemoteGroupCallRequest, RequestURI: id("police"), NotifyRemoteUser: body.True}, "gw1"))
	if got := r.awaitMessage(carol, body.RemoteGroupCallResponse); got.RemoteCallOutcome != body.Success {
		t.Fatalf("got %+v", got)
	}
	call, err := carol.Answered(r.ctx)
	r.must(err)
	r.must(call.HangUp(r.ctx))
	r.awaitHosted("the end of the call", func(p status.PTT) bool { return len(p.Calls) == 0 })

	r.member("dave")
	r.must(carol.Send(r.ctx, body.Info{RequestType: body.RemotePrivateCallRequest, CalledParty: id("dave"), NotifyRemoteUser: body.True}, "gw1"))
	if got := r.awaitMessage(carol, body.RemotePrivateCallResponse); got.RemoteCallOutcome != body.Success {
		t.Fatalf("got %+v", got)
	}
	r.awaitHostedCallWith("dave")

	r.do("call", "remote-select", id("carol"), id("fire"))
	if got := r.awaitMessage(carol, body.GroupChangeRequest); got.CallingGroup != id("fire") || got.AffiliationRequired != body.True {
		t.Errorf("got %+v", got)
	}
}

func TestHostedClientCallsBackAndTransfers(t *testing.T) {
	r := startHostedMember(t, nil)
	carol, dave := r.member("carol"), r.member("dave")
	r.do("call", "ask-back", id("dave"), "low")
	if got := r.awaitMessage(dave, body.CallBackRequest); got.Urgency != "low" || got.CallingUser != id("gw1") {
		t.Errorf("got %+v", got)
	}
	r.must(carol.Send(r.ctx, body.Info{RequestType: body.CallBackRequest, Urgency: "high", TimeOfRequest: "2026-03-01T12:00:00Z"}, "gw1"))
	r.do("call", "back")
	call, err := carol.Ringing(r.ctx)
	r.must(err)
	call.Accept()
	r.awaitHostedCallWith("carol")

	r.must(carol.Send(r.ctx, body.Info{RequestType: body.TransferRequest, CalledParty: id("dave"), ToAlias: body.False}, "gw1"))
	second, err := dave.Ringing(r.ctx)
	r.must(err)
	second.Accept()
	if got := r.awaitMessage(carol, body.TransferResponse); got.TransferOutcome != body.Success {
		t.Fatalf("got %+v", got)
	}
	r.must(call.HangUp(r.ctx))
	r.awaitHostedCallWith("dave")

	r.do("call", "transfer", id("carol"))
	if got := r.awaitMessage(dave, body.TransferRequest); got.CalledParty != id("carol") {
		t.Errorf("got %+v", got)
	}
	r.must(dave.Send(r.ctx, body.Info{ResponseType: body.TransferResponse, CalledParty: id("carol"), TransferOutcome: body.Success}, "gw1"))
	r.awaitHosted("the end of the call", func(p status.PTT) bool { return len(p.Calls) == 0 })
}

func TestHostedClientForwardsByHand(t *testing.T) {
	r := startHostedMember(t, nil)
	carol, dave := r.member("carol"), r.member("dave")
	private, refused := client.Private{To: []string{"gw1"}, Commencement: client.Manual}, make(chan error, 1)
	go func() {
		_, err := carol.CallPrivately(r.ctx, private)
		refused <- err
	}()
	r.awaitHosted("the ringing", func(p status.PTT) bool { return len(p.Calls) == 1 && p.Calls[0].State == "ringing" })
	r.do("call", "forward", id("dave"))
	r.failsWith(<-refused, 480, "")
	private.Commencement = client.Automatic
	_, err := carol.FollowForwarding(r.ctx, &private)
	r.must(err)
	_, err = dave.Answered(r.ctx)
	r.must(err)
}

func TestHostedClientMigrates(t *testing.T) {
	const home = "sip:gw1@home.example.net"
	r := startHostedMember(t, func(config *sim.Config) { user(config, "gw1").PrimaryID = home },
		`identity.primary_mcptt_id = "`+home+`"`, "identity.profile_index = 3")
	want := sim.Migrated{User: "gw1", PrimaryID: home, Profile: "3"}
	if got := awaitEvent(r, "the migration", func(sim.Migrated) bool { return true }); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	r.member("alice")

	r.must(r.system.EndMigration(r.ctx, "gw1"))
	r.gateway.Await("the migration to end", func(report status.Report) bool {
		return !report.InService && slices.ContainsFunc(report.Health, func(s health.State) bool { return s.Code == "migration_ended" })
	})
}
