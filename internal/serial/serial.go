// Package serial runs the gateway's signalling one event at a time. Messages
// are handled in wire order, and no state that the events share needs a lock of
// its own.
package serial

import (
	"sync"
	"time"
)

// A Loop runs functions one after another. None of them may wait for the
// network, or call Do.
type Loop struct {
	mu      sync.Mutex
	stopped bool
}

// Do runs f on the loop and returns when it is done. After Stop it does nothing.
func (l *Loop) Do(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		f()
	}
}

// Stop runs last, and nothing after it.
func (l *Loop) Stop(last func()) {
	l.Do(func() {
		l.stopped = true
		last()
	})
}

// A Timer is a function that is due to run on a Loop.
type Timer struct {
	timer *time.Timer
	f     func()
}

// After runs f on the loop once d has passed. Call it on the loop.
func (l *Loop) After(d time.Duration, f func()) *Timer {
	t := &Timer{f: f}
	t.timer = time.AfterFunc(d, func() { l.Do(t.fire) })
	return t
}

func (t *Timer) fire() {
	if f := t.f; f != nil {
		t.f = nil
		f()
	}
}

// Stop makes sure that the function does not run, even if its time has come.
// Call it on the loop. A nil Timer is already stopped.
func (t *Timer) Stop() {
	if t != nil {
		t.timer.Stop()
		t.f = nil
	}
}

// Pending reports whether the function is yet to run.
func (t *Timer) Pending() bool { return t != nil && t.f != nil }
