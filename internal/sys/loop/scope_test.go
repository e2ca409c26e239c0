package loop

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestScopeEndsItsOwnEventsAndNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Loop
		var ran []string
		note := func(name string) func() { return func() { ran = append(ran, name) } }
		closing, lasting := l.NewScope(note("after")), l.NewScope(func() {})
		closing.Do(func() {
			closing.After(time.Second, note("in time"))
			closing.After(time.Hour, note("too late"))
			lasting.After(time.Hour, note("another's"))
		})
		time.Sleep(time.Minute)
		closing.Do(func() {
			closing.Close()
			if closing.After(0, note("set when closed")).Pending() || len(l.timers) != 1 {
				t.Errorf("%d timers are pending, want only the other scope's", len(l.timers))
			}
		})
		closing.Do(note("when closed"))
		time.Sleep(2 * time.Hour)
		l.Stop(func() {
			if want := []string{"after", "in time", "after", "another's"}; !slices.Equal(ran, want) {
				t.Errorf("ran %q, want %q", ran, want)
			}
		})
	})
}
