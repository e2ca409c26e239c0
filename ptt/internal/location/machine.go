package location

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// An Event is a signalling event, by the name of its trigger (F.3.2).
type Event string

// The events.
const (
	LogOn             Event = "InitialLogOn"
	GroupCall         Event = "GroupCallNonEmergency"
	PrivateCall       Event = "PrivateCallNonEmergency"
	PerilCall         Event = "GroupCallImminentPeril"
	AliasActivation   Event = "FunctionalAliasActivation"
	AliasDeactivation Event = "FunctionalAliasDeactivation"

	EmergencyGroupCall   Event = "GroupCallEmergency"
	EmergencyPrivateCall Event = "PrivateCallEmergency"
	Alert                Event = "InitiateEmergencyAlert"

	configured Event = "LocationConfigurationReceived"
)

// maxTriggers bounds each of the two sets.
const maxTriggers = 256

// The values of what can be entered and left.
const (
	inside  = "inside"
	outside = "outside"
)

// A trigger has one of event, period, metres and read.
type trigger struct {
	id     string
	event  Event
	period time.Duration
	metres float64

	read func(Position) string // "" if that cannot be told
	to   string                // the value that fires it, or "" for any change
	from string                // the value that a change is measured against
}

// A profile is what the server wants in, or out of, an emergency.
type profile struct {
	content  *content // nil if it has not said
	triggers []trigger
}

type content struct {
	cell, point bool
	interval    time.Duration // the least between reports
}

// A Machine follows the server's triggers. Its zero value has none.
type Machine struct {
	normal, emergency profile

	position Position
	origin   *Point    // that distance is measured from
	since    time.Time // the last report or configuration
	events   []Event   // since the last report
	owed     []string  // triggers whose report was lost
}

// Configure follows 13.3.2. With an error, nothing has changed.
func (m *Machine) Configure(c *Configuration, now time.Time) error {
	normal, emergency := c.normal, c.emergency
	if c.update {
		normal, emergency = m.normal.with(normal), m.emergency.with(emergency)
	}
	if max(len(normal.triggers), len(emergency.triggers)) > maxTriggers {
		return fmt.Errorf("there are more than %d location triggers", maxTriggers)
	}
	m.normal, m.emergency, m.since = normal, emergency, now
	if !c.update {
		m.origin, m.owed = nil, nil
	}
	// A server can configure only a client that has already logged on.
	m.events = slices.DeleteFunc(m.events, func(e Event) bool { return e != LogOn && !c.update })
	m.Signal(configured)
	m.Move(m.position)
	return nil
}

func (p profile) with(update profile) profile {
	kept := slices.DeleteFunc(slices.Clone(p.triggers), func(old trigger) bool {
		return slices.ContainsFunc(update.triggers, func(t trigger) bool { return t.id == old.id })
	})
	return profile{cmp.Or(update.content, p.content), append(kept, update.triggers...)}
}

// Triggers returns how many there are.
func (m *Machine) Triggers() int { return len(m.normal.triggers) + len(m.emergency.triggers) }

// Signal notes an event.
func (m *Machine) Signal(e Event) {
	if !slices.Contains(m.events, e) {
		m.events = append(m.events, e)
	}
}

// Move notes where the client is now. The first that is known of anything is no change.
func (m *Machine) Move(position Position) {
	m.position, m.origin = position, cmp.Or(m.origin, position.Point)
	m.rebase(func(t *trigger, value string) bool { return t.from == "" || t.to != "" && value != t.to })
}

func (m *Machine) rebase(needs func(t *trigger, value string) bool) {
	for _, triggers := range [][]trigger{m.normal.triggers, m.emergency.triggers} {
		for i := range triggers {
			if t := &triggers[i]; t.read != nil {
				if value := t.read(m.position); value != "" && needs(t, value) {
					t.from = value
				}
			}
		}
	}
}

func (m *Machine) holds(t trigger, now time.Time) bool {
	switch {
	case slices.Contains(m.owed, t.id):
		return true
	case t.read != nil:
		value := t.read(m.position)
		return value != "" && value != t.from
	case t.period > 0:
		return now.Sub(m.since) >= t.period
	case t.metres > 0:
		return m.position.Point != nil && math.Hypot(m.position.Point.from(*m.origin)) >= t.metres
	}
	return slices.Contains(m.events, t.event)
}

// profile fills in what the server has not said. An emergency never makes the
// client report less for want of that, and always has its coordinates (6.2.9.1).
func (m *Machine) profile(emergency bool) profile {
	p := m.normal
	p.content = cmp.Or(p.content, &content{cell: true, point: true, interval: time.Second})
	if emergency {
		p.content = cmp.Or(m.emergency.content, &content{cell: true, point: true, interval: p.content.interval})
		if len(m.emergency.triggers) > 0 {
			p.triggers = m.emergency.triggers
		}
	}
	return p
}

// Due reports whether the minimum interval is over, and a trigger still true (13.3.4.1).
func (m *Machine) Due(now time.Time, emergency bool) bool {
	p := m.profile(emergency)
	return now.Sub(m.since) >= p.content.interval && slices.ContainsFunc(p.triggers, func(t trigger) bool { return m.holds(t, now) })
}

// Report returns what to send now, for whatever reason. It resets the triggers
// and starts the minimum interval (13.3.4.2).
func (m *Machine) Report(now time.Time, emergency bool) Report {
	p, r := m.profile(emergency), Report{Emergency: emergency}
	for _, t := range p.triggers {
		if m.holds(t, now) && !slices.Contains(r.Triggers, t.id) {
			r.Triggers = append(r.Triggers, t.id)
		}
	}
	if p.content.cell {
		r.Cell = m.position.Cell
	}
	if p.content.point {
		r.Point = m.position.Point
	}
	m.since, m.origin, m.events, m.owed = now, cmp.Or(m.position.Point, m.origin), nil, nil
	m.rebase(func(*trigger, string) bool { return true })
	return r
}

// Lost has the triggers of a report that did not arrive fire again.
func (m *Machine) Lost(r Report) { m.owed = r.Triggers }
