package ptt

import (
	"cmp"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
)

// A migration is the gateway's stay in a partner system (TS 24.379 7A.2). The core,
// the identity and the token are then the partner's. Each REGISTER asks for the
// migration, and the PUBLISH after it for service, as at home.
type migration struct {
	ended bool // by the server, since the last REGISTER
}

const deauthorisation = "migration-service-deauthorization-notification"

func (c *Client) migrating() bool { return c.cfg.Identity.PrimaryID != "" }

// migrationBody follows 7A.2.1.
func (r *registration) migrationBody() mimebody.Part {
	identity := r.c.cfg.Identity
	return infoPart(mcpttinfo.Params{
		mcpttinfo.AccessToken: r.shown.Reveal(), mcpttinfo.RequestURI: identity.PrimaryID,
		mcpttinfo.ProfileIndex: strconv.Itoa(identity.ProfileIndex),
	})
}

// migrationMessage follows 7A.2.3. Nobody may be there to ask again, so the next
// refresh of the binding does, and the servers decide.
func (c *Client) migrationMessage(tx *sipstack.ServerTx, body content) bool {
	info, own := body.info, c.cfg.Identity
	kind := cmp.Or(info.Text(mcpttinfo.ReqType), info.Text(mcpttinfo.RequestType))
	if strings.Replace(kind, "isation", "ization", 1) != deauthorisation {
		return false
	}
	if !same(info.Text(mcpttinfo.PrimaryID), own.PrimaryID) || !same(info.Text(mcpttinfo.PartnerID), own.MCPTTID) {
		tx.Reject(tx.Request.Refusal(403, "the client has not migrated with these MCPTT IDs"))
		return true
	}
	tx.Respond(tx.Request.Response(200))
	if c.register.registered {
		c.migration.ended = true
		c.register.deauthorise(health.Authorisation.Failed("migration_ended", "The migration of "+own.PrimaryID+" to this system has been ended.",
			"Put back the settings of the primary system, or ask its operator. The gateway asks again when it next registers."))
	}
	return true
}
