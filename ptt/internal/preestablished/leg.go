package preestablished

import (
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
)

// A callLeg is the leg.Leg of a call within the session. It uses the session's media
// and dialog, and begins and ends by REFER.
type callLeg struct {
	service *Service
	session *leg.Session
	owner   leg.Call
	terms   talk.Terms
	dialog  sipua.Dialog // the session's, but with the call's own Target

	ringing   bool // the session's unanswered re-INVITE is this call's
	referring bool // its REFER awaits a response
	confirmed bool
	closed    bool
	queue     []leg.Invitation

	accepted *sipmsg.Message // the REFER, once it has had a 2xx
	asked    leg.Invitation  // by that
}

// Leg returns the Leg for a call of the user's, or nil if that must go on demand.
func (s *Service) Leg(call leg.Call) leg.Leg {
	kind, _ := call.Party()
	if _, fits := sessionKinds[kind]; !fits || s.uri == "" || s.call != nil || s.leaving {
		return nil
	}
	return s.newLeg(call)
}

func (s *Service) newLeg(call leg.Call) *callLeg {
	s.call = &callLeg{service: s, session: s.session, owner: call, dialog: *s.session.Dialog()}
	s.call.dialog.Target = ""
	return s.call
}

// reinvited takes a re-INVITE that brings a call (10.1.1.2.2.2, 11.1.1.2.2.2), and
// reports whether it is one.
func (s *Service) reinvited(tx *sipstack.ServerTx) bool {
	req := tx.Request
	body := s.agent.Read(req)
	if s.call != nil || !body.Info.Has(mcpttinfo.SessionType) {
		return false
	}
	s.calls.Invited(tx, body, func(call leg.Call) (leg.Leg, error) { return s.newLeg(call), nil })
	if contact, err := sipmsg.ParseAddress(req.Get("Contact")); err == nil && s.call != nil && contact.URI.String() != s.uri {
		s.call.dialog.Target = contact.URI.String()
	}
	return true
}

func (l *callLeg) Invite(inv leg.Invitation) {
	l.queue = append(l.queue, inv)
	l.next()
}

// next asks for the call by REFER, and for each later change by the session's re-INVITE.
func (l *callLeg) next() {
	for len(l.queue) > 0 && !l.closed && !l.referring && !l.ringing {
		inv := l.queue[0]
		l.queue = l.queue[1:]
		done, wanted := inv.Done, inv.Wanted
		if !l.confirmed {
			if wanted == nil || wanted() {
				l.refer(inv)
			}
			continue
		}
		inv.Wanted = func() bool { return !l.closed && (wanted == nil || wanted()) }
		inv.Done = func(resp sipstack.Response, err error) {
			if !l.closed && done != nil {
				done(resp, err)
			}
		}
		*l.session.Terms() = l.terms
		l.session.Invite(inv)
	}
}

func (l *callLeg) Take(tx *sipstack.ServerTx) {
	l.ringing = true
	l.session.SIP().Take(tx, func() { l.end(leg.Cancelled, false) })
}

func (l *callLeg) Unanswered() *sipmsg.Message {
	if !l.ringing {
		return nil
	}
	return l.session.Unanswered()
}

func (l *callLeg) Ring(status int) { l.session.Ring(status) }

func (l *callLeg) Answer() error {
	l.ringing = false
	if err := l.session.SIP().Answer(); err != nil {
		l.Close()
		return err
	}
	l.confirmed = true
	l.next()
	return nil
}

func (l *callLeg) Decline(status int, warning string) {
	if l.ringing {
		l.ringing = false
		l.session.SIP().Decline(status, warning)
	}
	l.Close()
}

func (l *callLeg) HangUp() {
	if !l.closed && (l.confirmed || l.referring) {
		l.leave()
	}
	l.Decline(480, leg.Declined)
}

// end ends a call that the server no longer has.
func (l *callLeg) end(why string, peerUnaware bool) {
	l.Decline(487, "")
	l.owner.Lost(why, peerUnaware)
}

// Close makes the session ready for the next call.
func (l *callLeg) Close() {
	s, session := l.service, l.session
	if l.closed = true; s.call != l {
		return
	}
	s.previousIdentity, s.call, s.referCallID = l.dialog.Target, nil, ""
	session.Talk().Idle()
	session.Talk().SetKind(talk.KindNormal)
	held := session.Terms().Hold
	*session.Terms() = talk.Terms{}
	s.agent.Scope.After(0, func() { // once the call has been removed
		if s.renew(); held {
			session.Invite(leg.Invitation{})
		}
		session.SIP().SendQueued()
	})
}

// Bye has nothing to end: the dialog is the session's.
func (*callLeg) Bye() {}

func (l *callLeg) Confirmed() bool       { return l.confirmed }
func (l *callLeg) AddressLost() bool     { return l.session.AddressLost() }
func (l *callLeg) Dropped() bool         { return l.session.SIP().Closed() && l.dialog.Target == "" }
func (l *callLeg) Dialog() *sipua.Dialog { return &l.dialog }
func (l *callLeg) Media() leg.Media      { return l.session.Media() }
func (l *callLeg) Terms() *talk.Terms    { return &l.terms }
