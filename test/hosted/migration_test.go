package hosted_test

import (
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestMigrationAndItsEnd(t *testing.T) {
	r := start(t, hostedtest.Migrating)
	register := r.Server.AwaitRequest("REGISTER")
	r.HasInfo(register, "mcptt-access-token="+labtest.AccessToken, "mcptt-request-uri="+hostedtest.HomeID, "selected-user-profile-index=3")
	labtest.Contains(t, "the Contact", register.Header("Contact"), "+g.3gpp.mcptt", hostedtest.ICSITag)
	publish := r.Server.Await("the authorisation", func(m peer.Message) bool { return m.Header("Event") == "poc-settings" })
	r.HasInfo(publish, "mcptt-access-token="+labtest.AccessToken, hostedtest.ClientID)
	labtest.Contains(t, "the settings", publish.Part("application/poc-settings+xml"), "user-profile-index>3<")

	r.Server.Ask(403, r.Deauthorisation(hostedtest.Deauthorised, carol))
	labtest.Equal(t, "in service after another's notice", r.gateway.Status().InService, true)

	for _, kind := range []string{hostedtest.Deauthorised, `<request-type>migration-service-deauthorisation-notification</request-type>`} {
		r.Server.Ask(200, r.Deauthorisation(kind, hostedtest.HomeID))
		labtest.Contains(t, "the fault", r.AwaitHealth(health.Authorisation, health.Fault, "migration_ended").Text, hostedtest.HomeID)
		labtest.Equal(t, "authorised", r.gateway.Status().Identity.Authorised, false)
		r.LoseUplink()
		r.AwaitHealth(health.Registration, health.Waiting, "")
		r.RegainUplink()
		r.AwaitReady()
	}
}
