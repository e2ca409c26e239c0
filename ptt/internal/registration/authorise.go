package registration

import (
	"encoding/xml"
	"slices"
	"strconv"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

const settingsEvent = "poc-settings"

// publish asks for service authorisation (7.2.1A, 7.2.2).
func (s *Service) publish() {
	if s.sentToken = s.token(); s.sentToken == "" {
		s.awaitToken()
		return
	}
	info := s.authorisationBody()
	if identity := s.agent.Config.Identity; identity.AuthoriseWith == config.AuthoriseWithRegister { // settings alone (7.2.3)
		info = ua.InfoPart(mcpttinfo.Params{mcpttinfo.RequestURI: identity.MCPTTID, mcpttinfo.ClientID: s.agent.ClientID})
	}
	s.settings.Publish(s.published, info, s.settingsBody())
}

func (s *Service) published(resp sipstack.Response) {
	byRegister := s.agent.Config.Identity.AuthoriseWith == config.AuthoriseWithRegister
	switch {
	case resp.Success():
		s.succeed()
	case byRegister && takesNoSettings(resp):
		if !s.agent.Authorised {
			s.agent.Notify("The server has not taken the answer mode: " + ua.Describe(resp) + ".")
		}
		s.succeed()
	case s.awaitsRenewal(resp):
		s.retry(0)
	case s.token() == "": // the sign-in has ended
		s.awaitToken()
	default:
		s.loseAuthorisation(authorisationFault(resp))
		if !byRegister && warning.ForgottenByCore(resp.Message) {
			s.check()
		}
		s.retry(retryAfter(resp))
	}
}

// takesNoSettings reports whether a refusal is of the settings alone, and says nothing
// against the user's authorisation.
func takesNoSettings(resp sipstack.Response) bool {
	return slices.Contains([]int{400, 403, 405, 406, 415, 420, 488, 489, 501}, resp.Status) &&
		!warning.Any(resp.Message) && !warning.Forgotten(resp.Message)
}

func (s *Service) succeed() {
	s.agent.Authorised, s.failures, s.refused = true, 0, ""
	s.agent.Health.Report(health.Authorisation.Working("Authorised as " + s.agent.Config.Identity.MCPTTID + "."))
	s.awaitRefresh()
	s.dependants.Authorised()
	s.news.Start()
}

// deauthorise ends all that rests on the authorisation. The binding stays, until it is due.
func (s *Service) deauthorise(why health.State) {
	s.abort()
	s.nextCheck.Stop()
	s.loseAuthorisation(why)
	s.awaitRefresh()
}

func authorisationFault(resp sipstack.Response) health.State {
	if resp.Local() || resp.Status == 408 {
		return health.Authorisation.Failed("authorisation_timeout", "The MCPTT server does not answer.",
			"Check core.psi, and that the server is running.")
	}
	if resp.Status == 489 || resp.Status == 405 || resp.Status == 501 {
		return health.Authorisation.Failed("authorisation_refused", "The MCPTT server takes no authorisation by PUBLISH: "+ua.Describe(resp)+".",
			"Set `authorise_with = \"register\"` under [identity].")
	}
	return health.Authorisation.Failed("authorisation_refused", "The MCPTT server refused the gateway: "+ua.Describe(resp)+".",
		"Check that identity.access_token has not expired or that the right account is signed in, and core.psi.")
}

// authorisationBody has no <gw-mcptt-usage>: a client in the gateway gets its
// bearers as any UE does (5.6.3).
func (s *Service) authorisationBody() mimebody.Part {
	return ua.InfoPart(mcpttinfo.Params{mcpttinfo.AccessToken: s.sentToken.Reveal(), mcpttinfo.ClientID: s.agent.ClientID})
}

// settingsBody follows 7.4.1.2.2.
func (s *Service) settingsBody() mimebody.Part {
	cfg, mode := s.agent.Config, "automatic"
	if cfg.PTT.ManualAnswer {
		mode = "manual"
	}
	return mimebody.Part{Type: "application/poc-settings+xml", Content: xml.Header +
		`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0">` +
		`<entity id="` + s.agent.ClientID + `">` +
		`<am-settings><answer-mode>` + mode + `</answer-mode></am-settings>` +
		`<mcs10Set:selected-user-profile-index>` +
		`<mcs10Set:user-profile-index>` + strconv.Itoa(cfg.Identity.ProfileIndex) + `</mcs10Set:user-profile-index>` +
		`</mcs10Set:selected-user-profile-index>` +
		`<mcs10Set:multiplex-support>false</mcs10Set:multiplex-support>` +
		`</entity></poc-settings>`}
}
