package loop

import (
	"slices"
	"time"
)

// A Scope is one owner's share of a Loop: its events and its timers. They end
// together, while the Loop goes on for others.
type Scope struct {
	loop       *Loop
	afterEvent func()
	closed     bool
}

// NewScope returns a Scope that calls afterEvent when each of its events is over.
func (l *Loop) NewScope(afterEvent func()) *Scope { return &Scope{loop: l, afterEvent: afterEvent} }

// Run runs an event, unless the Scope is closed. Call it on the loop.
func (s *Scope) Run(event func()) {
	if s.closed {
		return
	}
	if event(); !s.closed {
		s.afterEvent()
	}
}

// Do is Run for a caller that is not on the loop.
func (s *Scope) Do(event func()) { s.loop.Do(func() { s.Run(event) }) }

// After runs an event once d has passed. Call it on the loop.
func (s *Scope) After(d time.Duration, event func()) *Timer {
	if s.closed {
		return nil
	}
	t := s.loop.After(d, func() { s.Run(event) })
	t.scope = s
	return t
}

// Random is that of the Scope's Loop.
func (s *Scope) Random(limit time.Duration) time.Duration { return s.loop.Random(limit) }

// Close stops the Scope's timers, and runs no more of its events. Call it on the loop.
func (s *Scope) Close() {
	s.closed = true
	for _, t := range slices.Clone(s.loop.timers) {
		if t.scope == s {
			t.Stop()
		}
	}
}

// Closed reports whether Close has been called.
func (s *Scope) Closed() bool { return s.closed }
