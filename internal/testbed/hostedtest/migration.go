package hostedtest

import (
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The user's identity in its primary system, and the configuration that has it migrate.
const (
	HomeID    = "sip:engine1@home.example.org"
	Migrating = `identity = {primary_mcptt_id = "` + HomeID + `", profile_index = 3}`
)

// Deauthorisation makes the MESSAGE that ends a migration.
func (r *Rig) Deauthorisation(kind, primary string) peer.Message {
	return r.Request("MESSAGE").WithBody(peer.Body{Type: InfoType, Text: `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` +
		`<partner-mcptt-id><mcpttURI>` + labtest.MCPTTID + `</mcpttURI></partner-mcptt-id>` +
		`<anyExt>` + kind + `<primary-mcptt-id><mcpttURI>` + primary + `</mcpttURI></primary-mcptt-id></anyExt></mcptt-Params></mcpttinfo>`})
}

// Deauthorised is the kind of a Deauthorisation, as the change request spells it.
const Deauthorised = `<req-type type="Normal"><mcpttString>migration-service-deauthorization-notification</mcpttString></req-type>`
