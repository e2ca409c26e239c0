// Package recovery decides what to do to a modem, and when. It is pure: it is
// told what is seen and at what time, and it never gives up.
package recovery

import "time"

// A Condition is the state of a modem, as far as it matters here.
type Condition int

// The conditions.
const (
	Blocked    Condition = iota // nothing can help: no modem, no SIM, a PIN that may not be tried
	Busy                        // on its way to another state
	Failed                      // and not because of its SIM
	Locked                      // and the PIN may be tried
	Disabled                    // with its radio off
	Searching                   // for coverage, or for a network that it may use and that takes it
	Registered                  // and has no bearer
	Unwanted                    // has a bearer that cannot be used
	Connected
)

func (c Condition) hasBearer() bool { return c == Connected || c == Unwanted }

// An Action is one thing to do to a modem.
type Action string

// The actions.
const (
	Wait       Action = ""
	Unlock     Action = "unlock"
	Enable     Action = "enable"
	Connect    Action = "connect"
	Disconnect Action = "disconnect" // Connect then follows by itself
	Reregister Action = "re-register"
	Reset      Action = "reset"
)

const (
	// tries is how often an action fails before a stronger one is taken.
	tries = 3
	// slowest caps the growth of the waits that start at Silence and at Stuck.
	slowest = 16
	// doubtfulReset, times Stuck, is the least time between two resets of a modem
	// that answers, and whose fault may well be the network's or the core's: six
	// hours by default. It is not for ever, since a modem may hang during an outage.
	doubtfulReset = 180
)

// A Policy follows one modem, through its resets. Set the durations, and leave the rest zero.
type Policy struct {
	Retry, RetryMax time.Duration // the shortest and the longest pause between attempts
	Silence         time.Duration // without data, before a bearer is doubted
	Stuck           time.Duration // in a state that should pass

	condition Condition
	settled   Condition // the last but Busy
	since     time.Time // when the condition began
	heard     time.Time // since when data has flowed without a break

	attempts int       // since a bearer last held; it sets the pause
	due      time.Time // of the next attempt
	failures int       // of the attempts in a row
	searches int       // re-registrations since the modem was last registered
	remedies int       // for lack of data, since data last flowed steadily
	resets   int       // likewise
	reset    time.Time // the last one
}

// Next returns what to do now. silence is for how long a connected bearer has
// brought no answer. Call Done after any action but Wait, and Next only after that.
func (p *Policy) Next(now time.Time, c Condition, silence time.Duration) Action {
	p.observe(now, c, silence)
	lasted := now.Sub(p.since)
	switch {
	case c == Connected:
		// Silence from before this bearer, or from a gap in coverage, is not its fault.
		if min(silence, lasted) >= backOff(p.Silence, p.remedies, slowest*p.Silence) {
			return p.remedy(now, Disconnect, Reregister, Reset)
		}
	case c == Searching:
		// Some modems stop searching after a refusal, until their radio is restarted.
		if lasted >= backOff(p.Stuck, p.searches, slowest*p.Stuck) {
			p.searches++
			return Reregister
		}
	case c == Busy, c == Failed:
		if (c == Failed || lasted >= p.Stuck) && p.mayReset(now) {
			return Reset
		}
	case !now.Before(p.due):
		return p.attempt(now)
	}
	return Wait
}

func (p *Policy) observe(now time.Time, c Condition, silence time.Duration) {
	if c != p.condition || p.since.IsZero() {
		p.condition, p.since, p.heard = c, now, now
	}
	if c != Busy && c != p.settled {
		// What failed in one state says nothing of another. But a bearer that does
		// not last must not be made again and again without a pause.
		if p.failures = 0; !c.hasBearer() && !p.settled.hasBearer() {
			p.due = now
		}
		if p.settled == Locked || p.settled == Disabled && p.remedies == 0 {
			p.attempts = 0
		}
		p.settled = c
	}
	if c == Registered || c == Connected {
		p.searches = 0
	}
	if c != Connected {
		return
	}
	if now.Sub(p.since) >= p.RetryMax {
		p.attempts = 0
	}
	// Silence takes time to notice on a new bearer, so data must flow for a while
	// before the steps start afresh.
	if silence > 0 {
		p.heard = now
	} else if now.Sub(p.heard) >= p.Stuck {
		p.remedies, p.resets = 0, 0
	}
}

func (p *Policy) attempt(now time.Time) Action {
	exhausted := p.failures >= tries
	switch c := p.condition; {
	case c == Locked:
		return Unlock
	case c == Registered && exhausted:
		return p.remedy(now, Reregister, Reset)
	case c == Registered:
		return Connect
	case c == Blocked:
		return Wait
	case exhausted && p.mayReset(now):
		return Reset
	case c == Disabled:
		return Enable
	}
	return Disconnect
}

// remedy takes the steps in turn, round and round.
func (p *Policy) remedy(now time.Time, steps ...Action) Action {
	step := steps[p.remedies%len(steps)]
	p.remedies++
	p.failures = 0
	if step == Reset && p.resets > 0 && now.Sub(p.reset) < doubtfulReset*p.Stuck {
		return steps[0]
	}
	return step
}

func (p *Policy) mayReset(now time.Time) bool {
	return p.resets == 0 || now.Sub(p.reset) >= backOff(p.Stuck, p.resets-1, slowest*p.Stuck)
}

// Done notes the end of an action. Only what is seen afterwards tells whether it
// worked: a modem may say yes and do nothing, or make a bearer that does not last.
func (p *Policy) Done(now time.Time, a Action) {
	p.since, p.heard = now, now
	p.due = now.Add(backOff(p.Retry, p.attempts, p.RetryMax))
	p.attempts++
	p.failures++
	switch a {
	case Reset:
		p.resets++
		p.reset, p.failures = now, 0
	case Reregister:
		p.failures = 0
	default:
	}
}

// backOff returns first, doubled n times, but no more than most.
func backOff(first time.Duration, n int, most time.Duration) time.Duration {
	for ; n > 0 && first < most; n-- {
		first *= 2
	}
	return min(first, most)
}
