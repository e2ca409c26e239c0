package board

import (
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/report/health"
)

// A pattern is what an LED does, over and over: one character for each slot, with
// # for lit.
type pattern string

const slot = 100 * time.Millisecond

const (
	dark   pattern = "."
	steady pattern = "#"
	rapid  pattern = "#."
	medium pattern = "###..."
	slow   pattern = "##########.........."
	wink   pattern = "############################.."
)

// flashes are slow enough to count, with a pause that marks where to start.
func flashes(n int) pattern {
	return pattern(strings.Repeat("##...", n) + strings.Repeat(".", 12))
}

// at says whether the LED is lit so long after p began, and for how much longer.
// That is 0 if it never changes.
func (p pattern) at(elapsed time.Duration) (lit bool, remaining time.Duration) {
	now := int(elapsed / slot % time.Duration(len(p)))
	for ahead := 1; ahead < len(p); ahead++ {
		if p[(now+ahead)%len(p)] != p[now] {
			return p[now] == '#', time.Duration(ahead)*slot - elapsed%slot
		}
	}
	return p[now] == '#', 0
}

// A service is the gateway's health, as far as one LED can tell it.
type service string

const (
	starting        service = "starting"
	gatewayFault    service = "gateway_fault"
	noSIM           service = "no_sim"
	noCoverage      service = "no_coverage"
	coreUnreachable service = "core_unreachable"
	notAuthorised   service = "not_authorised"
	relayOnly       service = "relay_only"
	ready           service = "ready"
)

// servicePatterns count more flashes the further the gateway has come.
var servicePatterns = map[service]pattern{
	starting:        slow,
	gatewayFault:    rapid,
	noSIM:           flashes(1),
	noCoverage:      flashes(2),
	coreUnreachable: flashes(3),
	notAuthorised:   flashes(4),
	relayOnly:       wink,
	ready:           steady,
}

// serviceOf names the first fault that stops the gateway. The model hides the
// faults that follow from it.
func serviceOf(states []health.State) service {
	for _, s := range states {
		if s.Level == health.Fault && !health.InService([]health.State{s}) {
			return stoppedBy(s)
		}
	}
	switch {
	case !health.InService(states):
		return starting
	case slices.ContainsFunc(states, func(s health.State) bool { return s.Level == health.Fault }):
		return relayOnly
	case !health.Ready(states):
		return starting
	}
	return ready
}

func stoppedBy(s health.State) service {
	switch s.Part {
	case health.Modem, health.SIM:
		return noSIM
	case health.Network, health.Uplink:
		return noCoverage
	case health.Core, health.Routing, health.Calls:
		return coreUnreachable
	case health.Registration, health.Authorisation:
		if strings.HasSuffix(s.Code, "_timeout") {
			return coreUnreachable
		}
		return notAuthorised
	default:
		return gatewayFault
	}
}

// patternOf is all that decides what an LED shows.
func patternOf(led role, s service, a Activity) pattern {
	switch {
	case led == serviceLED:
		return servicePatterns[s]
	case led == transmitLED && a.Transmit, led == receiveLED && a.Receive:
		return steady
	case led == transmitLED && a.Waiting, led == emergencyLED && a.Undelivered:
		return rapid
	case led == receiveLED && a.Ringing, led == emergencyLED && a.Emergency:
		return medium
	}
	return dark
}

// light sets each LED, and returns when the next is due to change.
func (b *Board) light() (next time.Time) {
	s, now := serviceOf(b.health.States()), time.Now()
	b.mu.Lock()
	activity := b.activity
	b.mu.Unlock()
	for _, l := range b.lines {
		if l.pin == nil || !l.role.isLED() {
			continue
		}
		if p := patternOf(l.role, s, activity); p != l.pattern {
			l.pattern, l.began = p, now
		}
		lit, remaining := l.pattern.at(now.Sub(l.began))
		if remaining > 0 {
			next = earliest(next, now.Add(remaining))
		}
		if lit != b.stateOf(l).on {
			b.set(l, lit)
		}
	}
	return next
}

func (b *Board) set(l *line, lit bool) {
	if err := l.pin.Out(l.level(lit)); err != nil {
		b.drop(l, err)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	l.on = lit
}
