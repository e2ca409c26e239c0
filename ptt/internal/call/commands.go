package call

import (
	"errors"

	"mcpttgw/internal/report/command"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/ua"
)

// Commands returns those of the button, of group calls and emergencies, and of private calls.
func (s *Service) Commands() command.List {
	return append(command.List{{
		Name: "ptt press", Help: "press the button, until released or timed out",
		Run: func(r command.Request) error { return s.Press(r.Source) },
	}, {
		Name: "ptt release", Help: "release the button",
		Run: func(r command.Request) error { s.Release(r.Source); return nil },
	}, {
		Name: "call select", Args: "GROUP", Help: "choose the group that the button is for",
		Run: withGroup(s.groups.Named, func(g groups.Group) error { s.Select(g); return nil }),
	}, {
		Name: "call group", Args: "[GROUP]", Help: "start or join a group's call",
		Run: withGroup(s.groups.Named, func(g groups.Group) error { return s.selectAndCall(g, false) }),
	}, {
		Name: "call broadcast", Args: "[GROUP]", Help: "start a broadcast call, which ends after one talk burst",
		Run: withGroup(s.groups.Named, func(g groups.Group) error { return s.selectAndCall(g, true) }),
	}, {
		Name: "call peril", Args: "[GROUP]", Help: "start an imminent peril call, or upgrade to one",
		Run: withGroup(s.groups.Named, func(g groups.Group) error { return s.raise(g, ImminentPeril) }),
	}, {
		Name: "call emergency", Args: "[GROUP]", Help: "start an emergency call, or upgrade to one",
		Run: withGroup(s.emergencyGroup, func(g groups.Group) error { return s.raise(g, Emergency) }),
	}, {
		Name: "call alert", Args: "[GROUP]", Help: "raise an emergency alert",
		Run: withGroup(s.emergencyGroup, func(g groups.Group) error { s.raiseAlert(g); return nil }),
	}, {
		Name: "call cancel", Args: "[PEER]", Help: "cancel the emergency or imminent peril, and the alert", Run: s.cancel,
	}, {
		Name: "call cancel-alert", Args: "[USER]", Help: "cancel only the alert, or another user's", Run: s.cancelAlert,
	}, {
		Name: "call answer", Help: "answer the call that is ringing", Run: s.answerRinging,
	}, {
		Name: "call end", Args: "[PEER]", Help: "leave or decline a call", Run: s.end,
	}}, s.privateCommands()...)
}

// withGroup returns a command's Run that takes the group which find makes of its argument.
func withGroup(find func(name string) (groups.Group, error), run func(groups.Group) error) func(command.Request) error {
	return func(r command.Request) error {
		g, err := find(r.Arg(0))
		if err != nil {
			return err
		}
		return run(g)
	}
}

func (s *Service) selectAndCall(g groups.Group, broadcast bool) error {
	if broadcast && (g.Chat || s.With(g.ID) != nil) {
		return errors.New("a broadcast needs a prearranged group that has no call going on")
	}
	s.Select(g)
	r := ToGroup(g)
	r.Broadcast = broadcast
	_, err := s.Originate(r)
	return err
}

func (s *Service) answerRinging(command.Request) error {
	k := s.mostUrgentRinging()
	if k == nil {
		return errors.New("no call is ringing")
	}
	k.answer()
	return nil
}

// end leaves the call with a peer. With no name, that is the one that is ringing, or
// else the one that the user thinks of being in.
func (s *Service) end(r command.Request) error {
	k := s.Find((*Call).Ringing)
	if name := r.Arg(0); name != "" {
		peer, err := s.agent.UserNamed(name)
		if err != nil {
			return err
		}
		if g, err := s.groups.Named(name); err == nil {
			peer = g.ID
		}
		k = s.With(peer)
	} else if k == nil {
		k = s.currentCall()
	}
	if k == nil {
		return errors.New("there is no such call")
	}
	s.chatGroup.left = s.chatGroup.left || ua.Same(k.Peer, s.groups.Selected().ID)
	k.leave()
	return nil
}

// currentCall returns a private or ad hoc call that the button is for, or else the call
// that is heard.
func (s *Service) currentCall() *Call {
	if k := s.target(); k != nil && !k.ofGroup() {
		return k
	}
	return s.focus
}
