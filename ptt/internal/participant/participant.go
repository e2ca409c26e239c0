// Package participant is the on-network floor participant of TS 24.380 6.2.4. It
// is pure: an event and the time go in, and actions come out.
package participant

import (
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/floor"
)

// A State is one of the standard's.
type State uint8

// The states.
const (
	StartStop State = iota
	HasNoPermission
	PendingRequest
	HasPermission
	PendingRelease
	Queued
	Releasing
)

func (s State) String() string {
	return [...]string{"Start-stop", "U: has no permission", "U: pending Request", "U: has permission",
		"U: pending Release", "U: queued", "Releasing"}[s]
}

// Actions are what an event calls for.
type Actions struct {
	Send   []floor.Message
	Notice Notice
	Reason string // of Denied and Revoked
}

// A Notice is something that the user is to be told.
type Notice uint8

// The notices.
const (
	Nothing Notice = iota
	Granted
	Denied
	Revoked
	NoAnswer
	Enqueued
	Offered // the queue has reached us: Press takes the floor, until T132 runs out
)

// Terms are what the call and its SDP have settled.
type Terms struct {
	Kind     floor.Indicator // one of the bits A to E
	Queueing bool
	Priority floor.Priority // 0 is not sent
}

// Implicit is what an SDP answer says of an implicit floor request.
type Implicit struct {
	Accepted bool   // mc_implicit_request
	Granted  bool   // mc_granted
	SSRC     uint32 // mc_ssrc; 0 if not given
	// Wanted says that the user waits for the floor, whatever the answer says.
	Wanted bool
}

// Messages that overtake the 200 OK wait for it. Older ones are left from an
// earlier call of a pre-established session.
const (
	earlyLimit = 16
	earlyAge   = 2 * time.Second
)

type earlyMessage struct {
	floor.Message
	at time.Time
}

// A Machine is the participant of one call.
type Machine struct {
	Terms Terms // may be changed between events

	cfg   config.Floor
	state State
	early []earlyMessage

	// When each timer runs out; zero if it does not run.
	t100, t101, t103, t104, t132 time.Time
	c100, c101, c104             int

	upgrading  bool            // a re-INVITE's implicit request has had no reply
	ssrc       uint32          // that the latest grant named
	dual       floor.Indicator // the G bit that Floor Release is to have
	regranted  bool            // a grant has crossed the release, and has had its own
	overridden bool            // another talks as well, and is to be heard
	talker     string
	forbidden  bool // the latest Floor Taken said not to ask
	position   uint8
}

// New returns a Machine in Start-stop.
func New(cfg config.Floor) *Machine {
	return &Machine{cfg: cfg, Terms: Terms{Kind: floor.NormalCall}}
}

// State returns the state. Voice may be sent in HasPermission alone.
func (m *Machine) State() State { return m.state }

// SSRC returns what the latest grant said to use in RTP, or 0.
func (m *Machine) SSRC() uint32 { return m.ssrc }

// Talker reports whether another has the floor, and who, if that is known.
func (m *Machine) Talker() (id string, talking bool) { return m.talker, !m.t103.IsZero() }

// Position returns the place in the queue, or 0.
func (m *Machine) Position() int {
	if m.state != Queued || m.position == floor.PositionUnknown {
		return 0
	}
	return int(m.position)
}

// Start says that the call is up (6.2.4.2).
func (m *Machine) Start(implicit Implicit, now time.Time) (a Actions) {
	if m.state != StartStop {
		return a
	}
	m.enter(HasNoPermission)
	m.implicit(&a, implicit, now)
	m.upgrading = implicit.Wanted // the server may have replied on the floor channel alone
	for _, e := range m.early {
		if now.Sub(e.at) <= earlyAge {
			m.receive(&a, e.Message, now)
		}
	}
	m.early, m.upgrading = nil, false
	return a
}

// Upgrade says that a re-INVITE with an implicit request is on its way (TS 24.379
// 6.4). The server's reply on the floor channel may overtake its answer.
func (m *Machine) Upgrade() {
	m.upgrading = m.state != StartStop && m.state != HasPermission && m.state != Releasing
}

// Upgraded takes the answer to that re-INVITE.
func (m *Machine) Upgraded(implicit Implicit, now time.Time) (a Actions) {
	if m.upgrading {
		m.upgrading = false
		m.implicit(&a, implicit, now)
	}
	return a
}

func (m *Machine) implicit(a *Actions, implicit Implicit, now time.Time) {
	switch {
	case implicit.Granted:
		m.ssrc, m.dual = implicit.SSRC, 0
		m.permit(a)
	case implicit.Accepted:
		m.ssrc = implicit.SSRC
		m.awaitGrant(now)
	}
}

// Press says that the user wants to talk.
func (m *Machine) Press(now time.Time) (a Actions) {
	switch {
	case m.state == HasNoPermission && m.forbidden && !m.urgent():
		a.Notice, a.Reason = Denied, "the call is listen-only"
	case m.state == HasNoPermission:
		m.ssrc = 0
		m.awaitGrant(now)
		a.send(m.request())
	case m.state == Queued && !m.t132.IsZero():
		m.permit(&a)
	}
	return a
}

// Release says that the user has done talking, or waiting.
func (m *Machine) Release(now time.Time) (a Actions) {
	if m.state == PendingRequest || m.state == HasPermission || m.state == Queued {
		m.giveUp(&a, now)
	}
	return a
}

// AskPosition asks for the place in the queue.
func (m *Machine) AskPosition(now time.Time) (a Actions) {
	if m.state == Queued && m.t132.IsZero() {
		m.c104, m.t104 = 1, now.Add(m.cfg.T104)
		a.send(floor.New(floor.QueuePositionRequest))
	}
	return a
}

// Voice notes an RTP packet, and reports whether it is to be played.
func (m *Machine) Voice(now time.Time) bool {
	switch {
	case m.state == StartStop, m.state == Releasing, m.state == HasPermission && !m.overridden:
		return false
	case m.state == PendingRelease:
		m.enter(HasNoPermission)
	}
	m.t103 = now.Add(m.cfg.T103)
	return true
}

// Ending is step 1 of the call's release: nothing more is sent.
func (m *Machine) Ending() {
	if m.state != StartStop {
		m.enter(Releasing)
		m.upgrading = false
	}
}

// Ended is step 2.
func (m *Machine) Ended() {
	if m.state == Releasing {
		*m = Machine{cfg: m.cfg, Terms: m.Terms}
	}
}

// Deadline returns when Expire is next due, or the zero time.
func (m *Machine) Deadline() (next time.Time) {
	for _, t := range [...]time.Time{m.t100, m.t101, m.t103, m.t104, m.t132} {
		if !t.IsZero() && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	return next
}

// Expire acts on the timers that have run out. It may be called at any time.
func (m *Machine) Expire(now time.Time) (a Actions) {
	due := func(t time.Time) bool { return !t.IsZero() && !now.Before(t) }
	if due(m.t103) {
		m.quiet()
	}
	switch {
	case due(m.t100) && m.c100 < m.cfg.C100:
		m.c100, m.t100 = m.c100+1, now.Add(m.cfg.T100)
		a.send(m.release())
	case due(m.t100):
		m.enter(HasNoPermission)
	case due(m.t101) && m.c101 < m.cfg.C101:
		m.c101, m.t101 = m.c101+1, now.Add(m.cfg.T101)
		a.send(m.request())
	case due(m.t101):
		m.enter(HasNoPermission)
		a.Notice = NoAnswer
	case due(m.t104) && m.c104 < m.cfg.C104:
		m.c104, m.t104 = m.c104+1, now.Add(m.cfg.T104)
		a.send(floor.New(floor.QueuePositionRequest))
	case due(m.t104):
		m.giveUp(&a, now)
		a.Notice = NoAnswer
	case due(m.t132):
		m.enter(HasNoPermission)
		a.send(m.release())
	}
	return a
}

// enter stops every timer but T103, the only one that outlives a state.
func (m *Machine) enter(s State) {
	var stopped time.Time
	m.state, m.overridden, m.regranted = s, false, false
	m.t100, m.t101, m.t104, m.t132 = stopped, stopped, stopped, stopped
}

func (m *Machine) awaitGrant(now time.Time) {
	m.enter(PendingRequest)
	m.dual = 0
	m.c101, m.t101 = 1, now.Add(m.cfg.T101)
}

func (m *Machine) permit(a *Actions) {
	m.enter(HasPermission)
	m.quiet()
	m.upgrading = false
	a.Notice = Granted
}

func (m *Machine) giveUp(a *Actions, now time.Time) {
	m.enter(PendingRelease)
	m.c100, m.t100 = 1, now.Add(m.cfg.T100)
	a.send(m.release())
}

// quiet notes that nobody else talks.
func (m *Machine) quiet() { m.t103, m.talker, m.forbidden = time.Time{}, "", false }

func (m *Machine) urgent() bool {
	return m.Terms.Kind&(floor.EmergencyCall|floor.ImminentPerilCall) != 0
}

func (m *Machine) indicator() floor.Indicator {
	if m.Terms.Queueing {
		return m.Terms.Kind | floor.QueueingSupported
	}
	return m.Terms.Kind
}

func (m *Machine) request() floor.Message {
	if m.Terms.Priority == 0 {
		return floor.New(floor.Request, m.indicator())
	}
	return floor.New(floor.Request, m.Terms.Priority, m.indicator())
}

func (m *Machine) release() floor.Message { return floor.New(floor.Release, m.indicator()|m.dual) }

func (a *Actions) send(message floor.Message) { a.Send = append(a.Send, message) }
