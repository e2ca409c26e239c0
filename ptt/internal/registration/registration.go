// Package registration keeps a user registered (TS 24.379 7.2.1, RFC 3261 10) and
// authorised. Each round is a REGISTER and then, unless that carried the token, a
// PUBLISH. Every refresh authorises again, so that a server which has forgotten the
// user comes to know it.
package registration

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/reginfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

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
	began      time.Time // the latest round
	refresh    time.Time // when the next is due
	due        time.Time // when it is due for the binding's sake, and not only as a check
	lapses     time.Time // when the binding is gone
	settings   *sipua.Publication

	news   *sipua.Subscription // of the registrar's
	bound  sipmsg.URI          // the client's contact, as the registrar has it
	listed bool                // that news has had the contact

	losses, checks recurrence
	nextCheck      *loop.Timer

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
	s.settings = agent.SIP.NewPublication(sipua.PublicationOptions{Event: settingsEvent, Renew: func() { s.after(0) }})
	s.news = agent.SIP.NewSubscription(sipua.SubscriptionOptions{
		Event: reginfo.Event, Accept: reginfo.ContentType, OfRegistrar: true, Notified: s.notified,
	})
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
	case path.NoCarrier:
		s.signOff()
	case path.Hop != old.Hop, old.NoCarrier, old.Dead && !path.Dead && !coreHasAnswered:
		s.signOff()
		s.register()
	case path.Dead && !old.Dead:
		s.signOff()
		s.retry(0)
	case path.Breaks != old.Breaks && s.registered: // after a pause, in case the proxy closes every connection
		s.abort()
		s.next = s.agent.Scope.After(s.agent.SIP.FirstRetry(), s.register)
	case path.Doubts != old.Doubts:
		s.check()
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
}

// lose gives up the binding, and the authorisation with it.
func (s *Service) lose() {
	s.registered, s.listed = false, false
	s.news.Stop()
	s.nextCheck.Stop()
	s.loseAuthorisation(health.Authorisation.Pending("Asking for service authorisation."))
}

func (s *Service) loseAuthorisation(why health.State) {
	s.agent.Authorised = false
	s.settings.Reset()
	s.agent.Health.Report(why)
	s.dependants.SignedOff()
}

func (s *Service) wanted() time.Duration { return cmp.Or(s.expires, s.agent.Config.Identity.Expires) }

func (s *Service) register() {
	a := s.agent
	s.settings.Pause()
	s.request.Abandon()
	s.next.Stop()
	s.began = time.Now()
	req := a.SIP.NewRequest(s.sequence, sipmsg.REGISTER, "sip:"+a.Config.Core.Domain, a.Config.Identity.PublicID)
	if name := a.Config.Identity.Username; strings.Contains(name, "@") { // a private identity (TS 24.229 5.1.1.2.3)
		req.Add("Authorization", fmt.Sprintf(`Digest username=%s, realm=%s, nonce="", uri=%s, response=""`,
			sipmsg.Quote(name), sipmsg.Quote(a.Config.Core.Domain), sipmsg.Quote(req.URI)))
	}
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
		s.next.Stop()
		s.next = a.Scope.After(a.SIP.BackOff(&s.failures), s.register)
		return
	}
	granted, bound := s.granted(resp.Message)
	if !resp.Success() || granted == 0 {
		s.lose()
		a.Health.Report(s.fault(resp))
		s.retry(retryAfter(resp))
		if sipua.Transient(resp) && !resp.Local() {
			a.Core.Skip() // RFC 3263 4.3, TS 24.229 5.1.1.2.1
		}
		return
	}
	s.registered, s.bound = true, bound
	now, within := time.Now(), sipua.RefreshAfter(granted)
	s.refresh, s.due, s.lapses = now.Add(min(within, checkEvery)), now.Add(within), now.Add(granted)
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

// retry waits for as long as the failures so far call for, or for minimum if that is longer.
func (s *Service) retry(minimum time.Duration) {
	s.after(s.agent.Soon(max(minimum, s.agent.SIP.BackOff(&s.failures))))
}

// after does the next thing that is needed, after wait or when the binding is due.
func (s *Service) after(wait time.Duration) {
	s.next.Stop()
	switch {
	case !s.registered:
		s.next = s.agent.Scope.After(wait, s.register)
	case wait >= time.Until(s.refresh): // a check does not cut a back-off short
		s.next = s.agent.Scope.After(min(wait, time.Until(s.due)), s.register)
	case s.agent.Config.Identity.AuthoriseWith == config.AuthoriseWithRegister && !s.agent.Authorised:
		s.next = s.agent.Scope.After(wait, s.register)
	default:
		s.next = s.agent.Scope.After(wait, s.publish)
	}
}

func (s *Service) awaitRefresh() {
	s.next.Stop()
	s.next = s.agent.Scope.After(time.Until(s.refresh), s.register)
}

func retryAfter(resp sipstack.Response) time.Duration {
	return sipua.RetryAfter(resp.Get("Retry-After"))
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
	case (resp.Status == 401 || resp.Status == 407) && !sipua.CanAnswer(resp.Message):
		return health.Registration.Failed(refused, "The SIP core asks for a kind of authentication that the gateway does not have: "+
			ua.Describe(resp)+".", "Have the core's operator allow SIP digest, with MD5 or SHA-256, for this identity.")
	case resp.Status == 401 || resp.Status == 407 || resp.Status == 403:
		return health.Registration.Failed(refused, "The SIP core does not accept the gateway's credentials: "+ua.Describe(resp)+".",
			"Check identity.public_id, identity.username and identity.password.")
	}
	return health.Registration.Failed(refused, "The SIP core refused the registration: "+ua.Describe(resp)+".",
		"Check identity.public_id and core.domain with the core's operator.")
}
