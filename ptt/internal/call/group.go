package call

import (
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/leg"
)

// ToGroup returns the Request for an ordinary call to a group.
func ToGroup(g groups.Group) Request {
	if g.Chat {
		return Request{Kind: leg.Chat, Peer: g.ID}
	}
	return Request{Kind: leg.Prearranged, Peer: g.ID}
}

// Select makes a group the one that the button is for.
func (s *Service) Select(g groups.Group) {
	s.groups.Select(g)
	s.chatGroup.left = false
	s.keepChat(true)
}

// switched leaves the chat group that was selected. A prearranged call goes on.
func (s *Service) switched(old groups.Group) {
	if k := s.With(old.ID); k != nil && k.Kind == leg.Chat && k.Priority == Normal {
		k.leave()
	}
	s.chatGroup.left = false
	s.keepChat(true)
}

// A chatGroup keeps the client in the selected group's call, if that is a chat group:
// nobody is invited to those.
type chatGroup struct {
	left     bool // by the user's choice
	failures int
	timer    *loop.Timer
}

// keepChat joins the selected chat group if the client should be in it: now, or after a wait.
func (s *Service) keepChat(now bool) {
	s.chatGroup.timer.Stop()
	g := s.groups.Selected()
	switch {
	case !g.Chat || s.chatGroup.left || s.With(g.ID) != nil || !s.groups.Ready():
	case now && !s.Full():
		if _, err := s.Originate(ToGroup(g)); err != nil {
			s.agent.Notify("The call of " + g.ID + " cannot be joined: " + err.Error() + ".")
			s.keepChat(false)
		}
	default:
		s.chatGroup.timer = s.agent.Scope.After(s.agent.SIP.BackOff(&s.chatGroup.failures), func() { s.keepChat(true) })
	}
}

// retarget aims a call that has been refused at what its group has turned out to be,
// and reports whether it is worth making again.
func (k *Call) retarget(refusal sipstack.Response) bool {
	s := k.service
	g, found := s.groups.RetargetCall(k.Peer, refusal)
	switch other := s.With(g.ID); {
	case !found, other != nil && other != k:
		return false
	case k.Kind == leg.Chat && !g.Chat && !k.pressed && k.Priority == Normal:
		return false // the client joined by itself, and must not ring a whole group for that
	}
	k.Kind, k.Peer = ToGroup(g).Kind, g.ID
	return true
}
