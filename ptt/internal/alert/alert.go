// Package alert sends the user's emergency alert, and lists those of other users
// (TS 24.379 12.1).
package alert

import (
	"cmp"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/alias"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// A state is that of the user's alert.
type state string

const (
	none       state = ""           // MEA 1
	pending    state = "pending"    // MEA 2, and before it has been sent
	sent       state = "sent"       // MEA 3
	cancelling state = "cancelling" // MEA 4
)

// Own is the user's alert. It is a stored format, so that an alert which the server
// does not have yet outlasts a loss of coverage or of power.
type Own struct {
	State state  `json:"alert"`
	Group string `json:"alert_group"`
	// Unanswered says that it was cancelled before the server had taken it.
	Unanswered bool `json:"alert_unanswered,omitempty"`
}

// maxRefusals is how often an alert is sent again that has overtaken the affiliation,
// or outlived its group.
const maxRefusals = 3

// Options are what a Service needs.
type Options struct {
	Own *Own

	Groups   *groups.Service
	Aliases  *alias.Service
	Location *location.Service
}

// An Observer learns what becomes of the user's alert.
type Observer struct {
	// Changed says that Own is to be saved.
	Changed func()
	// Delivered says that the server has taken the alert.
	Delivered func()
	// Ended says that an alert which the server had is over.
	Ended func()
}

// A Service has one user's alert, and those that the user has been told of.
type Service struct {
	service.Base
	agent    *ua.Agent
	opt      Options
	observer Observer

	request  *sipua.Request
	retry    *loop.Timer
	failures int
	refusals int  // for want of an affiliation or a group
	inDoubt  bool // it was on its way when it was cancelled

	received []status.Alert
}

// New returns a Service that needs an Observer. It sends any stored alert once the client
// is authorised.
func New(agent *ua.Agent, opt Options) *Service {
	return &Service{agent: agent, opt: opt}
}

// Observe sets the Observer.
func (s *Service) Observe(o Observer) { s.observer = o }

// Authorised tells the server what it has yet to hear.
func (s *Service) Authorised() { s.send() }

// SignedOff stops sending.
func (s *Service) SignedOff() { s.stop() }

// Status gives the user's alert and the others'.
func (s *Service) Status(report *status.PTT) {
	report.Alert, report.Alerts = cmp.Or(string(s.opt.Own.State), "none"), append([]status.Alert{}, s.received...)
}

// Raised reports whether the user has an alert, in any state.
func (s *Service) Raised() bool { return s.opt.Own.State != none }

// Pending reports whether the user has an alert that the server has yet to take.
func (s *Service) Pending() bool { return s.opt.Own.State == pending }

// Sent reports whether the user has an alert that the server has taken.
func (s *Service) Sent() bool { return s.opt.Own.State == sent && !s.opt.Own.Unanswered }

// Raise follows 12.1.1.1.
func (s *Service) Raise(g groups.Group) {
	*s.opt.Own = Own{State: pending, Group: g.ID}
	s.failures, s.refusals = 0, 0
	s.send()
	s.observer.Changed()
	if !s.agent.Authorised {
		s.agent.Notify("The emergency alert will be sent when service returns.")
		s.agent.TryNow()
	}
}

// Cancel follows 12.1.1.2, for an alert that is Raised. Even one that is pending may have arrived.
func (s *Service) Cancel() {
	if s.Pending() {
		s.opt.Own.Unanswered, s.inDoubt = true, s.request != nil
	}
	s.opt.Own.State = cancelling
	s.send()
	s.observer.Changed()
}

func (s *Service) stop() {
	s.request.Abandon()
	s.retry.Stop()
	s.request = nil
}

// send tells the server what it has yet to hear, if it can.
func (s *Service) send() {
	s.stop()
	own := *s.opt.Own
	if !s.agent.Authorised || own.State != pending && own.State != cancelling {
		return
	}
	params := mcpttinfo.Params{mcpttinfo.RequestURI: own.Group, mcpttinfo.ClientID: s.agent.ClientID, mcpttinfo.Alert: mcpttinfo.True}
	s.opt.Aliases.AddTo(params)
	var report []mimebody.Part
	if own.State == cancelling {
		params[mcpttinfo.Alert] = mcpttinfo.False
	} else {
		s.opt.Location.Signal(location.Alert)
		report = append(report, s.opt.Location.EmergencyReport())
	}
	s.request = s.agent.SendMessage(params, func(resp sipstack.Response) { s.answered(own.State, resp) }, report...)
}

func (s *Service) answered(asked state, resp sipstack.Response) {
	a := s.agent
	s.request = nil
	switch {
	case ua.WorthRepeating(resp):
		s.retry = a.Scope.After(a.Soon(a.SIP.BackOff(&s.failures)), s.send)
	case !resp.Success() && warning.In(resp.Message, warning.NotAffiliated) && s.refusals < maxRefusals:
		s.retry = a.Scope.After(a.SIP.BackOff(&s.refusals), s.send)
		s.opt.Groups.NotAffiliated(s.opt.Own.Group)
	case asked == pending && s.refusals < maxRefusals && s.retarget(resp):
		s.refusals++
		s.send()
	case asked == pending && resp.Success():
		s.opt.Groups.Affiliated(s.opt.Own.Group)
		s.observer.Delivered()
		s.set(sent, "The emergency alert is sent to "+s.opt.Own.Group+".")
	case asked == pending:
		a.Play(talk.ToneDenied)
		s.set(none, "The emergency alert is REFUSED: "+ua.Describe(resp)+".")
	case resp.Success():
		s.set(none, "The emergency alert is cancelled.")
	case s.opt.Own.Unanswered && !s.inDoubt:
		s.set(none, "The emergency alert is withdrawn. The server never took it, and refuses to cancel it: "+ua.Describe(resp)+".")
	default:
		s.set(sent, "The emergency alert is not cancelled: "+ua.Describe(resp)+".")
	}
}

// retarget reports whether the alert was for a group that has ended, and gives it another.
func (s *Service) retarget(refusal sipstack.Response) bool {
	g, found := s.opt.Groups.RetargetAlert(s.opt.Own.Group, refusal)
	if found {
		s.opt.Own.Group = g.ID
		s.observer.Changed()
	}
	return found
}

func (s *Service) set(next state, notice string) {
	s.stop()
	if next == none && s.opt.Own.State != pending {
		s.observer.Ended()
	}
	s.opt.Own.State, s.opt.Own.Unanswered = next, s.opt.Own.Unanswered && next != none
	s.observer.Changed()
	s.agent.Notify(notice)
}
