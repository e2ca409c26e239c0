package alert

import (
	"cmp"
	"fmt"
	"slices"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// maxReceived bounds the alerts of others that are listed; the latest stay.
const maxReceived = 32

// AdhocEmergency is what an ad hoc group has for <emergency-ind> (F.1.3).
const AdhocEmergency = "adhoc-emergency-ind"

// Received reports whether another user's alert stands.
func (s *Service) Received() bool { return len(s.received) > 0 }

func from(user string) func(status.Alert) bool {
	return func(a status.Alert) bool { return ua.Same(a.User, user) }
}

// CancelOf cancels another user's alert.
func (s *Service) CancelOf(user string) error {
	i := slices.IndexFunc(s.received, from(user))
	if i < 0 {
		return fmt.Errorf("there is no alert of %s", user)
	}
	alert := s.received[i]
	params := mcpttinfo.Params{
		mcpttinfo.RequestURI: alert.Group, mcpttinfo.ClientID: s.agent.ClientID, mcpttinfo.Alert: mcpttinfo.False, mcpttinfo.OriginatedBy: alert.User,
	}
	s.opt.Aliases.AddTo(params)
	s.agent.SendMessage(params, func(resp sipstack.Response) {
		if resp.Success() {
			s.drop(alert.User)
		} else {
			s.agent.Notify("The alert of " + alert.User + " is not cancelled: " + ua.Describe(resp) + ".")
		}
	})
	return nil
}

func (s *Service) list(user, group string, info *mcpttinfo.Document) {
	alert := status.Alert{User: ua.Clip(user), Group: ua.Clip(group), Organisation: ua.Clip(info.Text(mcpttinfo.Organisation))}
	others := slices.DeleteFunc(s.received, from(user))
	s.received = slices.Concat(others[max(0, len(others)+1-maxReceived):], []status.Alert{alert})
	s.agent.Play(talk.ToneAlert)
}

func (s *Service) drop(user string) {
	if i := slices.IndexFunc(s.received, from(user)); i >= 0 {
		s.received = slices.Delete(s.received, i, i+1)
		s.agent.Notify("The emergency alert of " + user + " is cancelled.")
	}
}

// Indicated takes what the server says of an alert, in any request (12.1.1.2, 12.1.1.3).
func (s *Service) Indicated(info *mcpttinfo.Document, group string) {
	a, own, originator := s.agent, s.opt.Own.State, info.Text(mcpttinfo.OriginatedBy)
	user, raised := cmp.Or(originator, info.Text(mcpttinfo.CallingUser)), info.True(mcpttinfo.Alert)
	s.followAdhoc(info, group)
	switch {
	case !info.Has(mcpttinfo.Alert):
	case info.True(mcpttinfo.AlertReceived): // the outcome of a request of ours
		if raised && own != sent && own != pending && originator == "" {
			s.set(sent, "The server has not cancelled the emergency alert.")
		}
	case a.IsUser(originator) && !raised:
		if own != none {
			s.set(none, "The emergency alert is cancelled by "+cmp.Or(info.Text(mcpttinfo.CallingUser), "the server")+".")
		}
	case user == "" || a.IsUser(user):
	case raised:
		s.list(user, group, info)
		a.Warn("EMERGENCY ALERT from " + user + " on " + group + ".")
	case !info.True(mcpttinfo.Emergency): // with that, it only says that the call comes with no alert
		s.drop(user)
	}
}

// followAdhoc ends what stands for the emergency in an ad hoc group, if that is over.
func (s *Service) followAdhoc(info *mcpttinfo.Document, group string) {
	if info.False(AdhocEmergency) {
		s.received = slices.DeleteFunc(s.received, func(r status.Alert) bool { return r.NoAlert && ua.Same(r.Group, group) })
	}
}

// AdhocMessage answers a MESSAGE if it tells of an emergency in an ad hoc group (12.1A.1.3),
// and reports whether it does. Its alert is shown as any other, and so is an emergency that
// comes with none, since status has no such group. 6.2.0.1 has another name for the element.
func (s *Service) AdhocMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	a, info := s.agent, body.Info
	alert := cmp.Or(info.Text("adhoc-alert-ind"), info.Text("adhoc-emergency-alert-ind"))
	if alert == "" && !info.Has(AdhocEmergency) {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	group := info.Text(mcpttinfo.CallingGroup)
	ordinary := mcpttinfo.Params{mcpttinfo.Alert: alert}
	for _, name := range []string{mcpttinfo.CallingUser, mcpttinfo.OriginatedBy, mcpttinfo.Organisation} {
		ordinary[name] = info.Text(name)
	}
	// The client raises no ad hoc alert, so this cannot be the cancellation of its own.
	if news, err := mcpttinfo.Parse(ordinary.String(), "", a.Config.Limits.XMLDepth); err == nil && !a.IsUser(ordinary[mcpttinfo.OriginatedBy]) {
		s.Indicated(news, group)
	}
	if user := info.Text(mcpttinfo.CallingUser); info.True(AdhocEmergency) {
		if !a.IsUser(user) && !slices.ContainsFunc(s.received, from(user)) {
			s.list(user, group, info)
			s.received[len(s.received)-1].NoAlert = true
		}
		a.Warn("EMERGENCY of " + user + " in the ad hoc group " + group + ".")
	} else if info.False(AdhocEmergency) {
		s.followAdhoc(info, group)
		a.Notify("The emergency in the ad hoc group " + group + " is over.")
	}
	return true
}
