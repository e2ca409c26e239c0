package call

import (
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/alert"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// A Priority is how urgent a call is, or the condition that a group is in. It
// stands for the standard's MEG and MIG states; those that wait for a response
// are the request under way.
type Priority int

// The priorities, rising.
const (
	Normal Priority = iota
	ImminentPeril
	Emergency
)

func (p Priority) String() string { return [...]string{"normal", "imminent_peril", "emergency"}[p] }

func (p Priority) text() string { return [...]string{"normal", "imminent peril", "emergency"}[p] }

// indicator returns the element that asks for p, or cancels it.
func (p Priority) indicator() string {
	if p == Emergency {
		return mcpttinfo.Emergency
	}
	return mcpttinfo.ImminentPeril
}

func priorityIn(info *mcpttinfo.Document) Priority {
	switch {
	case info.True(mcpttinfo.Emergency), info.True(alert.AdhocEmergency):
		return Emergency
	case info.True(mcpttinfo.ImminentPeril):
		return ImminentPeril
	}
	return Normal
}

// resourcePriority follows 6.2.8.1.15.
func (s *Service) resourcePriority(p Priority) [][2]string {
	cfg := s.agent.Config.PTT
	return [][2]string{{"Resource-Priority", [...]string{cfg.NormalPriority, cfg.PerilPriority, cfg.EmergencyPriority}[p]}}
}

// Urgency is the call's priority, or the user's emergency from when it is asked for.
func (k *Call) Urgency() Priority {
	if k.asked == Emergency && k.service.state.Emergency {
		return Emergency
	}
	return k.Priority
}

func (k *Call) setPriority(p Priority) {
	k.Priority = p
	k.leg.Media().SetKind(k.kindAt(p))
}

// kindAt returns what the call is to floor control, at some priority.
func (k *Call) kindAt(p Priority) talk.Kind {
	switch {
	case p == Emergency:
		return talk.KindEmergency
	case p == ImminentPeril:
		return talk.KindImminentPeril
	case k.Broadcast:
		return talk.KindBroadcast
	}
	return talk.KindNormal
}

// Condition returns the condition that a group is in.
func (s *Service) Condition(group string) Priority { return s.conditions[ua.Identity(group)] }

// setCondition notes the condition of a group, which is also that of its call. The end
// of an earlier emergency does not lower a call that is about to declare the user's.
func (s *Service) setCondition(group string, p Priority) {
	if k := s.With(group); k != nil && (!k.owed() || k.asked == Emergency) {
		k.setPriority(p)
	}
	if s.groups.Has(group) && p != Normal {
		s.conditions[ua.Identity(group)] = p
	} else {
		delete(s.conditions, ua.Identity(group))
	}
}

// upgrade follows 10.1.1.2.1.3, 10.1.2.2.1.4 and 11.1.1.2.1.5.
func (k *Call) upgrade(p Priority) {
	s := k.service
	switch {
	case p < k.Priority:
		return
	case !k.begun:
		k.setPriority(p)
		return
	}
	if k.asked = max(k.asked, p); k.Ringing() {
		k.answer()
	}
	k.leg.Invite(leg.Invitation{
		ImplicitFloorRequest: s.buttons.call == k && !k.leg.Media().State().Transmitting,
		Headers:              s.resourcePriority(p), Parts: s.priorityBody(k.params(), p), Patience: s.patience(p), Upgrade: k.kindAt(p),
		Wanted: func() bool { return k.Up() && k.asked >= p },
		Done:   func(resp sipstack.Response, _ error) { k.upgraded(p, resp) },
	})
	k.noteForLocation()
}

func (k *Call) upgraded(p Priority, resp sipstack.Response) {
	s := k.service
	unaffiliated := k.ofGroup() && warning.In(resp.Message, warning.NotAffiliated)
	if unaffiliated {
		s.groups.NotAffiliated(k.Peer)
	} else if resp.Success() {
		s.groups.Affiliated(k.Peer)
	}
	if p == Emergency && (ua.WorthRepeating(resp) || unaffiliated && k.failures < 2) { // the user hears that it is not sent
		k.upgradeLater()
		return
	}
	if k.failures = 0; resp.Status != 481 && k.asked == p { // after a 481 it needs a new call
		k.asked = Normal
	}
	if !resp.Success() {
		s.agent.Play(talk.ToneDenied)
		s.agent.Notify("The call is not raised to " + p.text() + ": " + ua.Describe(resp) + ".")
		return
	}
	if p == Emergency {
		s.noteDelivered()
	}
	if s.agent.ShowWarning(resp); p == Emergency || !warning.In(resp.Message, warning.InfoPending) {
		s.setCondition(k.Peer, max(p, k.Priority))
	}
}

// upgradeLater asks again for an emergency that the server has not decided on.
func (k *Call) upgradeLater() {
	agent := k.service.agent
	k.timer.Stop()
	wait := agent.Soon(agent.SIP.FirstRetry() << min(k.failures, 4))
	k.failures++
	k.timer = agent.Scope.After(wait, func() {
		if k.asked == Emergency && k.service.state.Emergency {
			k.upgrade(Emergency)
		}
	})
}
