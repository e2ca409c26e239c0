package call

import "slices"

// Activity is what the client is doing, as ptt.Activity describes it.
type Activity struct {
	Transmit, Receive bool
	Waiting           bool
	Emergency         bool
	Ringing           bool
	Undelivered       bool
}

// Focused returns the call that has the speaker, or nil.
func (s *Service) Focused() *Call { return s.focus }

// Refresh must follow every event. It gives the speaker to the call that should have
// it, tells the lamps, and saves what the event has made of the emergency, in one write.
func (s *Service) Refresh() {
	for _, o := range s.observers {
		if o.Refreshing != nil {
			o.Refreshing()
		}
	}
	a := Activity{Emergency: s.state.Emergency || s.opt.Alerts.Received(), Undelivered: s.followDelivery()}
	var talking *Call
	var active []*Call
	for _, k := range s.calls {
		state := k.leg.Media().State()
		asking := state.Floor == "requesting" || state.Floor == "queued" || k.pressed && !k.Up()
		// A full duplex call talks all the time, and must still give way to one that matters more.
		open := k.Up() && k.OpenMicrophone() && !k.Held()
		if asking || state.Floor == "talking" && !open {
			talking = k
		}
		receiving := state.Receiving || state.Floor == "listening"
		if receiving || open {
			active = append(active, k)
		}
		a.Receive = a.Receive || receiving
		a.Transmit = a.Transmit || state.Transmitting
		a.Waiting = a.Waiting || asking || k.IsPrivate() && k.Caller == "" && !k.Up()
		a.Emergency = a.Emergency || k.Priority != Normal
		a.Ringing = a.Ringing || k.Ringing()
	}
	switch {
	case s.buttons.call != nil:
		s.setFocus(s.buttons.call)
	case talking != nil: // the last words are still going out
		s.setFocus(talking)
	case len(active) > 0:
		s.setFocus(mostImportant(active))
	case !slices.Contains(s.calls, s.focus): // else the last words are still being played
		s.setFocus(s.Find(func(*Call) bool { return true }))
	}
	if a != s.shown {
		s.shown = a
		s.opt.Show(a)
	}
	if s.unsaved {
		s.unsaved = false
		s.opt.Save()
	}
}

func (s *Service) setFocus(k *Call) {
	switch k {
	case s.focus:
	case nil:
		s.opt.Unfocus()
	default:
		k.leg.Media().Focus()
	}
	s.focus = k
}
