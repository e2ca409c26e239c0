package call

import (
	"slices"
	"time"

	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
)

// This file knows whether the user's emergency has reached the server. Status, the lamp
// and the tones all take that from delivery.

const (
	// remindEvery is how often the user hears that it has not.
	remindEvery = 10 * time.Second
	// stampEvery is how often a waiting call is saved again, so that the next run can
	// tell for how long the gateway was off.
	stampEvery = 2 * time.Minute
)

// A waitingCall is an emergency call that the server has yet to take. It is a stored format.
type waitingCall struct {
	Peer    string    `json:"peer"`
	Kind    leg.Kind  `json:"kind"`
	Peers   []string  `json:"peers,omitempty"`
	ToAlias bool      `json:"to_alias,omitempty"`
	Saved   time.Time `json:"saved"`
}

// An announcement is what the user has been told of the emergency.
type announcement struct {
	delivery string
	doubted  bool // so its delivery is news
	reminder *loop.Timer
	stamped  time.Time
}

// through reports whether the server has taken the user's call and set it up. In a
// pre-established session only its Connect says the second.
func (k *Call) through() bool { return k.granted && k.leg.Dialog().Target != "" }

// owed reports whether the call has the user's emergency, and the server has yet to take it.
func (k *Call) owed() bool {
	return k.service.state.Emergency &&
		(k.asked == Emergency || k.Caller == "" && k.Priority == Emergency && (k.declares || !k.begun) && !k.through())
}

// waiting returns the emergency call that the server has yet to take, if there is one.
func (s *Service) waiting() (w waitingCall, found bool) {
	if !s.state.Emergency {
		return w, false
	}
	if k := s.Find((*Call).owed); k != nil {
		return waitingCall{Peer: k.Peer, Kind: k.Kind, Peers: k.Peers, ToAlias: k.ToAlias}, true
	}
	for _, r := range s.rejoins {
		if r.priority == Emergency {
			return waitingCall{Peer: r.peer, Kind: r.kind, Peers: r.again.Peers, ToAlias: r.again.ToAlias}, true
		}
	}
	return w, false
}

func (s *Service) delivery() string {
	switch _, waits := s.waiting(); {
	case waits, s.opt.Alerts.Pending():
		return status.EmergencyNotSent
	case s.state.Delivered, s.opt.Alerts.Sent():
		return status.EmergencyDelivered
	case s.state.Emergency:
		return status.EmergencyFailed
	}
	return ""
}

// noteDelivered follows the server's word that it has the user's emergency.
func (s *Service) noteDelivered() {
	if s.state.Emergency && !s.state.Delivered {
		s.state.Delivered, s.unsaved = true, true
	}
}

// raisedAnew says that the user asks for help again. An earlier delivery does not answer
// for that, unless its call is still up.
func (s *Service) raisedAnew() {
	if s.state.Delivered && s.Find(func(k *Call) bool { return k.Up() && k.Priority == Emergency }) == nil {
		s.state.Delivered, s.unsaved = false, true
	}
}

// followDelivery comes after every event, and reports whether the emergency is undelivered.
func (s *Service) followDelivery() (undelivered bool) {
	s.dropStaleCall()
	for _, k := range s.calls {
		if !k.noted && k.through() {
			k.noteThrough()
		}
	}
	s.noteWaiting()
	now := s.delivery()
	if s.agent.Urgent = now == status.EmergencyNotSent; now != s.told.delivery && !s.closed {
		s.announce(now)
	}
	return status.Undelivered(now)
}

func (s *Service) announce(delivery string) {
	t := &s.told
	t.reminder.Stop()
	switch t.delivery = delivery; delivery {
	case status.EmergencyDelivered:
		if t.doubted {
			s.agent.Play(talk.ToneDelivered)
			s.agent.Notify("The emergency is delivered.")
		}
		t.doubted = false
	case status.EmergencyNotSent:
		t.doubted = t.doubted || !s.state.Delivered
		warn := func() {
			s.agent.Warn("The emergency is NOT SENT yet. The gateway keeps trying.")
			s.remind()
		}
		if s.agent.Authorised { // the answer may be a moment away
			t.reminder = s.agent.Scope.After(s.agent.SIP.FirstRetry(), warn)
		} else {
			warn()
		}
	case status.EmergencyFailed:
		s.agent.Warn("The emergency is NOT DELIVERED, and the gateway has stopped trying. Raise it again, or cancel it.")
		s.remind()
	default:
		t.doubted = false
	}
}

func (s *Service) remind() {
	s.agent.Play(talk.ToneNotSent)
	s.told.doubted, s.told.reminder = true, s.agent.Scope.After(remindEvery, s.remind)
}

// noteWaiting keeps the waiting call in the State. A client that is closing has left its
// calls, and must not take that for their end.
func (s *Service) noteWaiting() {
	w, waits := s.waiting()
	if s.closed || w.Peer == s.state.Waiting.Peer && (!waits || time.Since(s.told.stamped) < stampEvery) {
		return
	}
	if s.told.stamped = time.Now(); waits {
		w.Saved = time.Now().UTC()
	}
	s.state.Waiting, s.unsaved = w, true
}

// restoreWaiting has the call that an earlier run was waiting to make wait in this one.
func (s *Service) restoreWaiting() {
	if w := s.state.Waiting; w.Peer != "" && s.state.Emergency {
		s.declaredTo = w.Peer
		s.rejoins = []rejoin{{
			peer: w.Peer, kind: w.Kind, again: Request{Peers: w.Peers, ToAlias: w.ToAlias},
			priority: Emergency, since: time.Now(), saved: w.Saved,
		}}
		if w.Kind == leg.FirstToAnswer && w.Peers != nil {
			s.rejoins[0].again.Kind = w.Kind
		}
	}
}

// dropStaleCall gives that call up if the gateway was off for long. A board may learn the
// time only well after its start. While the gap cannot be told, the call is made.
func (s *Service) dropStaleCall() {
	s.rejoins = slices.DeleteFunc(s.rejoins, func(r rejoin) bool {
		started := time.Now().Round(0).Add(-time.Since(r.since))
		sameClock := r.saved.Before(corelink.EarliestClock) == started.Before(corelink.EarliestClock)
		stale := !r.saved.IsZero() && sameClock && started.Sub(r.saved) > rejoinWithin
		if stale {
			s.agent.Notify("The emergency call to " + r.peer + " is not made: the gateway has been off for too long since it was asked for.")
		}
		return stale
	})
}
