package loop

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestTimers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loop Loop
		var ran []string
		note := func(name string) func() { return func() { ran = append(ran, name) } }
		loop.Do(func() {
			// Both are due at once, and whichever runs first stops the other.
			var a, b *Timer
			a = loop.After(time.Second, func() { b.Stop(); note("one of two")() })
			b = loop.After(time.Second, func() { a.Stop(); note("one of two")() })
			loop.After(time.Hour, note("after Stop"))
		})
		time.Sleep(time.Minute)
		loop.Stop(note("last"))
		time.Sleep(2 * time.Hour)
		if want := []string{"one of two", "last"}; !slices.Equal(ran, want) {
			t.Errorf("ran %q, want %q", ran, want)
		}
	})
}

func TestTimersRunOnTimeAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loop Loop
		var ran []string
		began := time.Now()
		after := func(d time.Duration, name string) *Timer {
			return loop.After(d, func() { ran = append(ran, name+" "+time.Since(began).String()) })
		}
		loop.Do(func() {
			after(never, "never")
			after(3*time.Second, "late")
			after(time.Second, "stopped").Stop() // leaves the alarm early
			after(2*time.Second, "first")
			loop.After(2*time.Second, func() { after(0, "nested") })
			after(2*time.Second, "second")
			after(-time.Hour, "overdue")
		})
		time.Sleep(time.Minute)
		loop.Do(func() { after(time.Second, "ahead of the alarm") })
		time.Sleep(time.Minute)
		loop.Stop(func() {})
		if want := []string{"overdue 0s", "first 2s", "second 2s", "nested 2s", "late 3s", "ahead of the alarm 1m1s"}; !slices.Equal(ran, want) {
			t.Errorf("ran %q, want %q", ran, want)
		}
	})
}
