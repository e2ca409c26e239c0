package call

import (
	"errors"
	"maps"
	"slices"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// InEmergency reports the user's emergency state, in which every call is an emergency call.
func (s *Service) InEmergency() bool { return s.state.Emergency }

// emergencyGroup returns the group that a name stands for, or with none the emergency group.
func (s *Service) emergencyGroup(name string) (groups.Group, error) {
	if name == "" {
		return s.groups.ForEmergency(), nil
	}
	return s.groups.Named(name)
}

// EmergencyButton does what the emergency button is configured to.
func (s *Service) EmergencyButton() {
	g, action := s.groups.ForEmergency(), s.agent.Config.PTT.EmergencyButton
	if s.agent.Authorised {
		s.agent.Play(talk.ToneAlert)
	} else {
		s.agent.Play(talk.ToneNotSent)
	}
	if action != config.RaiseCall {
		s.raiseAlert(g)
	}
	if action != config.RaiseAlert {
		if err := s.raise(g, Emergency); err != nil {
			s.agent.Notify("The emergency call cannot be made: " + err.Error() + ".")
		}
	}
}

// enterEmergency sets the MCPTT emergency state, for a call with a peer.
func (s *Service) enterEmergency(peer string) {
	s.declaredTo = peer
	s.setEmergency(true)
}

func (s *Service) setEmergency(on bool) {
	if s.state.Emergency == on {
		return
	}
	if *s.state, s.unsaved = (State{Emergency: on}), true; on {
		s.agent.Log.Warn("The gateway's user is in an EMERGENCY.", "part", "client")
	} else {
		s.agent.Log.Info("The emergency of the gateway's user is over.", "part", "client")
	}
}

// raiseAlert sets the emergency state too (12.1.1.1).
func (s *Service) raiseAlert(g groups.Group) {
	s.raisedAnew()
	s.setEmergency(true)
	s.opt.Alerts.Raise(g)
}

func (s *Service) enteredAlertArea() {
	if !s.state.Emergency {
		s.raiseAlert(s.groups.ForEmergency())
	}
}

// alertEnded ends the user's emergency with the alert, unless a call still needs it.
func (s *Service) alertEnded() {
	if _, waits := s.waiting(); !waits && s.Find(func(k *Call) bool { return k.Priority == Emergency }) == nil {
		s.setEmergency(false)
	}
}

// raise starts a priority call, or upgrades the group's call to one.
func (s *Service) raise(g groups.Group, p Priority) error {
	if p == Emergency {
		s.raisedAnew()
		s.enterEmergency(g.ID)
		s.agent.TryNow()
	}
	if k := s.With(g.ID); k != nil {
		k.upgrade(p)
		return nil
	}
	r := ToGroup(g)
	r.Priority = p
	return s.originateOrWait(r)
}

// originateOrWait makes a call that the user asks for. An emergency call that is asked
// for with no service is made when service returns.
func (s *Service) originateOrWait(r Request) error {
	_, err := s.Originate(r)
	if r.Priority != Emergency || err != nil && !errors.Is(err, ua.ErrNoService) {
		return err
	}
	if s.raisedAnew(); err == nil {
		return nil
	}
	s.enterEmergency(r.Peer)
	s.agent.Notify("The emergency call will be made when service returns.")
	s.wantCall(rejoin{peer: r.Peer, kind: r.Kind, again: r, priority: Emergency, since: time.Now()})
	return nil
}

// urgentPeer returns the group or the other user that a name stands for. With no
// name, that is the most urgent call's.
func (s *Service) urgentPeer(name string) (string, error) {
	if k := s.target(); name == "" && k != nil && k.Priority != Normal {
		return k.Peer, nil
	}
	g, err := s.emergencyGroup(name)
	if user, _ := s.agent.UserNamed(name); err != nil && s.With(user) != nil {
		return user, nil
	}
	return g.ID, err
}

// cancel ends the user's emergency and alert, and the condition of a group or a
// private call (6.2.8.1.3, 6.2.8.1.11, 6.2.8.3.6, 12.1.1.5).
func (s *Service) cancel(asked command.Request) error {
	peer, err := s.urgentPeer(asked.Arg(0))
	if err != nil {
		return err
	}
	k, p := s.With(peer), s.Condition(peer)
	if k != nil {
		p, k.asked = max(p, k.Priority, k.asked), Normal
	}
	if p == Normal && !s.state.Emergency && !s.opt.Alerts.Raised() {
		return errors.New("there is no emergency, imminent peril or alert to cancel")
	}
	s.rejoins = slices.DeleteFunc(s.rejoins, func(r rejoin) bool { return r.priority == Emergency && r.identity == "" })
	if s.setEmergency(false); s.opt.Alerts.Raised() {
		s.opt.Alerts.Cancel()
	}
	done := func(resp sipstack.Response, _ error) {
		if resp.Success() {
			s.setCondition(peer, Normal)
		} else {
			s.agent.Notify("The " + p.text() + " is not cancelled: " + ua.Describe(resp) + ".")
		}
	}
	switch {
	case p == Normal:
	case k != nil && !k.begun:
		k.setPriority(Normal)
	case k != nil:
		params := k.params()
		params[p.indicator()] = mcpttinfo.False
		k.leg.Invite(leg.Invitation{
			Headers: s.resourcePriority(Normal), Parts: []mimebody.Part{ua.InfoPart(params)}, Done: done,
			Wanted: func() bool { return k.Up() && max(k.Priority, s.Condition(peer)) != Normal }, // what was under way may have failed
		})
	case p == ImminentPeril: // it ends with its call
		s.setCondition(peer, Normal)
	default:
		params := mcpttinfo.Params{mcpttinfo.RequestURI: peer, mcpttinfo.ClientID: s.agent.ClientID, mcpttinfo.Emergency: mcpttinfo.False}
		s.agent.SendMessage(params, func(resp sipstack.Response) { done(resp, nil) })
	}
	return nil
}

// cancelAlert cancels only the user's alert, or that of another user.
func (s *Service) cancelAlert(asked command.Request) error {
	if name := asked.Arg(0); name != "" {
		user, err := s.agent.UserNamed(name)
		if err != nil {
			return err
		}
		return s.opt.Alerts.CancelOf(user)
	}
	if !s.opt.Alerts.Raised() {
		return errors.New("there is no alert to cancel")
	}
	s.opt.Alerts.Cancel()
	return nil
}

// Message takes the news of an emergency, an imminent peril or an alert.
func (s *Service) Message(tx *sipstack.ServerTx, body ua.Body) bool {
	if s.opt.Alerts.AdhocMessage(tx, body) {
		return true
	}
	info := body.Info
	if !info.Has(mcpttinfo.Alert) && !info.Has(mcpttinfo.Emergency) && !info.Has(mcpttinfo.ImminentPeril) {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	s.emergencyIndicated(info, info.Text(mcpttinfo.CallingGroup))
	return true
}

// emergencyIndicated takes what the server says of a group's condition and of alerts,
// in an INVITE, a re-INVITE, an INFO or a MESSAGE (10.1.1.2.1.6, 6.2.8.1.13, 12.1.1.3).
func (s *Service) emergencyIndicated(info *mcpttinfo.Document, group string) {
	s.opt.Alerts.Indicated(info, group)
	if group == "" {
		return
	}
	k, old, where := s.With(group), s.Condition(group), " on "+group
	if k != nil && k.IsPrivate() {
		where = " in the call with " + group
	}
	if k != nil && !k.Ringing() {
		old = k.Priority
	}
	now := max(old, priorityIn(info))
	if now != Normal && info.False(now.indicator()) || now == Emergency && info.False(alert.AdhocEmergency) {
		now = priorityIn(info)
	}
	s.setCondition(group, now)
	by := ""
	if user := info.Text(mcpttinfo.CallingUser); user != "" {
		by = ", by " + user
	}
	switch {
	case now > old:
		s.agent.Play(talk.ToneAlert)
		s.agent.Warn("An " + now.text() + " is declared" + where + by + ".")
	case now < old:
		s.agent.Notify("The " + old.text() + where + " is cancelled" + by + ".")
	}
	if old == Emergency && now != Emergency && s.state.Emergency && !s.emergencyOutlasts(k) {
		s.setEmergency(false) // or the next press would declare it again
	}
}

// emergencyOutlasts reports whether the user's emergency goes on, now that one has
// been cancelled. ended is the call of that, if it has one.
func (s *Service) emergencyOutlasts(ended *Call) bool {
	own := s.With(s.declaredTo)
	switch {
	case s.opt.Alerts.Raised(), s.Condition(s.declaredTo) == Emergency, s.owesEmergency(s.declaredTo),
		own != nil && own.Priority == Emergency:
		return true
	case ended != nil && !ended.ofGroup(): // the other user has no say over an emergency in a group
		return slices.Contains(slices.Collect(maps.Values(s.conditions)), Emergency)
	}
	return false
}
