// Package loop runs the gateway's signalling one event at a time. Messages
// are handled in wire order, and no state that the events share needs a lock of
// its own.
package loop

import (
	"math/rand/v2"
	"sync"
	"time"
)

// A Loop runs functions one after another. None of them may wait for the
// network, or call Do.
type Loop struct {
	// Chance, if set, takes the place of Random's source, so that a run can be repeated.
	Chance func(limit time.Duration) time.Duration

	mu      sync.Mutex
	stopped bool

	timers     queue
	timersMade uint64
	epoch      time.Time
	alarm      *time.Timer // no later than the first of timers; it may well be earlier
	alarmDue   time.Duration
	armed      bool
}

// Do runs f on the loop and returns when it is done. After Stop it does nothing.
func (l *Loop) Do(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		f()
	}
}

// Random returns a time below limit, by which to spread out what would otherwise coincide.
func (l *Loop) Random(limit time.Duration) time.Duration {
	if l.Chance != nil {
		return l.Chance(limit)
	}
	return rand.N(limit)
}

// Lock puts the code up to Unlock on the loop, even after Stop.
func (l *Loop) Lock() { l.mu.Lock() }

// Unlock ends what Lock began.
func (l *Loop) Unlock() { l.mu.Unlock() }

// Stop runs last, and nothing after it.
func (l *Loop) Stop(last func()) {
	l.Do(func() {
		l.stopped = true
		last()
		if l.alarm != nil {
			l.alarm.Stop()
		}
	})
}
