package call

import (
	"cmp"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/forwarding"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// This file has what is common to every call that the client is invited to.

// RingTime is how long a call rings.
const RingTime = 30 * time.Second

// Invited takes a call's INVITE (10.1.1.2.1.2, 10.1.2.2.1.6, 11.1.1.2.1.2, 17.2.2.1.2).
// That is also how the server brings the client into a call that is under way.
func (s *Service) Invited(tx *sipstack.ServerTx, body ua.Body, open leg.Opener) {
	req, info := tx.Request, body.Info
	k := invitedTo(req, info)
	switch {
	case k.Kind == leg.AmbientListening: // 11.1.6.2.1.2 step 2
		s.agent.Notify("Ambient listening by " + k.Caller + " is refused.")
		tx.Reject(req.Response(480))
		return
	case !k.IsPrivate() && !k.ofGroup() && k.Kind != leg.Adhoc:
		tx.Reject(req.Refusal(488, "the client does not support this type of call"))
		return
	case s.agent.SIP.Merged(req):
		tx.Reject(req.Response(482))
		return
	}
	miss := func(why string, refusal *sipmsg.Message) {
		s.emergencyIndicated(info, k.Peer)                                 // that is news all the same
		if s.Condition(k.Peer) == ImminentPeril && s.With(k.Peer) == nil { // it ends with its call, of which the client will hear no more
			s.setCondition(k.Peer, Normal)
		}
		s.agent.Notify("A call from " + k.Peer + " is missed: " + why + ".")
		tx.Reject(refusal)
	}
	if err := s.checkOffer(k, body.Text(sdpedit.ContentType)); err != nil { // before any call gives way to it
		miss("the server's offer cannot be used: "+err.Error(), req.Refusal(488, err.Error()))
		return
	}
	if k.IsPrivate() && s.leaveReplaced(req) { // the user has been told of this transfer
		k.Commencement = Auto
	}
	if s.tooBusyFor(k) {
		miss("the user is in another call", req.Refusal(486, "the client is busy"))
		return
	}
	owed := s.owesEmergency(k.Peer)
	if old := s.With(k.Peer); old != nil && old.BeingSetUp() && !old.yieldsTo(k) {
		tx.Reject(req.Refusal(486, "the client is already joining this call"))
		return
	} else if old != nil {
		old.leave() // the server has lost it, or it yields
	}
	if err := s.admit(k, open); err != nil {
		miss(err.Error(), req.Refusal(486, "the client is busy"))
		return
	}
	s.forgetRejoin(k.Peer)
	k.leg.Take(tx)
	if k.Priority < s.Condition(k.Peer) { // the client has missed the end of that condition
		s.setCondition(k.Peer, k.Priority)
	}
	s.emergencyIndicated(info, k.Peer)
	switch {
	case k.IsPrivate():
		k.commencePrivate(body.Text(sdpedit.ContentType))
	case s.mustDeclare(owed, k):
		k.upgrade(Emergency)
	case k.Priority == Normal && s.answersManually(req):
		k.startRinging(183)
	case k.Kind == leg.Adhoc:
		s.agent.Notify("The ad hoc group call " + k.Peer + " of " + k.Caller + " is joined.")
		k.answerWithTone()
	default:
		k.answer()
	}
}

func (s *Service) checkOffer(k *Call, offer string) error {
	if offer == "" || s.opt.CheckOffer == nil {
		return nil
	}
	fullDuplex, err := s.opt.CheckOffer(offer)
	if fullDuplex && !k.IsPrivate() {
		return leg.ErrNoFloor
	}
	return err
}

// mustDeclare reports whether a call that the server has brought is to be upgraded, for
// an emergency call that the user owes. Another user's emergency does not tell of this one's.
func (s *Service) mustDeclare(owed bool, k *Call) bool {
	return owed && (k.Priority != Emergency || !s.state.Delivered)
}

// invitedTo returns the call that an INVITE describes.
func invitedTo(req *sipmsg.Message, info *mcpttinfo.Document) *Call {
	from, _ := sipmsg.ParseAddress(req.Get("From"))
	k := &Call{
		Request: Request{
			Kind:     cmp.Or(leg.Kind(strings.ToLower(info.Text(mcpttinfo.SessionType))), leg.Prearranged),
			Peer:     cmp.Or(info.Text(mcpttinfo.CallingGroup), from.URI.Identity()),
			Priority: priorityIn(info), Broadcast: info.True(mcpttinfo.Broadcast), History: forwarding.Read(info),
		},
		Caller: cmp.Or(info.Text(mcpttinfo.CallingUser), from.URI.Identity()), callerAlias: info.Text(mcpttinfo.Alias), begun: true,
	}
	if k.IsPrivate() {
		k.readPrivate(req, info)
	}
	return k
}

// Connected takes a call that the server has set up with no INVITE, in the pre-established
// session, and reports whether the client can have it.
func (s *Service) Connected(kind leg.Kind, peer, caller string, open leg.Opener) bool {
	owed := s.owesEmergency(peer)
	if old := s.With(peer); old != nil && old.BeingSetUp() {
		return false
	} else if old != nil {
		old.leave() // the server has lost it
	}
	k := &Call{Request: Request{Kind: kind, Peer: peer, Priority: s.Condition(peer)}, Caller: caller, begun: true}
	if err := s.admit(k, open); err != nil {
		s.agent.Notify("A call from " + ua.Clip(peer) + " is missed: " + err.Error() + ".")
		return false
	}
	s.forgetRejoin(peer)
	s.agent.Log.Info("The call is up.", "peer", peer, "caller", caller, "priority", k.Priority)
	if kind == leg.Private {
		s.agent.Notify("A private call from " + ua.Clip(peer) + " is answered automatically.")
		s.agent.Play(talk.ToneRing)
	}
	if k.reportUp(nil); s.mustDeclare(owed, k) {
		k.upgrade(Emergency)
	}
	return true
}

// yieldsTo reports whether a call that is being set up gives way to another from
// its peer. The user's call to a group need not, since it leads into the same call.
func (k *Call) yieldsTo(other *Call) bool {
	return (k.Ringing() || k.IsPrivate()) && other.Priority > k.Urgency()
}

// answersManually follows 10.1.1.2.1.2 steps 7 and 8: what the server asks for comes first.
func (s *Service) answersManually(req *sipmsg.Message) bool {
	mode, _ := sipmsg.CutParams(req.Get("Answer-Mode"))
	return strings.EqualFold(mode, "Manual") || s.agent.Config.PTT.ManualAnswer && !strings.EqualFold(mode, "Auto")
}

// answerWithTone rings once, since the button may now be for another call than the
// user expects.
func (k *Call) answerWithTone() {
	k.service.agent.Play(talk.ToneRing)
	k.answer()
}

func (k *Call) startRinging(status int) {
	k.leg.Ring(status)
	k.ring(time.Now().Add(RingTime))
}

func (k *Call) ring(until time.Time) {
	if time.Now().After(until) {
		k.leg.Decline(480, "")
		k.lost("it was not answered", false)
		return
	}
	agent := k.service.agent
	agent.Play(talk.ToneRing)
	k.timer = agent.Scope.After(3*time.Second, func() { k.ring(until) })
}

func (k *Call) answer() {
	s, invite := k.service, k.leg.Unanswered()
	k.timer.Stop()
	if err := k.leg.Answer(); err != nil {
		k.lost("the server's offer cannot be used: "+err.Error(), false)
		return
	}
	s.agent.Log.Info("The call is up.", "peer", k.Peer, "caller", k.Caller, "priority", k.Priority)
	if s.preEstablished != nil {
		s.preEstablished.GiveWayTo(invite)
	}
	if k.IsPrivate() {
		k.displace(k.preemptible(false))
	}
	k.reportUp(nil)
	k.settle(true)
}
