package registration

import (
	"cmp"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipstack"
)

// Tokens take the place of identity.access_token, as ptt.SignIn describes.
type Tokens interface {
	Token() config.Secret
	Refused(token config.Secret) (renewing bool)
}

// UseTokens comes before the first path.
func (s *Service) UseTokens(t Tokens) { s.tokens = t }

// TokenChanged shows the server the new token. The authorisation that the old one
// gave stands meanwhile.
func (s *Service) TokenChanged() {
	if !s.agent.Path.Up() || s.migrationEnded {
		return
	}
	s.abort()
	if s.registered && !s.registerHasToken() {
		s.publish()
	} else {
		s.register()
	}
}

func (s *Service) token() config.Secret {
	configured := s.agent.Config.Identity.AccessToken
	if s.tokens == nil {
		return configured
	}
	return cmp.Or(s.tokens.Token(), configured)
}

func (s *Service) registerHasToken() bool {
	return s.agent.Config.Identity.AuthoriseWith == config.AuthoriseWithRegister || s.migrating()
}

// awaitsRenewal has a refused token renewed, and reports whether the user stays
// authorised meanwhile: an expiry is no reason to turn the LAN's clients away. If
// the next token is refused too, expiry was not the cause.
func (s *Service) awaitsRenewal(resp sipstack.Response) bool {
	if s.tokens == nil || s.sentToken == "" || resp.Status != 401 && resp.Status != 403 {
		return false
	}
	s.refused = cmp.Or(s.refused, s.sentToken)
	return s.tokens.Refused(s.sentToken) && s.agent.Authorised && s.refused == s.sentToken
}

// awaitToken logs off (7.2.1A), and only keeps the binding until there is a token.
func (s *Service) awaitToken() {
	s.settings.Withdraw()
	s.deauthorise(health.Authorisation.Pending("Waiting for the sign-in."))
}
