package health

import (
	"log/slog"
	"strings"
	"testing"
)

func TestAFaultHidesWhatFollowsAndIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	m := New(slog.New(slog.NewTextHandler(&log, nil)))
	for _, p := range parts {
		m.Report(p.part.Working("Fine."))
	}
	if !InService(m.States()) {
		t.Error("not in service though every part works")
	}
	m.Report(Registration.Failed("registration_timeout", "No answer.", ""))
	m.Report(Uplink.Failed("no_address", "No address.", ""))
	m.Report(Uplink.Failed("no_address", "No address.", ""))

	var faults []string
	for _, s := range m.States() {
		if s.Level == Fault {
			faults = append(faults, s.Code)
		}
	}
	if len(faults) != 1 || faults[0] != "no_address" || InService(m.States()) {
		t.Errorf("faults shown: %q", faults)
	}
	if n := strings.Count(log.String(), "No address."); n != 1 {
		t.Errorf("logged %d times", n)
	}
}
