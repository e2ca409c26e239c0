// Package talk is the hosted client's media plane: SDP, floor control and voice.
//
// No method but Engine.Close blocks, and none calls back, so all may be called
// under the caller's own lock. Events come in order from a goroutine of the
// Engine's, which holds no lock meanwhile.
package talk

import (
	"log/slog"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/sys/udp"
)

// Options are what an Engine needs.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	Sound  Sound
	Listen udp.Listen // whose sockets must never make a write wait
}

// Sound is a microphone and a speaker, as ptt.Terminal describes them.
type Sound interface {
	Start(deliver func(audio.Frame))
	Stop()
	Play(audio.Frame)
}

// Terms are what an offer asks for.
type Terms struct {
	ImplicitRequest bool // the INVITE also asks for the floor (TS 24.379 6.4)
	NoFloor         bool // full duplex: the microphone is open from Connect on
	Upgrade         Kind // whose floor priority to ask for, if that is higher than the call's
	Hold            bool // the call is on hold (RFC 5359 2.1), and no voice is sent
}

// A Kind of call sets the floor indicator and priority.
type Kind uint8

// The kinds.
const (
	KindNormal Kind = iota
	KindBroadcast
	KindImminentPeril
	KindEmergency
)

// A Tone tells the user something. None is ever sent.
type Tone uint8

// The tones. A Session plays those of floor control by itself.
const (
	ToneGranted Tone = iota
	ToneDenied
	ToneRevoked
	ToneTimeout
	ToneQueued
	ToneRing
	ToneAlert
	ToneNotSent   // the user's emergency has not reached the server
	ToneDelivered // and now it has
)

// State is what a Session is doing.
type State struct {
	Floor         string // "idle", "requesting", "queued", "talking", "releasing" or "listening"
	Talker        string // another's MCPTT ID, if the server tells it
	Transmitting  bool
	Receiving     bool
	QueuePosition int // from 1; 0 if not queued, or not told
	Codec         string
	Port          uint16 // of the speech

	PacketsUp, PacketsDown uint64 // of speech
}

// An EventKind says what has happened.
type EventKind uint8

// The kinds of event.
const (
	EventChanged   EventKind = iota // State differs, but for its counters
	EventDenied                     // the server refused the floor
	EventRevoked                    // the server took the floor away
	EventNoAnswer                   // the server did not answer a request for it
	EventBurstOver                  // our talk burst has ended, and the floor is released
	EventControl                    // an MCPC message came
)

// An Event is news from a Session.
type Event struct {
	Kind    EventKind
	Text    string // the cause, for a person
	Talker  string
	Control *floor.Message
}
