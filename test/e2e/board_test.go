package e2e_test

import (
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

// missingLine drives nothing, even on a machine that has GPIO.
var missingLine = []string{`board.profile = "none"`, `board.ptt_button = "no such line"`}

func TestMissingLineFailsTheSelfTest(t *testing.T) {
	r := prepare(t)
	result := r.Command("selftest", "--config", r.Config(missingLine...))
	labtest.Equal(t, "the self-test's exit status", result.Status, 1)
	labtest.Equal(t, "that it names the line", strings.Contains(result.Stdout, "ptt_button (no such line) cannot be used"), true)
}

func TestMissingLineLeavesTheRelayInService(t *testing.T) {
	r := start(t, missingLine...)
	report := r.gateway.Await("the board's fault", func(s status.Report) bool {
		return slices.ContainsFunc(s.Health, func(h health.State) bool { return h.Part == health.Board && h.Level == health.Fault })
	})
	labtest.Equal(t, "in_service", report.InService, true)
	labtest.Equal(t, "what the service LED says", report.Board.Service, "relay_only")
	result := r.gateway.Command("selftest")
	labtest.Equal(t, "that the self-test names the daemon", strings.Contains(result.Stderr, "the daemon is running"), true)
}
