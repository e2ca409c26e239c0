package serial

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
