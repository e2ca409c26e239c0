package call

import (
	"errors"
	"slices"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// buttons are all that can be pressed to talk, each by the name of its source.
// The microphone is keyed while any is held.
type buttons struct {
	held  map[string]bool
	stuck map[string]bool // held past the limit, and ignored until released
	call  *Call           // that the press is for
	limit *loop.Timer
}

// ButtonDown reports whether any button is held.
func (s *Service) ButtonDown() bool { return len(s.buttons.held) > 0 }

var errStuck = errors.New("the button was held past ptt.talk_limit: release it first")

// Press presses a push-to-talk button, which source names.
func (s *Service) Press(source string) error {
	b := &s.buttons
	switch {
	case b.stuck[source]:
		return errStuck
	case s.ButtonDown() && b.call != nil:
		b.held[source] = true
		return nil
	}
	for _, o := range s.observers {
		if o.Pressed != nil {
			o.Pressed()
		}
	}
	k, err := s.pressed()
	if err != nil {
		s.agent.Play(talk.ToneDenied)
		s.agent.Notify("The button does nothing: " + err.Error() + ".")
		return err
	}
	b.held[source], b.call = true, k
	b.limit.Stop()
	b.limit = s.agent.Scope.After(s.agent.Config.PTT.TalkLimit, s.timeOut)
	return nil
}

// pressed does what a press is for, and returns the call to talk in, if any.
func (s *Service) pressed() (*Call, error) {
	k := s.target()
	if ringing := s.mostUrgentRinging(); ringing != nil && (k == nil || k.Urgency() <= ringing.Priority) {
		ringing.answer()
		return nil, nil // this press only answers
	}
	if k == nil {
		s.chatGroup.left = false
		r := ToGroup(s.groups.Selected())
		r.pressed = true
		return s.Originate(r)
	}
	if k.OpenMicrophone() {
		return nil, nil
	}
	k.pressed = true
	s.Key(k)
	return k, nil
}

// Key gives a call the microphone, and asks for the floor in it.
func (s *Service) Key(k *Call) {
	s.setFocus(k)
	k.leg.Media().Press()
}

// Unkey undoes Key.
func (*Service) Unkey(k *Call) { k.leg.Media().Release() }

// mostUrgentRinging returns the call to answer first, or nil.
func (s *Service) mostUrgentRinging() *Call {
	return mostImportant(slices.DeleteFunc(s.all(), func(k *Call) bool { return !k.Ringing() }))
}

// target returns the call that a press is for: the most important of those that
// are urgent, private, ad hoc or the selected group's. Others are only listened to.
func (s *Service) target() *Call {
	return mostImportant(slices.DeleteFunc(s.all(), func(k *Call) bool {
		return k.Ringing() || k.Held() || k.Urgency() == Normal && k.ofGroup() && !ua.Same(k.Peer, s.groups.Selected().ID)
	}))
}

func mostImportant(calls []*Call) *Call {
	if len(calls) == 0 {
		return nil
	}
	return slices.MaxFunc(calls, compare)
}

// Release undoes Press.
func (s *Service) Release(source string) {
	b := &s.buttons
	if b.stuck[source] {
		if delete(b.stuck, source); len(b.stuck) == 0 {
			s.agent.Health.Report(health.Button.Working("The button is released."))
		}
	}
	if delete(b.held, source); !s.ButtonDown() {
		s.released()
	}
}

func (s *Service) released() {
	b := &s.buttons
	b.limit.Stop()
	if b.call != nil {
		s.Unkey(b.call)
		b.call = nil
	}
}

// timeOut frees the channel from a button that is stuck, or sat on.
func (s *Service) timeOut() {
	b := &s.buttons
	for source := range b.held {
		b.stuck[source] = true
	}
	clear(b.held)
	s.released()
	s.agent.Play(talk.ToneTimeout)
	s.agent.Health.Report(health.Button.Failed("button_stuck", "The button has been held for "+s.agent.Config.PTT.TalkLimit.String()+
		", and is ignored until it is released.", "Release it. If nobody holds it, check its cable for a short."))
}
