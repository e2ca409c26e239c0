package sim

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/arbiter"
	"mcpttgw/internal/testbed/sim/body"
)

// A Condition is the state of a group. An emergency lasts until it is cancelled,
// and an imminent peril no longer than its call. Any member may set either.
type Condition string

// The conditions.
const (
	Normal        Condition = "normal"
	ImminentPeril Condition = "imminent peril"
	Emergency     Condition = "emergency"
)

var indicators = map[Condition]floor.Indicator{
	Normal: floor.NormalCall, ImminentPeril: floor.ImminentPerilCall, Emergency: floor.EmergencyCall,
}

// mark adds the element that says that c holds, or has ended.
func (c Condition) mark(info body.Info, value body.Flag) body.Info {
	switch c {
	case Emergency:
		info.Emergency = value
	case ImminentPeril:
		info.ImminentPeril = value
	case Normal:
	}
	return info
}

// checkIndicators follows 6.3.3.1.17.
func checkIndicators(info body.Info) *agent.StatusError {
	if info.ImminentPeril != "" && (info.Emergency != "" || info.Alert != "") || info.Emergency == body.True && info.Alert == "" {
		return refusal(sip.StatusForbidden, "150 invalid combinations of data received in MIME body")
	}
	return nil
}

// declare takes what a member's INVITE, re-INVITE or MESSAGE says of its alert and
// of the group's condition, and tells the others (10.1.1.4.7, 10.1.1.4.8, 12.1.3).
func (s *System) declare(g *group, u *subscriber, info body.Info) {
	// With an emergency, a false <alert-ind> only says that no alert comes with it.
	if info.Alert == body.True || info.Alert == body.False && info.Emergency != body.True {
		s.alert(g, u, info)
	}
	old := g.condition
	switch {
	case info.Emergency == body.True:
		if g.condition = Emergency; !slices.Contains(g.inEmergency, u) {
			g.inEmergency = append(g.inEmergency, u)
		}
	case info.ImminentPeril == body.True && old == Normal:
		g.condition = ImminentPeril
	case info.Emergency == body.False && old == Emergency, info.ImminentPeril == body.False && old == ImminentPeril:
		g.condition, g.inEmergency = Normal, nil
	}
	if g.call != nil {
		g.call.setTerms()
	}
	if g.condition != old {
		s.config.Observe(ConditionChanged{g.Name, u.Name, g.condition})
		s.announce(g, u, old)
	}
}

// announce tells a new condition to those in the call by re-INVITE. The others
// are invited to a chat group's call, or else get a MESSAGE.
func (s *System) announce(g *group, by *subscriber, old Condition) {
	notification := g.condition.mark(body.Info{CallingUser: by.id, CallingGroup: g.id}, body.True)
	if g.condition == Normal {
		notification = old.mark(notification, body.False)
	}
	c := g.call
	starting := c != nil && !slices.ContainsFunc(c.everyone(), func(p *participant) bool { return p.joined })
	for _, member := range s.affiliated(g) {
		switch {
		case member == by:
		case c != nil && c.participants[member.id] != nil:
			s.reinvite(c.participants[member.id], notification.Part())
		case c != nil && g.condition != Normal && (g.Chat || starting):
			s.invite(c, member)
		default:
			s.message(member, notification)
		}
	}
}

// setTerms brings the floor into line with the group's condition and each SDP.
func (c *call) setTerms() {
	c.floor.SetKind(indicators[c.group.condition])
	for id, p := range c.participants {
		c.floor.SetTerms(id, arbiter.Terms{Queueing: p.leg.Peer().Queueing, Emergency: slices.Contains(c.group.inEmergency, p.user)})
	}
}

// notified takes an alert, or the cancelling of one or of an emergency (12.1.3).
func (s *System) notified(r *agent.Request, u *subscriber, info body.Info) *agent.StatusError {
	g, why := s.groupOf(u, info)
	if why != nil {
		return why
	}
	s.affiliateImplicitly(u, g)
	r.Reply(sip.StatusOK)
	taken := body.Info{Alert: info.Alert, OriginatedBy: info.OriginatedBy}
	if info.Emergency == body.False {
		taken.Emergency = body.False
	}
	s.declare(g, u, taken)
	taken.AlertReceived, taken.ClientID = body.True, info.ClientID
	s.message(u, taken)
	return nil
}

func (s *System) alert(g *group, sender *subscriber, info body.Info) {
	u, raised := sender, info.Alert == body.True
	if info.OriginatedBy != "" && !raised {
		u = s.users[agent.NameIn(info.OriginatedBy)]
	}
	if !raised && !slices.Contains(g.alerts, u) {
		return
	}
	if g.alerts = slices.DeleteFunc(g.alerts, func(other *subscriber) bool { return other == u }); raised {
		g.alerts = append(g.alerts, u)
	}
	s.config.Observe(Alerted{g.Name, u.Name, raised})
	for _, member := range s.affiliated(g) {
		if member != sender {
			s.message(member, body.Info{CallingUser: sender.id, CallingGroup: g.id, Alert: info.Alert, OriginatedBy: info.OriginatedBy})
		}
	}
}
