package call

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/location"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// This file has what is common to every call that the user makes.

// Originate makes a call. If that is to a group whose call the client is already in,
// it returns that call.
func (s *Service) Originate(r Request) (*Call, error) {
	k := &Call{Request: r}
	switch other := s.With(r.Peer); {
	case k.ofGroup() && other != nil:
		other.addOutcome(r.Outcome)
		return other, nil
	case k.IsPrivate() && s.groups.Has(r.Peer):
		return nil, fmt.Errorf("%s is a group, not a user", r.Peer)
	case k.IsPrivate() && other != nil:
		return nil, fmt.Errorf("there is already a call with %s", r.Peer)
	case !s.agent.Authorised:
		s.agent.TryNow()
		return nil, ua.ErrNoService
	}
	if k.ToAlias {
		k.calledAlias = r.Peer
	}
	if s.state.Emergency { // 6.2.8.1.1, 6.2.8.3.2
		k.Priority = Emergency
	}
	if err := s.admit(k, k.openLeg); err != nil {
		return nil, err
	}
	if k.Priority == Emergency {
		s.enterEmergency(k.Peer)
	}
	k.leg.Terms().NoFloor = k.FullDuplex
	if k.pressed = k.pressed && !k.FullDuplex; k.pressed {
		s.Key(k)
	}
	k.invite()
	k.noteForLocation()
	return k, nil
}

// openLeg prefers the pre-established session, which has floor control and cannot rejoin a call.
func (k *Call) openLeg(call leg.Call) (leg.Leg, error) {
	s := k.service
	if s.preEstablished != nil && !k.FullDuplex && k.rejoin == nil && s.groups.Ready() {
		if l := s.preEstablished.Leg(call); l != nil {
			return l, nil
		}
	}
	return s.opt.OnDemand(call)
}

// invite sends the call's INVITE (10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1), if the
// client is ready to. Otherwise resume does.
func (k *Call) invite() {
	s := k.service
	if k.begun || !s.groups.Ready() {
		return
	}
	if k.Priority == Emergency && !s.state.Emergency { // cancelled since the attempt before
		k.setPriority(Normal)
	}
	k.setPriority(max(k.Priority, k.asked))
	k.asked, k.begun, k.declares = Normal, true, k.Priority == Emergency
	inv := leg.Invitation{ImplicitFloorRequest: k.pressed, Peers: k.Peers, Headers: slices.Clone(k.Headers), Done: k.answered}
	if inv.Peers == nil {
		inv.Peers = []string{k.Peer}
	}
	inv.Patience, inv.MayRing = s.patience(k.Priority), k.IsPrivate()
	params := k.params()
	if k.Broadcast {
		params[mcpttinfo.Broadcast] = mcpttinfo.True
	}
	if k.IsPrivate() {
		k.askPrivate(&inv, params)
	}
	maps.Copy(params, k.Extra)
	inv.Parts = s.priorityBody(params, k.Priority)
	if p := max(k.Priority, s.Condition(k.Peer)); p != Normal {
		inv.Headers = append(inv.Headers, s.resourcePriority(p)...)
	}
	if k.rejoin != nil && (k.Kind == leg.Adhoc || k.Kind == leg.Prearranged && !k.retried) {
		inv.URI = k.rejoin.identity
	}
	k.leg.Invite(inv)
}

// patience is how long the server may take over an INVITE. One that restarts after its
// 100 Trying would otherwise hold an emergency up for three minutes.
func (s *Service) patience(p Priority) time.Duration {
	if p != Emergency {
		return 0
	}
	return 64 * s.agent.Config.SIP.T1
}

// params are those of each of the call's INVITEs.
func (k *Call) params() mcpttinfo.Params {
	params := mcpttinfo.Params{mcpttinfo.SessionType: string(k.Kind)}
	if !k.IsPrivate() {
		params[mcpttinfo.RequestURI], params[mcpttinfo.ClientID] = k.Peer, k.service.agent.ClientID
	}
	return params
}

// priorityBody returns the body that asks for a call of some priority (6.2.8.1.1, 6.2.8.1.9), with
// the user's alias and, in an emergency, location. An alert goes by MESSAGE, so that it
// does not depend on a call. Even so the server refuses an emergency that has no
// <alert-ind> (6.3.3.1.17).
func (s *Service) priorityBody(params mcpttinfo.Params, p Priority) []mimebody.Part {
	s.opt.Aliases.AddTo(params)
	if p != Normal {
		params[p.indicator()] = mcpttinfo.True
	}
	if p != Emergency {
		return []mimebody.Part{ua.InfoPart(params)}
	}
	params[mcpttinfo.Alert] = mcpttinfo.False
	return []mimebody.Part{ua.InfoPart(params), s.opt.Location.EmergencyReport()}
}

// noteForLocation fires the location triggers of a call that the user makes or upgrades.
func (k *Call) noteForLocation() {
	switch signal, p := k.service.opt.Location.Signal, max(k.Priority, k.asked); {
	case p == Emergency && !k.IsPrivate():
		signal(location.EmergencyGroupCall)
	case p == Emergency:
		signal(location.EmergencyPrivateCall)
	case p == ImminentPeril:
		signal(location.PerilCall)
		signal(location.GroupCall)
	case !k.IsPrivate():
		signal(location.GroupCall)
	default:
		signal(location.PrivateCall)
	}
}

// answered takes the final response to the call's first INVITE. In a pre-established
// session, a failure may still follow the 2xx.
func (k *Call) answered(resp sipstack.Response, err error) {
	s := k.service
	takesOver := func(o Observer) bool { return o.Refused != nil && o.Refused(k, resp) }
	mayRetry := k.ofGroup() && !k.retried
	switch k.granted = resp.Success() && err == nil; {
	case err != nil: // the Leg ends, and says why
		if k.ofGroup() {
			s.groups.AnswerUnusable(k.Peer, err)
		}
	case resp.Success():
		k.accepted(resp)
	case k.IsPrivate() && resp.Status >= 400 && slices.ContainsFunc(s.observers, takesOver):
		k.leave()
	case resp.Status == 300 && k.ToAlias && k.learnPeer(resp, mcpttinfo.RequestURI):
		k.begun = false // to the user who has the alias
		k.invite()
	case mayRetry && warning.In(resp.Message, warning.NotAffiliated):
		k.retried, k.begun = true, false
		s.groups.NotAffiliated(k.Peer)
		k.timer = s.agent.Scope.After(2*s.agent.Config.SIP.T1, k.invite)
	case mayRetry && k.rejoin != nil && k.rejoin.identity != "" && (k.Priority == Emergency || k.pressed), // it is over, but the user needs one
		mayRetry && k.retarget(resp):
		k.retried, k.begun = true, false
		k.invite()
	default:
		k.refused(resp)
	}
}

func (k *Call) accepted(resp sipstack.Response) {
	s := k.service
	if k.Kind == leg.FirstToAnswer && k.learnPeer(resp, mcpttinfo.CalledParty) {
		s.agent.Notify("The call is answered by " + k.Peer + ".")
	}
	k.reportUp(resp.Message)
	s.agent.Log.Info("The call is up.", "peer", k.Peer, "priority", k.Priority)
	s.agent.ShowWarning(resp)
	if k.setPriority(max(k.Priority, s.Condition(k.Peer))); k.through() {
		k.noteThrough()
	}
	if k.Kind == leg.Chat {
		s.chatGroup.failures = 0
	}
	if k.rejoin != nil {
		k.rejoin.finish(s)
	}
	k.settle(true)
}

func (k *Call) noteThrough() {
	s := k.service
	if k.declares {
		s.noteDelivered()
	}
	k.noted, k.declares = true, false
	s.groups.CallGotThrough(k.Peer)
	s.setCondition(k.Peer, max(k.Priority, s.Condition(k.Peer)))
}

func (k *Call) refused(resp sipstack.Response) {
	s, repeats := k.service, k.Urgency() == Emergency && ua.WorthRepeating(resp)
	s.agent.Notify("The call to " + k.Peer + " failed: " + ua.Describe(resp) + ".")
	if k.pressed || !repeats && (k.Priority != Normal || k.IsPrivate()) {
		s.agent.Play(talk.ToneDenied)
	}
	// The user's right to a special call, and the end of a call that is being rejoined,
	// say nothing of what the button can expect.
	if k.ofGroup() && k.Priority == Normal && !k.Broadcast && k.rejoin == nil {
		s.groups.CallRefused(k.Peer, resp)
	}
	if warning.In(resp.Message, warning.NotAffiliated) {
		s.groups.NotAffiliated(k.Peer)
	}
	k.leave()
	if repeats {
		s.rejoinLater(k, false)
	} else if k.Priority != Emergency && k.emergencyUnanswered() { // only the lesser call is refused
		s.callAgain(k)
	}
	s.keepChat(false)
}
