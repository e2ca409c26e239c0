package registration

import (
	"cmp"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

// A migration is the user's stay in a partner system (7A.2). The core, the identity
// and the token are then the partner's. Each REGISTER asks for the migration, and
// the PUBLISH after it for service, as at home.

const deauthorisation = "migration-service-deauthorization-notification"

func (s *Service) migrating() bool { return s.agent.Config.Identity.PrimaryID != "" }

// migrationBody follows 7A.2.1.
func (s *Service) migrationBody() mimebody.Part {
	identity := s.agent.Config.Identity
	return ua.InfoPart(mcpttinfo.Params{
		mcpttinfo.AccessToken: s.sentToken.Reveal(), mcpttinfo.RequestURI: identity.PrimaryID,
		mcpttinfo.ProfileIndex: strconv.Itoa(identity.ProfileIndex),
	})
}

// Message takes the end of a migration (7A.2.3). There may be nobody at the gateway to
// ask for it again, so the next refresh of the binding does, and the servers decide.
func (s *Service) Message(tx *sipstack.ServerTx, body ua.Body) bool {
	info, own := body.Info, s.agent.Config.Identity
	kind := cmp.Or(info.Text(mcpttinfo.ReqType), info.Text(mcpttinfo.RequestType))
	if strings.Replace(kind, "isation", "ization", 1) != deauthorisation {
		return false
	}
	if !ua.Same(info.Text(mcpttinfo.PrimaryID), own.PrimaryID) || !ua.Same(info.Text(mcpttinfo.PartnerID), own.MCPTTID) {
		tx.Reject(tx.Request.Refusal(403, "the client has not migrated with these MCPTT IDs"))
		return true
	}
	tx.Respond(tx.Request.Response(200))
	if s.registered {
		s.migrationEnded = true
		s.deauthorise(health.Authorisation.Failed("migration_ended", "The migration of "+own.PrimaryID+" to this system has been ended.",
			"Put back the settings of the primary system, or ask its operator. The gateway asks again when it next registers."))
	}
	return true
}
