package loop

import (
	"container/heap"
	"time"
)

// A Timer is a function that is due to run on a Loop.
//
// A call sets a dozen, and stops nearly all. Each of the runtime's would wake a
// second thread to watch it, so a Loop keeps its own, behind one alarm.
type Timer struct {
	loop  *Loop
	scope *Scope        // if it is of one
	due   time.Duration // since the Loop's epoch
	order uint64        // among those that are due together
	index int           // in the queue
	f     func()        // nil once it has left the queue
}

// After runs f on the loop once d has passed. Call it on the loop.
func (l *Loop) After(d time.Duration, f func()) *Timer {
	if l.epoch.IsZero() {
		l.epoch = time.Now()
	}
	l.timersMade++
	now := time.Since(l.epoch)
	t := &Timer{loop: l, due: now + min(max(d, 0), never-now), order: l.timersMade, f: f}
	heap.Push(&l.timers, t)
	if !l.armed || t.due < l.alarmDue {
		l.setAlarm(t.due)
	}
	return t
}

const never time.Duration = 1<<63 - 1

func (l *Loop) setAlarm(due time.Duration) {
	l.armed, l.alarmDue = true, due
	if wait := due - time.Since(l.epoch); l.alarm == nil {
		l.alarm = time.AfterFunc(wait, l.ring)
	} else {
		l.alarm.Reset(wait)
	}
}

// ring lets go of the loop between timers, so that many together hold up no message.
func (l *Loop) ring() {
	for ran := true; ran; {
		ran = false
		l.Do(func() { ran = l.runNext() })
	}
}

// runNext runs a timer if one is due, and else sets the alarm for the first.
func (l *Loop) runNext() (ran bool) {
	if len(l.timers) == 0 {
		l.armed = false
		return false
	}
	t := l.timers[0]
	if t.due > time.Since(l.epoch) {
		l.setAlarm(t.due)
		return false
	}
	f := t.f
	t.Stop()
	f()
	return true
}

// Stop makes sure that the function does not run, even if its time has come.
// Call it on the loop. A nil Timer is already stopped.
func (t *Timer) Stop() {
	if t.Pending() {
		heap.Remove(&t.loop.timers, t.index)
		t.f = nil
	}
}

// Pending reports whether the function is yet to run.
func (t *Timer) Pending() bool { return t != nil && t.f != nil }

// A queue is a heap.Interface, with the Timer that is due first on top.
type queue []*Timer

func (q queue) Len() int { return len(q) }

func (q queue) Less(i, j int) bool {
	return q[i].due < q[j].due || q[i].due == q[j].due && q[i].order < q[j].order
}

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *queue) Push(x any) {
	t := x.(*Timer) //nolint:errcheck // After pushes nothing else
	t.index = len(*q)
	*q = append(*q, t)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return t
}
