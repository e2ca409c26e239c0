package registration

import (
	"slices"
	"time"

	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/reginfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/ua"
)

// This file has the reasons to register before the binding is due.

// checkEvery is the longest that a registration is believed with no word from the
// server. One that restarts tells nobody, and would route no call to the user.
const checkEvery = 5 * time.Minute

// A recurrence paces something that is done at once the first time, and ever more
// slowly if it keeps being needed.
type recurrence struct {
	last  time.Time
	count int
}

func (r *recurrence) wait(sip *sipua.Agent) (wait time.Duration) {
	if time.Since(r.last) < checkEvery {
		wait = sip.BackOff(&r.count)
	} else {
		r.count = 0
	}
	r.last = time.Now()
	return wait
}

// RequestFailed learns from any request of the user's that has failed.
func (s *Service) RequestFailed(req *sipmsg.Message, resp sipstack.Response) {
	event := req.Get("Event")
	ofUser := slices.Contains([]string{sipmsg.INVITE, sipmsg.REFER, sipmsg.MESSAGE}, req.Method)
	switch {
	case event == settingsEvent && resp.Status == 412:
		s.dependants.SignedOff() // a server that has lost the settings has lost the calls too
		s.agent.SIP.RegistrationLost()
		s.agent.Core.Doubt()
	case !s.agent.Authorised, req.Method == sipmsg.REGISTER, event == settingsEvent, event == reginfo.Event && req.ToTag() == "":
	case warning.ForgottenByCore(resp.Message) && time.Since(s.losses.last) < checkEvery:
		// Registering has not helped this request, and others are not to wait on its account.
		s.losses.last = time.Now()
		s.check()
	case warning.In(resp.Message, warning.UserUnknown), warning.Forgotten(resp.Message) && ofUser:
		s.forgotten("it answers " + ua.Describe(resp))
	case warning.Forgotten(resp.Message):
		s.check()
	case resp.Status == 412, resp.Status == 481:
		if time.Since(s.began) > 64*s.agent.SIP.T1 { // or else the latest round has seen to it
			s.check()
		}
	case ofUser && !warning.Any(resp.Message) && (sipua.Transient(resp) || slices.Contains([]int{401, 403, 404, 407}, resp.Status)):
		s.check()
	}
}

// forgotten follows proof that the core or the server no longer knows the user.
func (s *Service) forgotten(how string) {
	s.signOff()
	s.agent.Health.Report(health.Registration.Failed("registration_lost", "The MCPTT system no longer knows the gateway: "+how+".",
		"The gateway registers again by itself. If this keeps coming back, tell the system's operator."))
	s.agent.Core.Doubt()
	s.after(s.agent.Soon(s.losses.wait(s.agent.SIP)))
}

// check follows a hint of that. The user stays in service while a new round finds out.
func (s *Service) check() {
	if !s.registered || s.migrationEnded || s.nextCheck.Pending() {
		return
	}
	s.nextCheck = s.agent.Scope.After(s.agent.Soon(s.checks.wait(s.agent.SIP)), func() {
		if s.request == nil && !s.settings.UnderWay() {
			s.register()
		}
	})
}

// TryNow begins a round for a user who is not in service, whatever the back-off or a
// Retry-After says. A round that has just begun is given time.
func (s *Service) TryNow() {
	if a := s.agent; a.Authorised || !a.Path.Up() || a.Path.NoCarrier {
		return
	}
	if h, ok := s.tokens.(interface{ TryNow() }); ok {
		h.TryNow()
	}
	pause := s.agent.SIP.FirstRetry()
	if s.request != nil || s.settings.UnderWay() {
		pause *= 4
	}
	s.next.Stop()
	s.next = s.agent.Scope.After(pause-time.Since(s.began), s.register)
}
