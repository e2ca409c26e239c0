// Package health is the one account of what works and what does not. Each part
// of the gateway reports its state here, and whatever tells a person reads it
// from here.
package health

import (
	"log/slog"
	"slices"
	"sync"
)

// A Part is something that can work or fail on its own.
type Part string

// The parts.
const (
	Configuration Part = "configuration"
	LAN           Part = "lan"
	LANService    Part = "lan_service"
	Web           Part = "web"
	Kernel        Part = "kernel"
	Modem         Part = "modem"
	SIM           Part = "sim"
	Network       Part = "network"
	Uplink        Part = "uplink"
	Core          Part = "core"
	Routing       Part = "routing"
	SignIn        Part = "signin" // at the identity server
	Registration  Part = "registration"
	Authorisation Part = "authorisation"
	Calls         Part = "calls"      // as the latest of anyone's have fared
	Client        Part = "client"     // the hosted one
	Protection    Part = "protection" // of the hosted client's signalling
	Aliases       Part = "aliases"
	Button        Part = "button"
	Audio         Part = "audio"
	Board         Part = "board"
)

// parts lists each part after the one that it cannot work without.
var parts = []struct {
	part, needs Part
	optional    bool // it is left out until it reports, and after Remove
}{
	{part: Configuration, optional: true},
	{part: LAN},
	{part: LANService, needs: LAN, optional: true},
	{part: Web, optional: true},
	{part: Kernel},
	{part: Modem, optional: true},
	{part: SIM, needs: Modem, optional: true},
	{part: Network, needs: SIM, optional: true},
	{part: Uplink, needs: Network},
	{part: Core, needs: Uplink},
	{part: Routing, needs: Core, optional: true},
	{part: SignIn, needs: Uplink, optional: true},
	{part: Registration, needs: Core},
	{part: Authorisation, needs: Registration},
	{part: Calls, needs: Authorisation, optional: true},
	{part: Client, needs: Authorisation, optional: true},
	{part: Protection, optional: true},
	{part: Aliases, needs: Authorisation, optional: true},
	{part: Button, optional: true},
	{part: Audio, optional: true},
	{part: Board, optional: true},
}

// A Level says how much a state matters.
type Level string

// The levels. A part is Waiting while it starts, and while a part that it
// needs does not work. A Warning needs attention, but calls go through.
const (
	OK      Level = "ok"
	Waiting Level = "waiting"
	Warning Level = "warning"
	Fault   Level = "fault"
)

// A State is what one part says of itself.
type State struct {
	Part   Part   `json:"part"`
	Level  Level  `json:"level"`
	Code   string `json:"code"`           // stable, for programs
	Text   string `json:"text"`           // a sentence for the installer
	Remedy string `json:"mend,omitempty"` // what to do about a fault
}

// Working is the state of a part that works.
func (p Part) Working(text string) State {
	return State{Part: p, Level: OK, Code: "ok", Text: text}
}

// Pending is the state of a part that is on its way up.
func (p Part) Pending(text string) State {
	return State{Part: p, Level: Waiting, Code: "waiting", Text: text}
}

// Failed is the state of a part that does not work.
func (p Part) Failed(code, text, remedy string) State {
	return State{Part: p, Level: Fault, Code: code, Text: text, Remedy: remedy}
}

// Impaired is the state of a part that does not work as configured, but does not
// stop calls.
func (p Part) Impaired(code, text, remedy string) State {
	return State{Part: p, Level: Warning, Code: code, Text: text, Remedy: remedy}
}

func (s State) works() bool { return s.Level == OK || s.Level == Warning }

// A Model holds the latest state of each part. It is safe for concurrent use.
type Model struct {
	log *slog.Logger

	mu      sync.Mutex
	states  map[Part]State
	changed chan struct{}
}

// New returns a Model in which every part is starting.
func New(log *slog.Logger) *Model {
	m := &Model{log: log, states: map[Part]State{}, changed: make(chan struct{})}
	for _, p := range parts {
		if !p.optional {
			m.states[p.part] = p.part.Pending("Starting.")
		}
	}
	return m
}

// Report records a part's state. A fault is logged once, and again when it
// clears, however often it is reported.
func (m *Model) Report(s State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.states[s.Part]
	if m.states[s.Part] = s; s != old {
		m.announce()
	}
	switch {
	case (s.Level == Fault || s.Level == Warning) && s.Code != old.Code:
		m.log.Warn(s.Text, "part", s.Part, "code", s.Code, "mend", s.Remedy)
	case s.Level == OK && s != old:
		m.log.Info(s.Text, "part", s.Part)
	}
}

// Remove leaves out an optional part that is no longer in use.
func (m *Model) Remove(p Part) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, inUse := m.states[p]; inUse {
		delete(m.states, p)
		m.announce()
	}
}

// Changed returns a channel that is closed at the next change. Call it before States.
func (m *Model) Changed() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.changed
}

func (m *Model) announce() {
	close(m.changed)
	m.changed = make(chan struct{})
}

// States returns the state of every part. A fault hides those that follow from
// it: they show as waiting.
func (m *Model) States() []State {
	m.mu.Lock()
	defer m.mu.Unlock()
	var states []State
	blockedBy := map[Part]Part{}
	for _, p := range parts {
		s, inUse := m.states[p.part]
		if !inUse {
			continue
		}
		if cause, blocked := blockedBy[p.needs]; blocked {
			s = p.part.Pending("Waiting for the " + string(cause) + ".")
			blockedBy[p.part] = cause
		} else if !s.works() {
			blockedBy[p.part] = p.part
		}
		states = append(states, s)
	}
	return states
}

// InService reports whether states are those of a gateway that carries its
// LAN's calls. That does not depend on the hosted client and its hardware.
func InService(states []State) bool {
	hosted := []Part{Client, Button, Audio, Board}
	return !slices.ContainsFunc(states, func(s State) bool { return !s.works() && !slices.Contains(hosted, s.Part) })
}

// Ready reports whether every part works, the hosted client and its hardware too.
func Ready(states []State) bool {
	return !slices.ContainsFunc(states, func(s State) bool { return !s.works() })
}
