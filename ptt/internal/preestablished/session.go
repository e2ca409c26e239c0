// Package preestablished keeps a pre-established session up (TS 24.379 8), so that a
// call needs no INVITE. It is the Leg of one call at a time: leg.go has that, and
// connect.go the call control of TS 24.380.
package preestablished

import (
	"cmp"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// steadyAfter is how long a session must last for its end to be no sign of trouble.
const steadyAfter = time.Minute

// Calls take those that the server brings through the session.
type Calls interface {
	// Invited takes a call's re-INVITE, and sees it to a final response.
	Invited(tx *sipstack.ServerTx, body ua.Body, open leg.Opener)
	// Connected takes a call that is already up, and reports whether the client can have it.
	Connected(kind leg.Kind, peer, caller string, open leg.Opener) bool
}

// A Service has one user's pre-established session, if one is configured.
type Service struct {
	service.Base
	agent  *ua.Agent
	engine *talk.Engine
	calls  Calls

	session *leg.Session // nil while there is none
	uri     string       // that identifies it; "" until it is up
	parties [2]string    // the user and the server that it is between
	since   time.Time

	call             *callLeg // nil while it is free
	referCallID      string   // the Call-ID of the latest REFER for a call
	previousIdentity string   // the session identity of the call before
	leaving          bool     // the REFER to leave that call has had no answer

	unverified bool         // the client has been out of service since the last refresh
	old        *leg.Session // that the server may still have, at an address that is lost
	fault      string
	failures   int
	retry      *loop.Timer
	closed     bool
}

// New returns a Service that sets the session up once the client is authorised.
func New(agent *ua.Agent, engine *talk.Engine, calls Calls) *Service {
	return &Service{agent: agent, engine: engine, calls: calls}
}

// Authorised sets the session up, or checks that the server still has it.
func (s *Service) Authorised() { s.renew() }

// SignedOff notes that the server may no longer have the session.
func (s *Service) SignedOff() { s.unverified = true }

// Reconfigured follows ptt.pre_established.
func (s *Service) Reconfigured(config.PTT) { s.renew() }

// PathChanged gives up a session whose address is lost.
func (s *Service) PathChanged() { s.renew() }

// Close releases the session for good.
func (s *Service) Close() {
	s.closed = true
	s.release()
}

// Status gives the session's state.
func (s *Service) Status(report *status.PTT) {
	switch {
	case s.call != nil:
		report.PreEstablished = status.SessionInUse
	case !s.wanted():
	case s.uri == "":
		report.PreEstablished, report.PreEstablishedFault = status.SessionDown, ua.Clip(s.fault)
	default:
		report.PreEstablished = status.SessionReady
	}
}

func (s *Service) wanted() bool { return s.agent.Config.PTT.PreEstablished && !s.closed }

// renew brings the session into step with the path, the configuration and the authorisation.
func (s *Service) renew() {
	a := s.agent
	parties := [2]string{a.Config.Identity.PublicID, a.Config.Core.PSI}
	switch session := s.session; {
	case session == nil:
	case session.AddressLost():
		if session.Close(); session.Confirmed() {
			s.old = session
		}
		s.drop("the uplink is lost", true)
	case s.call == nil && (!s.wanted() || parties != s.parties):
		s.release()
	case s.unverified && a.Authorised && session.Confirmed():
		s.unverified = false
		session.Invite(leg.Invitation{})
	}
	if s.session == nil && s.wanted() && a.Authorised && !s.retry.Pending() {
		s.parties = parties
		s.establish()
	}
}

// establish follows 8.2.1. The offer has no implicit floor request, which would
// make one of every REFER (6.4).
func (s *Service) establish() {
	session, err := leg.Open(s.agent, s.engine, owner{s})
	if err != nil {
		s.lost(err.Error(), false)
		return
	}
	s.session, s.unverified, s.since = session, false, time.Now()
	session.Reinvited = s.reinvited
	session.Talk().UseICE()
	session.Invite(leg.Invitation{Done: func(resp sipstack.Response, err error) {
		if s.old != nil && !resp.Local() {
			s.old.Bye()
			s.old = nil
		}
		switch {
		case err != nil: // the session ends, and says why
		case resp.Success():
			session.Talk().Idle() // having been connected, it keeps its ports open through a NAT
			s.uri, s.fault = session.Dialog().Target, ""
			s.agent.Log.Info("The pre-established session is up.")
		default:
			session.SIP().Fail(ua.Describe(resp), false)
		}
	}})
}

// release follows 8.4.1.1.
func (s *Service) release() {
	if s.session != nil {
		s.session.HangUp()
		s.drop("", false)
	}
}

// replace is the way out when it is not known what the server has in the session.
func (s *Service) replace() {
	s.release()
	s.renew()
}

// GiveWayTo follows the answer to a call that may replace the session (6.2.3.1.1 step 9).
func (s *Service) GiveWayTo(invite *sipmsg.Message) {
	if invite.ToTag() == "" && s.uri != "" && s.session.Dialog().ReplacedBy(invite) {
		s.replace()
	}
}

// drop forgets a session that has ended, and ends the call in it.
func (s *Service) drop(why string, peerUnaware bool) {
	l := s.call
	s.session, s.call, s.uri, s.previousIdentity, s.leaving = nil, nil, "", "", false
	if l != nil {
		l.end(why, peerUnaware)
	}
}

func (s *Service) lost(why string, peerUnaware bool) {
	if s.uri != "" && time.Since(s.since) > steadyAfter {
		s.failures = 0
	}
	if fault := cmp.Or(why, "the server has released it"); fault != s.fault {
		s.fault = fault
		s.agent.Log.Warn("There is no pre-established session, so calls go on demand.", "cause", fault)
	}
	s.retry.Stop()
	s.retry = s.agent.Scope.After(s.agent.SIP.BackOff(&s.failures), s.renew)
	s.drop(why, peerUnaware)
}

// owner is a Service as the leg.Owner of its session. What is about a call goes to the call.
type owner struct{ service *Service }

func (o owner) Lost(why string, peerUnaware bool) { o.service.lost(why, peerUnaware) }

func (o owner) Released(ua.Body) { o.service.lost("", false) }

func (o owner) Received(body ua.Body) {
	if l := o.service.call; l != nil {
		l.owner.Received(body)
	}
}

func (o owner) MediaEvent(e talk.Event) {
	if l := o.service.call; e.Kind == talk.EventControl {
		o.service.control(*e.Control)
	} else if l != nil {
		l.owner.MediaEvent(e)
	}
}
