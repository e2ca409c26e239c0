package main

import (
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

func expectLine(t *testing.T, r status.Report, want string) {
	t.Helper()
	var out strings.Builder
	if err := printStatus(&out, r); err != nil {
		t.Fatal(err)
	}
	if !slices.Contains(strings.Split(out.String(), "\n"), want) {
		t.Errorf("the status lacks the line %q:\n%s", want, &out)
	}
}

func TestStatusSaysWhetherTheOwnEmergencyIsDelivered(t *testing.T) {
	for _, c := range []struct{ delivery, alert, want string }{
		{status.EmergencyNotSent, "pending", "This client is in an EMERGENCY: NOT SENT, retrying. Its alert: pending."},
		{status.EmergencyDelivered, "sent", "This client is in an EMERGENCY: delivered. Its alert: sent."},
		{status.EmergencyFailed, "none", "This client is in an EMERGENCY: NOT DELIVERED. Its alert: none."},
	} {
		expectLine(t, status.Report{PTT: &status.PTT{Emergency: true, Delivery: c.delivery, Alert: c.alert}}, c.want)
	}
}

func TestStatusListsTheEmergenciesOfTheLAN(t *testing.T) {
	const fire = "sip:fire@example.org"
	for want, e := range map[string]status.Emergency{
		"EMERGENCY ALERT from alice on " + fire + ": delivered.":    {Client: "alice", Peer: fire, Alert: true, Delivery: status.EmergencyDelivered},
		"EMERGENCY CALL from alice on " + fire + ": NOT DELIVERED.": {Client: "alice", Peer: fire, Delivery: status.EmergencyFailed},
		"EMERGENCY ALERT from sip:bob@example.org on " + fire + ".": {Client: "alice", User: "sip:bob@example.org", Peer: fire, Alert: true},
	} {
		expectLine(t, status.Report{Relay: status.Relay{Emergencies: []status.Emergency{e}}}, want)
	}
}

func TestStatusSaysWhatAClientCannotUseAndWhatToDo(t *testing.T) {
	u := &status.Unsupported{Code: "compressed_body", Text: "Its INVITE fails: the body is compressed.", Remedy: "Turn that off."}
	expectLine(t, status.Report{Relay: status.Relay{Clients: []status.Client{{Name: "alice", Unsupported: u}, {Name: "bob"}}}},
		"alice: Its INVITE fails: the body is compressed. Turn that off.")
}

func TestStatusSaysWhenOnlyTheRelayIsReady(t *testing.T) {
	for want, client := range map[string]health.State{
		"mcpttgw 1 is in service.":                              health.Client.Working("Ready."),
		"mcpttgw 1 is in service. Its own client is NOT ready.": health.Client.Pending("Affiliating."),
	} {
		expectLine(t, status.Report{Version: "1", InService: true, Health: []health.State{client}}, want)
	}
}
