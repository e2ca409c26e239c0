// Package registration keeps a user registered (TS 24.379 7.2.1, RFC 3261 10) and
// authorised. Each round is a REGISTER and then, unless that carried the token, a
// PUBLISH. Every refresh authorises again, so that a server which has forgotten the
// user comes to know it.
package registration

import (
	"cmp"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// maxRetryAfter keeps a server's Retry-After from silencing a vehicle for long.
const maxRetryAfter = 30 * time.Minute

// Dependants are all that rests on the authorisation.
type Dependants interface {
	Authorised()
	SignedOff()
}

// A Service is one user's registration.
type Service struct {
	service.Base
	agent      *ua.Agent
	dependants Dependants

	sequence *sipua.Sequence
	expires  time.Duration // to ask for, once the registrar has wanted more than is configured

	registered bool
	refresh    time.Time // when the binding is due
	lapses     time.Time // when the binding is gone
	settings   *sipua.Publication

	tokens         Tokens
	sentToken      config.Secret // the token of the latest request
	refused        config.Secret // the first that was refused since the last success
	migrationEnded bool          // by the server, since the last REGISTER

	request  *sipua.Request // a REGISTER
	next     *loop.Timer
	failures int
}

// New returns a Service that waits for PathChanged.
func New(agent *ua.Agent, dependants Dependants) *Service {
	s := &Service{agent: agent, dependants: dependants, sequence: sipua.NewSequence()}
	s.settings = agent.SIP.NewPublication(sipua.PublicationOptions{Event: "poc-settings", Renew: func() { s.after(0) }})
	return s
}

// Registered reports whether the core has the user's binding.
func (s *Service) Registered() bool { return s.registered }

// PathChanged follows the way to the core. What was registered over another way, or
// before the core fell silent, counts for nothing.
func (s *Service) PathChanged(old corelink.Path) {
	coreHasAnswered := s.registered || s.request.Challenged()
	switch path := s.agent.Path; {
	case !path.Up():
		s.signOff()
	case path.Hop != old.Hop, old.Dead && !path.Dead && !coreHasAnswered:
		s.signOff()
		s.register()
	case path.Dead && !old.Dead:
		s.signOff()
		s.retry(0)
	case path.Breaks != old.Breaks && s.registered: // after a pause, in case the proxy closes every connection
		s.abort()
		s.next = s.agent.Scope.After(s.agent.SIP.FirstRetry(), s.register)
	}
}

// ConfigChanged follows a reload. A new identity, password or token is tried at once, in
// which case it reports that the user is being authorised anew.
func (s *Service) ConfigChanged(old *config.Config) (anew bool) {
	cfg := s.agent.Config
	if cfg.Identity.PublicID != old.Identity.PublicID {
		s.signOff()
	}
	switch {
	case !s.agent.Path.Up():
		s.expires = 0
	case cfg.Identity != old.Identity || cfg.Core.Domain != old.Core.Domain || cfg.Core.PSI != old.Core.PSI ||
		cfg.PTT.ManualAnswer != old.PTT.ManualAnswer:
		s.expires = 0
		s.abort()
		s.register()
		return true
	}
	return false
}

// abort gives up the round that is under way, or due.
func (s *Service) abort() {
	s.request.Abandon()
	s.settings.Pause()
	s.next.Stop()
	s.request, s.failures = nil, 0
}

func (s *Service) signOff() {
	s.abort()
	s.lose()
	s.agent.Health.Report(health.Registration.Pending("Registering."))
	s.dependants.SignedOff()
}

func (s *Service) lose() {
	s.registered, s.agent.Authorised = false, false
	s.settings.Reset()
	s.agent.SIP.RegistrationLost()
	s.agent.Health.Report(health.Authorisation.Pending("Asking for service authorisation."))
}

func (s *Service) wanted() time.Duration { return cmp.Or(s.expires, s.agent.Config.Identity.Expires) }

func (s *Service) register() {
	a := s.agent
	s.settings.Pause()
	req := a.SIP.NewRequest(s.sequence, sipmsg.REGISTER, "sip:"+a.Config.Core.Domain, a.Config.Identity.PublicID)
	req.Add("Contact", a.Contact().String())
	req.Add("Expires", sipmsg.FormatSeconds(s.wanted()))
	req.Add("Supported", "path")
	s.migrationEnded, s.sentToken = false, ""
	if s.registerHasToken() {
		s.sentToken = s.token()
	}
	switch {
	case s.sentToken == "":
	case s.migrating():
		mimebody.Attach(req, s.migrationBody())
	default:
		mimebody.Attach(req, s.authorisationBody())
	}
	s.request = a.SIP.Send(s.sequence, req, s.answered)
}

func (s *Service) answered(resp sipstack.Response) {
	a := s.agent
	s.request = nil
	if least, _ := sipmsg.Seconds(resp.Get("Min-Expires")); resp.Status == 423 && least > s.wanted() {
		s.expires = least
		s.register()
		return
	}
	if s.awaitsRenewal(resp) && time.Now().Before(s.lapses) {
		s.next = a.Scope.After(a.SIP.BackOff(&s.failures), s.register)
		return
	}
	granted := s.granted(resp.Message)
	if !resp.Success() || granted == 0 {
		s.lose()
		a.Health.Report(s.fault(resp))
		s.retry(retryAfter(resp))
		if resp.Status == 503 && !resp.Local() {
			a.Core.Skip() // RFC 3263 4.3
		}
		return
	}
	s.registered, s.refresh, s.lapses = true, time.Now().Add(sipua.RefreshAfter(granted)), time.Now().Add(granted)
	a.SIP.ServiceRoute = nil
	for _, route := range resp.List("Service-Route") {
		a.SIP.ServiceRoute = append(a.SIP.ServiceRoute, strings.Clone(route))
	}
	s.reportRegistered()
	if s.sentToken != "" && a.Config.Identity.AuthoriseWith == config.AuthoriseWithRegister && !a.Config.PTT.Enabled() {
		s.succeed()
	} else {
		s.publish()
	}
}

func (s *Service) reportRegistered() {
	s.agent.Health.Report(health.Registration.Working("Registered as " + s.agent.Config.Identity.PublicID + "."))
}

// granted returns how long the registrar has bound the client's contact.
func (s *Service) granted(resp *sipmsg.Message) time.Duration {
	var own sipmsg.Address
	for _, value := range resp.List("Contact") {
		if a, err := sipmsg.ParseAddress(value); err == nil && a.URI.User == s.agent.ContactUser() && s.agent.Core.Names(a.URI) {
			own = a
		}
	}
	if granted, ok := resp.Expiry(own); ok {
		return granted
	}
	return s.wanted()
}

// retry waits for as long as the failures so far call for, or for minimum if that is longer.
func (s *Service) retry(minimum time.Duration) {
	s.after(max(minimum, s.agent.SIP.BackOff(&s.failures)))
}

// after does the next thing that is needed, after wait or when the binding is due.
func (s *Service) after(wait time.Duration) {
	s.next.Stop()
	switch {
	case !s.registered:
		s.next = s.agent.Scope.After(wait, s.register)
	case wait < time.Until(s.refresh):
		s.next = s.agent.Scope.After(wait, s.publish)
	default:
		s.awaitRefresh()
	}
}

func (s *Service) awaitRefresh() {
	s.next.Stop()
	s.next = s.agent.Scope.After(time.Until(s.refresh), s.register)
}

func retryAfter(resp sipstack.Response) time.Duration {
	wait, _ := sipmsg.Seconds(resp.Get("Retry-After"))
	return min(wait, maxRetryAfter)
}

func (s *Service) fault(resp sipstack.Response) health.State {
	const refused = "registration_refused"
	switch {
	case resp.Local():
		return health.Registration.Failed("registration_timeout", "The SIP core does not answer the gateway's REGISTER.",
			"Check core.domain, and that the core's registrar is running.")
	case resp.Success():
		return health.Registration.Failed(refused, "The SIP core granted the registration no time.",
			"Ask the core's operator.")
	case resp.Status == 403 && s.sentToken != "" && s.migrating():
		return health.Registration.Failed("migration_refused", "The partner system refused the migration: "+ua.Describe(resp)+".",
			"Check identity.primary_mcptt_id, identity.profile_index and identity.password, and that the token is the partner's.")
	case resp.Status == 401 || resp.Status == 407 || resp.Status == 403:
		return health.Registration.Failed(refused, "The SIP core does not accept the gateway's credentials: "+ua.Describe(resp)+".",
			"Check identity.public_id, identity.username and identity.password.")
	}
	return health.Registration.Failed(refused, "The SIP core refused the registration: "+ua.Describe(resp)+".",
		"Check identity.public_id and core.domain with the core's operator.")
}
