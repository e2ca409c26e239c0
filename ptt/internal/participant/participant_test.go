package participant

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/floor"
)

// The timers differ, so that one cannot pass for another.
var settings = config.Floor{
	T100: 900 * time.Millisecond, T101: time.Second, T103: 10 * time.Second, T104: 1100 * time.Millisecond, T132: 2 * time.Second,
	C100: 3, C101: 3, C104: 3,
}

// Every message that can ask for an Ack does.
var messages = map[string]floor.Message{
	"Granted":    floor.New(floor.Granted, floor.AudioSSRC(7)),
	"Granted8":   floor.New(floor.Granted, floor.AudioSSRC(8)),
	"GrantedG":   floor.New(floor.Granted, floor.DualFloor),
	"Taken":      floor.New(floor.Taken, floor.GrantedParty("bob")),
	"TakenG":     floor.New(floor.Taken, floor.GrantedParty("bob"), floor.DualFloor),
	"Broadcast":  floor.New(floor.Taken, floor.Permission(false)),
	"Idle":       floor.New(floor.Idle),
	"IdleG":      floor.New(floor.Idle, floor.DualFloor),
	"Deny":       floor.New(floor.Deny, floor.RejectCause{Cause: floor.DenyQueueFull}),
	"Revoke":     floor.New(floor.Revoke, floor.RejectCause{Cause: floor.RevokePreempted}),
	"RevokeG":    floor.New(floor.Revoke, floor.RejectCause{Cause: floor.RevokePreempted}, floor.DualFloor),
	"Position2":  floor.New(floor.QueuePositionInfo, floor.QueueInfo{Position: 2}),
	"Position1":  floor.New(floor.QueuePositionInfo, floor.QueueInfo{Position: 1}),
	"NotQueued":  floor.New(floor.QueuePositionInfo, floor.QueueInfo{Position: floor.NotQueued}),
	"Irrelevant": floor.New(floor.QueuedRequests),
}

type rig struct {
	*Machine
	now    time.Time
	played bool
}

func newRig() *rig { return &rig{Machine: New(settings), now: time.Unix(1, 0)} }

//nolint:unparam // the map sets the type
var events = map[string]func(*rig) Actions{
	"up":          func(r *rig) Actions { return r.Start(Implicit{}, r.now) },
	"upImplicit":  func(r *rig) Actions { return r.Start(Implicit{Accepted: true}, r.now) },
	"upGranted":   func(r *rig) Actions { return r.Start(Implicit{Accepted: true, Granted: true, SSRC: 5}, r.now) },
	"upWanted":    func(r *rig) Actions { return r.Start(Implicit{Wanted: true}, r.now) },
	"upgrade":     func(r *rig) Actions { r.Upgrade(); return Actions{} },
	"okImplicit":  func(r *rig) Actions { return r.Upgraded(Implicit{Accepted: true}, r.now) },
	"okGranted":   func(r *rig) Actions { return r.Upgraded(Implicit{Accepted: true, Granted: true, SSRC: 5}, r.now) },
	"press":       func(r *rig) Actions { return r.Press(r.now) },
	"release":     func(r *rig) Actions { return r.Release(r.now) },
	"ask":         func(r *rig) Actions { return r.AskPosition(r.now) },
	"rtp":         func(r *rig) Actions { r.played = r.Voice(r.now); return Actions{} },
	"ending":      func(r *rig) Actions { r.Ending(); return Actions{} },
	"ended":       func(r *rig) Actions { r.Ended(); return Actions{} },
	"queueing":    func(r *rig) Actions { r.Terms.Queueing = true; return Actions{} },
	"emergency":   func(r *rig) Actions { r.Terms.Kind = floor.EmergencyCall; return Actions{} },
	"halfASecond": func(r *rig) Actions { r.now = r.now.Add(500 * time.Millisecond); return r.Expire(r.now) },
	"expire": func(r *rig) Actions {
		if next := r.Deadline(); next.After(r.now) {
			r.now = next
		}
		return r.Expire(r.now)
	},
}

func (r *rig) do(name string) Actions {
	r.played = false
	if m, ok := messages[name]; ok {
		m.WantAck = m.Type != floor.Revoke
		return r.Receive(m, r.now)
	}
	return events[name](r)
}

// outcome words an event's actions and what it leaves. A timer has a + if it has
// just been started.
func (r *rig) outcome(a Actions) string {
	var words []string
	add := func(when bool, word string) {
		if when {
			words = append(words, word)
		}
	}
	for _, m := range a.Send {
		name := strings.ReplaceAll(strings.TrimPrefix(m.Type.String(), "Floor "), " ", "")
		if dualBit(m) != 0 {
			name += "G"
		}
		add(true, name)
	}
	add(a.Notice != Nothing, [...]string{"", "granted", "denied", "revoked", "noAnswer", "enqueued", "offered"}[a.Notice])
	add(r.played, "play")
	for _, timer := range []struct {
		name   string
		at     time.Time
		length time.Duration
	}{
		{"T100", r.t100, settings.T100}, {"T101", r.t101, settings.T101}, {"T103", r.t103, settings.T103},
		{"T104", r.t104, settings.T104}, {"T132", r.t132, settings.T132},
	} {
		fresh := timer.at.Sub(r.now) == timer.length
		add(fresh, timer.name+"+")
		add(!fresh && !timer.at.IsZero(), timer.name)
	}
	add(r.talker != "", r.talker)
	add(r.Position() != 0, fmt.Sprint("#", r.Position()))
	add(r.state == HasPermission && r.SSRC() != 0, fmt.Sprint("ssrc=", r.SSRC()))
	return strings.Join(words, " ")
}

func TestStateTable(t *testing.T) {
	const (
		asking    = "up press "
		talking   = asking + "Granted "
		releasing = talking + "release "
		queued    = asking + "Position2 "
	)
	for _, row := range []struct {
		before, event, want string
		next                State
	}{
		{"", "Granted", "", StartStop},
		{"", "press", "", StartStop},
		{"", "rtp", "", StartStop},
		{"", "up", "", HasNoPermission},
		{"Taken", "up", "Ack T103+ bob", HasNoPermission},
		{"", "upImplicit", "T101+", PendingRequest},
		{"Granted", "upImplicit", "Ack granted ssrc=7", HasPermission},
		{"Granted" + strings.Repeat(" halfASecond", 5), "upImplicit", "T101+", PendingRequest},
		{"", "upGranted", "granted ssrc=5", HasPermission},

		{"up Taken", "Idle", "Ack", HasNoPermission},
		{"up rtp", "Taken", "Ack T103+ bob", HasNoPermission},
		{"up Taken", "rtp", "play T103+ bob", HasNoPermission},
		{"up Taken", "expire", "", HasNoPermission},
		{"up", "press", "Request T101+", PendingRequest},
		{"up", "Granted", "Ack Release T100+", PendingRelease},
		{asking + "expire expire expire", "Granted", "Ack Release T100+", PendingRelease},
		{"Granted", "up", "Ack Release T100+", PendingRelease},
		{"Granted", "upWanted", "Ack granted ssrc=7", HasPermission},
		{"up", "release", "", HasNoPermission},
		{"up Broadcast", "press", "denied T103", HasNoPermission},
		{"up Broadcast emergency", "press", "Request T101+ T103", PendingRequest},

		{asking + "rtp", "Granted", "Ack granted ssrc=7", HasPermission},
		{asking, "Deny", "Ack denied", HasNoPermission},
		{asking, "Taken", "Ack denied T103+ bob", HasNoPermission},
		{asking + "queueing", "Taken", "Ack T101 T103+ bob", PendingRequest},
		{asking + "emergency", "Taken", "Ack T101 T103+ bob", PendingRequest},
		{asking, "Position2", "Ack enqueued #2", Queued},
		{asking, "NotQueued", "Ack denied", HasNoPermission},
		{asking, "rtp", "play T101 T103+", PendingRequest},
		{asking + "expire", "expire", "Request T101+", PendingRequest},
		{asking + "expire expire", "expire", "noAnswer", HasNoPermission},
		{"upImplicit expire expire", "expire", "noAnswer", HasNoPermission},
		{asking, "release", "Release T100+", PendingRelease},
		{asking, "Revoke", "Release revoked T100+", PendingRelease},
		{asking, "Idle", "T101", PendingRequest},

		{talking, "halfASecond", "ssrc=7", HasPermission},
		{talking, "release", "Release T100+", PendingRelease},
		{asking + "GrantedG", "release", "ReleaseG T100+", PendingRelease},
		{talking, "Revoke", "Release revoked T100+", PendingRelease},
		{talking, "RevokeG", "ReleaseG revoked T100+", PendingRelease},
		{talking, "Granted8", "Ack ssrc=8", HasPermission},
		{talking, "TakenG", "Ack T103+ bob ssrc=7", HasPermission},
		{talking + "TakenG", "rtp", "play T103+ bob ssrc=7", HasPermission},
		{talking + "TakenG", "IdleG", "Ack ssrc=7", HasPermission},
		{talking + "TakenG IdleG", "rtp", "ssrc=7", HasPermission},
		{asking + "GrantedG Idle", "release", "Release T100+", PendingRelease},
		{talking, "Idle", "ssrc=7", HasPermission},
		{talking, "Taken", "ssrc=7", HasPermission},

		{releasing, "Idle", "Ack", HasNoPermission},
		{releasing, "Taken", "Ack T103+ bob", HasNoPermission},
		{releasing, "rtp", "play T103+", HasNoPermission},
		{releasing, "Granted", "Ack Release T100+", PendingRelease},
		{releasing + "Granted", "Granted", "Ack T100", PendingRelease},
		{releasing, "Revoke", "T100", PendingRelease},
		{releasing + "expire", "expire", "Release T100+", PendingRelease},
		{releasing + "expire expire", "expire", "", HasNoPermission},

		{queued, "rtp", "play T103+ #2", Queued},
		{queued, "Taken", "Ack T103+ bob #2", Queued},
		{queued + "ask", "Granted", "Ack offered T132+ #2", Queued},
		{queued + "Granted", "Granted", "Ack T132 #2", Queued},
		{queued + "Granted", "press", "granted ssrc=7", HasPermission},
		{queued + "Granted Taken", "press", "T103 bob #2", Queued},
		{queued, "press", "#2", Queued},
		{queued + "Granted", "expire", "Release", HasNoPermission},
		{queued + "ask", "Deny", "Ack denied", HasNoPermission},
		{queued + "ask", "Idle", "Ack denied", HasNoPermission},
		{queued + "ask", "Position1", "Ack #1", Queued},
		{queued, "ask", "QueuePositionRequest T104+ #2", Queued},
		{queued + "ask expire", "expire", "QueuePositionRequest T104+ #2", Queued},
		{queued + "ask expire expire", "expire", "Release noAnswer T100+", PendingRelease},
		{queued + "ask", "release", "Release T100+", PendingRelease},
		{queued, "Revoke", "Release revoked T100+", PendingRelease},

		{"up", "ending", "", Releasing},
		{asking, "ending", "", Releasing},
		{talking, "ending", "", Releasing},
		{releasing, "ending", "", Releasing},
		{queued + "ask", "ending", "", Releasing},
		{asking + "ending", "Granted", "", Releasing},
		{"up Taken ending", "ended", "", StartStop},

		{"up upgrade", "okImplicit", "T101+", PendingRequest},
		{"up Taken upgrade", "okGranted", "granted ssrc=5", HasPermission},
		{"up upgrade", "Granted", "Ack granted ssrc=7", HasPermission},
		{"up upgrade Granted release Idle", "okGranted", "", HasNoPermission},
		{"up", "okGranted", "", HasNoPermission},
	} {
		r := newRig()
		for event := range strings.FieldsSeq(row.before) {
			r.do(event)
		}
		r.now = r.now.Add(time.Millisecond)
		if got := r.outcome(r.do(row.event)); got != row.want || r.State() != row.next {
			t.Errorf("after %q, %s gives %q in %v; want %q in %v", row.before, row.event, got, r.State(), row.want, row.next)
		}
	}
}

// The judge sees only the wire: we may talk from a grant until a revoke, our own
// Floor Release, or the call's end.
func TestNoOrderOfEventsPermitsVoiceWithoutTheFloor(t *testing.T) {
	names := slices.Concat(slices.Sorted(maps.Keys(messages)), slices.Sorted(maps.Keys(events)))
	visits := map[State]int{}
	for seed := range uint64(3000) {
		random, r := rand.New(rand.NewPCG(seed, 0)), newRig()
		var history []string
		granted := false
		for range 100 {
			name, was := names[random.IntN(len(names))], r.State()
			history = append(history, name)
			a := r.do(name)
			switch {
			case strings.Contains(name, "Granted"):
				granted = true
			case was != StartStop && (strings.HasPrefix(name, "Revoke") || name == "ending"):
				granted = false
			}
			for _, m := range a.Send {
				granted = granted && m.Type != floor.Release
				if _, err := m.Marshal(); err != nil {
					t.Fatal(err)
				}
			}
			visits[r.State()]++
			if r.State() == HasPermission && !granted {
				t.Fatalf("seed %d: voice is permitted after %v", seed, history)
			}
			if (r.State() == PendingRequest || r.State() == PendingRelease) && r.t100.IsZero() && r.t101.IsZero() {
				t.Fatalf("seed %d: stuck in %v after %v", seed, r.State(), history)
			}
		}
	}
	for state := range Releasing + 1 {
		if visits[state] < 1000 {
			t.Errorf("%v was reached only %d times", state, visits[state])
		}
	}
}
