package call

import (
	"cmp"
	"slices"
	"time"

	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// rejoinWithin is how long a normal call may be thought to go on without us.
const rejoinWithin = 10 * time.Minute

// A rejoin is a call to get into when service returns (10.1.1.2.4.1, 17.2.5.1.1).
type rejoin struct {
	peer     string
	kind     leg.Kind
	again    Request // for a private call, which can only be made anew
	left     bool    // by the user, so it waits to be asked for
	identity string  // of the MCPTT session; "" for a call that never began
	priority Priority
	since    time.Time
	saved    time.Time // when an earlier run last knew of it, if it is from one
	old      leg.Leg   // that the server may still have
}

// PathChanged ends the calls whose address the gateway has lost, until service returns.
// With no carrier they go on, but the user is stopped from talking to nobody.
func (s *Service) PathChanged() {
	if k := s.buttons.call; k != nil && k.Up() && s.agent.Path.NoCarrier {
		s.released()
		s.agent.Play(talk.ToneRevoked)
		s.agent.Notify("Nobody hears the user: the uplink has no carrier.")
	}
	for _, k := range s.all() {
		if !k.leg.AddressLost() {
			continue
		}
		s.agent.Notify("The call with " + k.Peer + " is cut off: the uplink is lost.")
		if k.Ringing() {
			k.leg.Decline(480, "") // or its transaction would never end
		} else {
			k.leg.Close()
		}
		k.remove()
		if k.Up() || k.Urgency() == Emergency {
			s.rejoinLater(k, true)
		}
	}
}

// SignedOff gives up the ordinary calls that wait for the client to be ready. What the
// user has said must not go out minutes later.
func (s *Service) SignedOff() {
	for _, k := range s.all() {
		if k.begun || k.Priority == Emergency || k.rejoin != nil && !k.pressed {
			continue
		}
		s.agent.Notify("The call to " + k.Peer + " failed: the gateway is no longer in service.")
		if k.pressed || k.Priority != Normal || k.IsPrivate() {
			s.agent.Play(talk.ToneDenied)
		}
		k.leave()
	}
}

// rejoinLater notes a call that has been cut off. With owesBye, it has had no BYE.
func (s *Service) rejoinLater(k *Call, owesBye bool) {
	if k.Broadcast && k.Caller == "" {
		return
	}
	r := rejoin{peer: k.Peer, kind: k.Kind, since: time.Now()}
	if k.IsPrivate() && !k.Up() && k.Caller == "" {
		r.again = Request{Kind: k.Kind, Peers: k.Peers, ToAlias: k.ToAlias, Commencement: k.Commencement}
	}
	if s.state.Emergency && max(k.Priority, k.asked) == Emergency {
		r.priority = Emergency
	}
	if k.Up() {
		r.identity = k.leg.Dialog().Target
		if owesBye {
			r.old = k.leg
		}
	} else if k.Kind == leg.Adhoc && k.rejoin != nil {
		r.identity = k.rejoin.identity
	}
	s.wantCall(r)
}

// emergencyUnanswered reports whether a call has ended before the server had its say on
// the user's emergency: during the upgrade, or with the Leg that was to bring it.
func (k *Call) emergencyUnanswered() bool {
	return k.service.state.Emergency && (k.asked == Emergency || k.Priority == Emergency && k.Caller == "" && k.leg.Dropped())
}

// callAgain makes a new emergency call at once, in place of one that is over.
func (s *Service) callAgain(k *Call) {
	again := Request{Kind: k.Kind, Peers: k.Peers, ToAlias: k.ToAlias}
	if k.Peers == nil { // a first-to-answer call has found its user
		again.Kind = leg.Private
	}
	s.wantCall(rejoin{peer: k.Peer, kind: k.Kind, again: again, priority: Emergency, since: time.Now()})
	s.agent.Scope.After(0, s.resume)
}

func (s *Service) wantCall(r rejoin) {
	s.forgetRejoin(r.peer)
	s.rejoins = append(s.rejoins, r)
	s.agent.Scope.After(s.agent.SIP.FirstRetry(), s.resume)
}

// owesEmergency reports whether the user's emergency call to a group has yet to
// reach the server. Getting into a normal call of that group does not settle that.
func (s *Service) owesEmergency(group string) bool {
	k := s.With(group)
	return k != nil && k.owed() ||
		s.state.Emergency && slices.ContainsFunc(s.rejoins, func(r rejoin) bool { return ua.Same(r.peer, group) && r.priority == Emergency })
}

func (s *Service) forgetRejoin(group string) {
	s.rejoins = slices.DeleteFunc(s.rejoins, func(r rejoin) bool {
		if ua.Same(r.peer, group) {
			r.finish(s)
		}
		return ua.Same(r.peer, group)
	})
}

// finish ends the old dialog. That waits for the new one, so that the server does
// not end the call for want of members.
func (r *rejoin) finish(s *Service) {
	if r.old != nil && s.agent.Path.Up() {
		r.old.Bye()
	}
	r.old = nil
}

// affiliationAnswered follows the last step toward being ready. After the client has
// been out of service, it first asks the server whether that still has the calls.
func (s *Service) affiliationAnswered(_ string, first bool) {
	for _, k := range s.calls {
		if first && k.Up() {
			k.leg.Invite(leg.Invitation{})
		}
	}
	s.resume()
}

// resume does all that has waited for the client to be ready.
func (s *Service) resume() {
	if !s.groups.Ready() {
		return
	}
	s.dropStaleCall()
	rejoins := s.rejoins
	s.rejoins = nil
	for _, r := range rejoins {
		if r.left {
			s.rejoins = append(s.rejoins, r)
		} else if err := s.rejoinNow(r); err != nil {
			r.finish(s)
			s.agent.Notify("The call of " + r.peer + " cannot be rejoined: " + err.Error() + ".")
		}
	}
	for _, k := range s.all() {
		if !k.timer.Pending() {
			k.invite()
		}
	}
	s.keepChat(true)
}

// rejoinNow gets into a call, if it is still wanted. A private call ends when either
// user drops out, so only that of the user's own emergency is made again.
func (s *Service) rejoinNow(r rejoin) (err error) {
	g, known := s.groups.Find(r.peer)
	owed := r.priority == Emergency && s.state.Emergency
	wanted := owed || r.identity != "" && time.Since(r.since) < rejoinWithin
	switch {
	case !wanted, s.With(r.peer) != nil:
		r.finish(s)
	case r.kind == leg.Adhoc && r.identity != "":
		err = s.callAdhoc(r)
	case known:
		again := ToGroup(g)
		again.rejoin = &r
		_, err = s.Originate(again)
	case owed && (r.kind == leg.Private || r.kind == leg.FirstToAnswer):
		r.finish(s)
		r.again.Kind, r.again.Peer = cmp.Or(r.again.Kind, leg.Private), r.peer
		_, err = s.Originate(r.again)
	case owed: // its group is gone
		r.finish(s)
		err = s.raise(s.groups.ForEmergency(), Emergency)
	default:
		r.finish(s)
	}
	return err
}
