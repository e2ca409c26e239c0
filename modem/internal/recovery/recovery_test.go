package recovery

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// A world is a modem and its network. Each action takes no time.
type world struct {
	start  Condition
	after  map[Action]Condition // what each action leads to; any other changes nothing
	events map[int]Condition    // by the second
	silent func(second int) bool
}

var obedient = map[Action]Condition{
	Unlock: Disabled, Enable: Registered, Connect: Connected, Disconnect: Registered, Reregister: Registered, Reset: Disabled,
}

func always(int) bool { return true }

// run returns each action of the default policy, as "second:action".
func (w world) run(length time.Duration) (actions []string) {
	p := Policy{Retry: 2 * time.Second, RetryMax: time.Minute, Silence: 30 * time.Second, Stuck: 2 * time.Minute}
	condition, silence := w.start, time.Duration(0)
	for second := range int(length.Seconds()) {
		if c, ok := w.events[second]; ok {
			condition = c
		}
		// As in the gateway, it takes five seconds to find a new bearer silent.
		if silence += time.Second; w.silent == nil || !w.silent(second) {
			silence = 0
		}
		now := time.Unix(int64(second), 0)
		if a := p.Next(now, condition, max(0, silence-5*time.Second)); a != Wait {
			actions, silence = append(actions, fmt.Sprintf("%d:%s", second, a)), 0
			p.Done(now, a)
			if c, ok := w.after[a]; ok {
				condition = c
			}
		}
	}
	return actions
}

func TestSteps(t *testing.T) {
	for name, c := range map[string]struct {
		world
		length time.Duration
		want   string
	}{
		"a cold start has no pause":      {world{start: Locked, after: obedient}, time.Hour, "0:unlock 1:enable 2:connect"},
		"a running bearer is left alone": {world{start: Connected}, time.Hour, ""},
		"no SIM":                         {world{start: Blocked}, 24 * time.Hour, ""},
		"no coverage": {
			world{start: Searching}, 2 * time.Hour,
			"120:re-register 360:re-register 840:re-register 1800:re-register 3720:re-register 5640:re-register",
		},
		"coverage returns": {
			world{start: Connected, after: obedient, events: map[int]Condition{100: Searching, 150: Registered}}, time.Hour, "150:connect",
		},
		"a bearer that has held is made again at once": {
			world{start: Registered, after: obedient, events: map[int]Condition{100: Registered, 200: Registered}}, time.Hour,
			"0:connect 100:connect 200:connect",
		},
		"one that drops at once is not": {
			world{start: Registered, after: obedient, events: map[int]Condition{2: Registered, 4: Registered, 8: Registered}}, time.Hour,
			"0:connect 2:connect 6:connect 14:connect",
		},
		"connects are refused": {
			world{start: Registered}, 5 * time.Minute,
			"0:connect 2:connect 6:connect 14:re-register 30:connect 62:connect 122:connect 182:reset 242:connect",
		},
		"connected with no data": {
			world{start: Connected, after: obedient, silent: always}, 5 * time.Minute,
			"34:disconnect 36:connect 101:re-register 103:connect 228:reset 230:enable 231:connect",
		},
		"a short silence": {world{start: Connected, silent: func(s int) bool { return s%40 < 30 }}, time.Hour, ""},
		"data that flows starts the steps afresh": {
			world{start: Connected, after: obedient, silent: func(s int) bool { return s < 36 || s > 1000 && s < 1037 }}, time.Hour,
			"34:disconnect 36:connect 1035:disconnect 1037:connect",
		},
		"silence without coverage is not the bearer's": {
			world{start: Searching, events: map[int]Condition{100: Connected}, silent: func(s int) bool { return s < 120 }}, time.Hour, "",
		},
		"stuck on its way":  {world{start: Busy, after: obedient}, time.Hour, "120:reset 121:enable 122:connect"},
		"slow on its way":   {world{start: Busy, after: obedient, events: map[int]Condition{119: Disabled}}, time.Hour, "119:enable 120:connect"},
		"failed for good":   {world{start: Failed}, 2 * time.Hour, "0:reset 120:reset 360:reset 840:reset 1800:reset 3720:reset 5640:reset"},
		"its radio is dead": {world{start: Disabled}, time.Minute, "0:enable 2:enable 6:enable 14:reset 30:enable"},
		"a foreign bearer":  {world{start: Unwanted, after: obedient}, time.Hour, "0:disconnect 2:connect"},
	} {
		if got := strings.Join(c.run(c.length), " "); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestADayOfTrouble(t *testing.T) {
	for name, c := range map[string]struct {
		world
		resets int
	}{
		"the core is down":  {world{start: Connected, after: obedient, silent: always}, 4},
		"the APN is wrong":  {world{start: Registered, after: map[Action]Condition{Reset: Disabled, Enable: Registered}}, 4},
		"no coverage":       {world{start: Searching, after: map[Action]Condition{Reregister: Disabled, Enable: Searching}}, 0},
		"the SIM is locked": {world{start: Locked}, 0},
	} {
		actions := c.run(24 * time.Hour)
		var last int
		if _, err := fmt.Sscanf(actions[len(actions)-1], "%d:", &last); err != nil || last < 23*3600 {
			t.Errorf("%s: the policy gave up at %s", name, actions[len(actions)-1])
		}
		if len(actions) > 24*70 {
			t.Errorf("%s: %d actions, which is more than about one a minute", name, len(actions))
		}
		if resets := slices.DeleteFunc(actions, func(a string) bool { return !strings.HasSuffix(a, ":reset") }); len(resets) != c.resets {
			t.Errorf("%s: the resets are %v, want %d", name, resets, c.resets)
		}
	}
}
