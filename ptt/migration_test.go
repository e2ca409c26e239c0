package ptt_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestEndedMigrationIsAskedForAgainAndRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.Migrating, `identity.expires = "4s"`)
		r.Server.Ask(200, r.Deauthorisation(hostedtest.Deauthorised, hostedtest.HomeID))
		r.Server.Handle("REGISTER", peer.Answer(403, hostedtest.Warning("no agreement with that system")))
		labtest.Contains(t, "the fault", r.AwaitHealth(health.Registration, health.Fault, "migration_refused").Text, "no agreement")
		r.Server.Handle("REGISTER", peer.Registrar)
		r.AwaitReport("service", func(report status.Report) bool { return report.InService })
	})
}
