package relayed_test

import (
	"math"
	"slices"
	"testing"

	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/body"
)

func TestLocationReports(t *testing.T) {
	r := start(t, nil)
	alice := r.member("alice")
	here := body.Report{Cell: "0010010000000000000000000000000001", Point: &body.Point{Latitude: -33.4489, Longitude: -70.6693}}
	arrives := func(what string, matches func(sim.Located) bool) {
		t.Helper()
		got := awaitEvent(r, what, matches)
		const step = 3e-5 // degrees: what three bytes can tell apart
		if got.User != "alice" || got.Cell != here.Cell || got.Point == nil ||
			math.Hypot(got.Point.Latitude-here.Point.Latitude, got.Point.Longitude-here.Point.Longitude) > step {
			t.Errorf("%s: %v", what, got)
		}
	}

	reporting := body.Reporting{MinInterval: 5, Period: 60, Distance: 100, OnCellChange: true, OnReceipt: true}
	r.must(r.system.ConfigureLocation(r.ctx, "alice", reporting))
	message, err := alice.AwaitLocationMessage(r.ctx)
	if err != nil || message.Configuration == nil || *message.Configuration != reporting {
		t.Fatalf("got %+v, %v", message.Configuration, err)
	}
	triggered := here
	triggered.Triggers = []string{body.ReceiptTrigger, body.CellTrigger}
	r.must(alice.ReportLocation(r.ctx, triggered))
	arrives("the triggered report", func(e sim.Located) bool { return slices.Equal(e.Triggers, triggered.Triggers) })

	r.must(r.system.RequestLocation(r.ctx, "alice", "<7>"))
	message, err = alice.AwaitLocationMessage(r.ctx)
	r.must(err)
	answer := here
	answer.ID = message.RequestID
	r.must(alice.ReportLocation(r.ctx, answer))
	arrives("the requested report", func(e sim.Located) bool { return e.ID == "<7>" })

	urgent := here
	urgent.Emergency = true
	r.must(alice.Notify(r.ctx, "fire", body.Info{Alert: body.True}, body.Location{Report: &urgent}.Part()))
	arrives("the report in the alert", func(e sim.Located) bool { return e.Emergency })

	r.must(alice.Notify(r.ctx, "police", body.Info{Alert: body.True}, body.Part{Type: body.LocationType, Content: []byte("<location-info")}))
	awaitEvent(r, "the alert with a broken report", func(e sim.Alerted) bool { return e.Group == "police" })
	if r.system.RequestLocation(r.ctx, "bob", "8") == nil {
		t.Error("a user who is not there is asked")
	}
}
