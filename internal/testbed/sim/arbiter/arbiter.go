// Package arbiter is the floor control server of one call (TS 24.380 6.3). The only
// priority that it knows is that of a user in an emergency. It is pure: an event and
// the time go in, and actions come out.
package arbiter

import (
	"slices"
	"time"

	"mcpttgw/internal/mcptt/floor"
)

// The standard's timers and counters, at their usual values.
const (
	t1  = 4 * time.Second // end of RTP media
	t3  = 3 * time.Second // grace after a revoke
	t8  = time.Second     // between repeats of Floor Revoke
	t20 = time.Second     // between repeats of Floor Granted
	c20 = 3               // Floor Granted is sent this often at most

	// DefaultT2 is the usual limit of a talk burst.
	DefaultT2 = 30 * time.Second
)

// An Action is a Send or a Decision.
type Action interface{ action() }

// Send is a message for a participant.
type Send struct {
	To      string
	Message floor.Message
}

// A Decision is a change of the floor, or a refusal to change it.
type Decision struct {
	User    string
	Outcome Outcome
	Reason  string
}

func (Send) action()     {}
func (Decision) action() {}

// An Outcome is what happened to a user.
type Outcome string

// The outcomes. Every grant ends in Released or Lost.
const (
	Granted  Outcome = "granted"
	Denied   Outcome = "denied"
	Queued   Outcome = "queued"
	Revoked  Outcome = "revoked"
	Released Outcome = "released"
	Lost     Outcome = "lost" // it ended with no Floor Release
)

type state int

const (
	floorIdle state = iota
	floorTaken
	pendingRevoke
)

// An Arbiter decides who may talk. Participants are known by their MCPTT IDs.
type Arbiter struct {
	t2           time.Duration
	participants []string
	terms        map[string]Terms
	kind         floor.Indicator
	broadcaster  string // the only one who may talk, if any
	queue        []string
	sequence     floor.Sequence
	ssrc         floor.AudioSSRC // of the latest grant

	state  state
	holder string
	grants int         // C20
	cause  floor.Cause // of the revoke

	// When each timer runs out; zero if it does not run.
	silence time.Time // T1
	limit   time.Time // T2, and then T3
	repeat  time.Time // T20, and then T8
}

// New returns an idle floor. Talk bursts are limited to t2, and are given the
// SSRCs that follow seed.
func New(t2 time.Duration, seed uint32) *Arbiter {
	return &Arbiter{t2: t2, ssrc: floor.AudioSSRC(seed), terms: map[string]Terms{}, kind: floor.NormalCall}
}

// Terms are the floor control settings of one participant.
type Terms struct {
	Queueing  bool // its SDP has agreed to that
	Emergency bool // its requests pre-empt a talker who is not
}

// SetTerms sets a user's terms, before or after it joins.
func (a *Arbiter) SetTerms(user string, terms Terms) { a.terms[user] = terms }

// SetKind sets the Floor Indicator of later messages.
func (a *Arbiter) SetKind(kind floor.Indicator) { a.kind = kind }

// Broadcast keeps the floor for one user.
func (a *Arbiter) Broadcast(user string) { a.broadcaster = user }

// Grant returns the SSRC for a user's voice, and whether it has the floor.
func (a *Arbiter) Grant(user string) (uint32, bool) {
	return uint32(a.ssrc), a.holds(user) && a.state == floorTaken
}

func (a *Arbiter) indicator(user string) floor.Indicator {
	indicator := a.kind
	if a.broadcaster != "" {
		indicator = indicator&^floor.NormalCall | floor.BroadcastCall
	}
	if a.terms[user].Queueing {
		indicator |= floor.QueueingSupported
	}
	return indicator
}

// Join adds a participant, who may have asked for the floor in its INVITE.
func (a *Arbiter) Join(user string, implicitRequest bool, now time.Time) []Action {
	a.participants = append(a.participants, user)
	if implicitRequest && a.state == floorIdle {
		return a.request(user, now)
	}
	actions := []Action{a.announcement(user)}
	if terms := a.terms[user]; implicitRequest && (terms.Queueing || terms.Emergency) {
		actions = append(actions, a.request(user, now)...)
	}
	return actions
}

// Leave removes a participant.
func (a *Arbiter) Leave(user string, now time.Time) []Action {
	a.participants = slices.DeleteFunc(a.participants, func(p string) bool { return p == user })
	if !a.holds(user) {
		return a.dequeue(user)
	}
	return a.free(Lost, "left the call", now)
}

// Receive takes a participant's message.
func (a *Arbiter) Receive(user string, m floor.Message, now time.Time) []Action {
	if !slices.Contains(a.participants, user) {
		return nil
	}
	var actions []Action
	if m.WantAck {
		actions = append(actions, Send{user, m.Ack(floor.FromControlling)})
	}
	switch m.Type {
	case floor.Request:
		return append(actions, a.request(user, now)...)
	case floor.Release:
		if a.holds(user) {
			return append(actions, a.free(Released, "", now)...)
		}
		// It gives up its place in the queue, or the answer to an earlier Release was lost.
		return append(append(actions, a.announcement(user)), a.dequeue(user)...)
	case floor.QueuePositionRequest:
		return append(actions, a.position(user))
	case floor.Ack:
		if acked, _ := floor.Get[floor.AckedType](m); floor.Type(acked) == floor.Granted {
			a.grantArrived(user)
		}
		return actions
	default:
		return actions
	}
}

// Voice notes an RTP packet, and reports whether the others are to get it.
func (a *Arbiter) Voice(user string, now time.Time) bool {
	if !a.holds(user) {
		return false
	}
	a.grantArrived(user)
	a.silence = now.Add(t1)
	return true
}

// Deadline returns when Expire is next due, or the zero time.
func (a *Arbiter) Deadline() time.Time {
	var next time.Time
	for _, t := range []time.Time{a.silence, a.limit, a.repeat} {
		if !t.IsZero() && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	return next
}

// Expire acts on a timer that has run out. It may be called at any time.
func (a *Arbiter) Expire(now time.Time) []Action {
	due := func(t time.Time) bool { return !t.IsZero() && !now.Before(t) }
	switch {
	case due(a.silence):
		return a.free(Lost, "no voice came", now)
	case due(a.limit) && a.state == pendingRevoke:
		return a.free(Lost, "the revoke was ignored", now)
	case due(a.limit):
		return a.takeBack(floor.RevokeTooLong, now)
	case due(a.repeat) && a.state == pendingRevoke:
		return []Action{a.revoke(now)}
	case due(a.repeat):
		return []Action{a.grant(now)}
	}
	return nil
}

func (a *Arbiter) holds(user string) bool { return a.state != floorIdle && a.holder == user }

func (a *Arbiter) request(user string, now time.Time) []Action {
	switch {
	case a.holds(user) && a.state == pendingRevoke:
		return a.deny(user, floor.DenyRetryAfter)
	case a.holds(user): // the grant was lost
		return []Action{a.grant(now)}
	case a.broadcaster != "" && a.broadcaster != user:
		return a.deny(user, floor.DenyReceiveOnly)
	case a.state != floorIdle:
		return a.contend(user, now)
	case len(a.participants) < 2:
		return a.deny(user, floor.DenyOnlyParticipant)
	}
	a.state, a.holder, a.grants = floorTaken, user, 0
	a.silence, a.limit = now.Add(t1), now.Add(a.t2)
	a.ssrc++
	return append([]Action{Decision{User: user, Outcome: Granted}, a.grant(now)}, a.announce()...)
}

func (a *Arbiter) deny(user string, cause floor.Cause) []Action {
	m := floor.New(floor.Deny, floor.RejectCause{Cause: cause}, a.indicator(user))
	return []Action{Decision{user, Denied, m.Reason()}, Send{user, m}}
}

// grant asks for an Ack but does not depend on one: many clients send none.
func (a *Arbiter) grant(now time.Time) Send {
	a.repeat = time.Time{}
	if a.grants++; a.grants < c20 {
		a.repeat = now.Add(t20)
	}
	seconds := floor.Duration(min((a.t2+time.Second-1)/time.Second, 0xffff))
	m := floor.New(floor.Granted, seconds, a.ssrc, a.priority(a.holder), a.indicator(a.holder))
	m.WantAck = true
	return Send{a.holder, m}
}

func (a *Arbiter) grantArrived(user string) {
	if a.holds(user) && a.state == floorTaken {
		a.repeat = time.Time{}
	}
}

func (a *Arbiter) takeBack(cause floor.Cause, now time.Time) []Action {
	a.state, a.limit, a.cause = pendingRevoke, now.Add(t3), cause
	revoke := a.revoke(now)
	return []Action{Decision{a.holder, Revoked, revoke.Message.Reason()}, revoke}
}

func (a *Arbiter) revoke(now time.Time) Send {
	a.repeat = now.Add(t8)
	return Send{a.holder, floor.New(floor.Revoke, floor.RejectCause{Cause: a.cause}, a.indicator(a.holder))}
}

func (a *Arbiter) free(outcome Outcome, reason string, now time.Time) []Action {
	decision := Decision{a.holder, outcome, reason}
	a.state, a.holder = floorIdle, ""
	a.silence, a.limit, a.repeat = time.Time{}, time.Time{}, time.Time{}
	if len(a.queue) > 0 && len(a.participants) > 1 {
		next := a.queue[0]
		return slices.Concat([]Action{decision}, a.request(next, now), a.dequeue(next))
	}
	a.queue = nil
	return append([]Action{decision}, a.announce()...)
}

// announce tells everyone but the holder of a new state.
func (a *Arbiter) announce() []Action {
	a.sequence++
	var actions []Action
	for _, user := range a.participants {
		if !a.holds(user) {
			actions = append(actions, a.announcement(user))
		}
	}
	return actions
}

func (a *Arbiter) announcement(user string) Send {
	if a.state == floorIdle {
		return Send{user, floor.New(floor.Idle, a.sequence, a.indicator(user))}
	}
	mayAsk := floor.Permission(a.broadcaster == "")
	return Send{user, floor.New(floor.Taken, floor.GrantedParty(a.holder), mayAsk, a.sequence, a.ssrc, a.indicator(user))}
}
