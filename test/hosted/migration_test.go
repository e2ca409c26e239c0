package hosted_test

import (
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	homeID    = "sip:engine1@home.example.org"
	migrating = `identity = {primary_mcptt_id = "` + homeID + `", profile_index = 3}`
)

func (r *rig) deauthorisation(kind, primary string) peer.Message {
	return r.request("MESSAGE").WithBody(peer.Body{Type: infoType, Text: `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` +
		`<partner-mcptt-id><mcpttURI>` + labtest.MCPTTID + `</mcpttURI></partner-mcptt-id>` +
		`<anyExt>` + kind + `<primary-mcptt-id><mcpttURI>` + primary + `</mcpttURI></primary-mcptt-id></anyExt></mcptt-Params></mcpttinfo>`})
}

const deauthorised = `<req-type type="Normal"><mcpttString>migration-service-deauthorization-notification</mcpttString></req-type>`

func TestMigrationAndItsEnd(t *testing.T) {
	r := start(t, migrating)
	register := r.server.AwaitRequest("REGISTER")
	r.hasInfo(register, "mcptt-access-token="+labtest.AccessToken, "mcptt-request-uri="+homeID, "selected-user-profile-index=3")
	contains(t, "the Contact", register.Header("Contact"), "+g.3gpp.mcptt", icsiTag)
	publish := r.server.Await("the authorisation", func(m peer.Message) bool { return m.Header("Event") == "poc-settings" })
	r.hasInfo(publish, "mcptt-access-token="+labtest.AccessToken, clientID)
	contains(t, "the settings", publish.Part("application/poc-settings+xml"), "user-profile-index>3<")

	r.server.Ask(403, r.deauthorisation(deauthorised, carol))
	equal(t, "in service after another's notice", r.gateway.Status().InService, true)

	for _, kind := range []string{deauthorised, `<request-type>migration-service-deauthorisation-notification</request-type>`} {
		r.server.Ask(200, r.deauthorisation(kind, homeID))
		contains(t, "the fault", r.awaitHealth(health.Authorisation, health.Fault, "migration_ended").Text, homeID)
		equal(t, "authorised", r.gateway.Status().Identity.Authorised, false)
		r.loseUplink()
		r.awaitHealth(health.Registration, health.Waiting, "")
		r.regainUplink()
		r.awaitReady()
	}
}

func TestEndedMigrationIsAskedForAgainAndRefused(t *testing.T) {
	r := start(t, migrating, `identity.expires = "4s"`)
	r.server.Ask(200, r.deauthorisation(deauthorised, homeID))
	r.server.Handle("REGISTER", peer.Answer(403, warning("no agreement with that system")))
	contains(t, "the fault", r.awaitHealth(health.Registration, health.Fault, "migration_refused").Text, "no agreement")
	r.server.Handle("REGISTER", peer.Registrar)
	r.awaitReport("service", func(report status.Report) bool { return report.InService })
}
