package ptt

import (
	"mcpttgw/internal/audio"
	"mcpttgw/ptt/internal/call"
)

// A Terminal is what the user talks into, listens to and looks at. None of its
// methods may block, or call the Client.
type Terminal interface {
	// Start opens the microphone. Until Stop, it delivers a frame every
	// audio.FrameTime, from a goroutine of its own.
	Start(deliver func(audio.Frame))
	Stop()
	// Play gives the speaker a frame. The Client paces them.
	Play(audio.Frame)
	// Show gives the lamps each new Activity.
	Show(Activity)
}

// Activity is what the client is doing, as lamps can show it.
type Activity struct {
	Transmit, Receive bool
	Waiting           bool // for a call or the floor
	Emergency         bool
	Ringing           bool
	Undelivered       bool // the user's own emergency has not reached the server
}

func (opt Options) terminal() Terminal {
	if opt.Terminal == nil {
		return silence{}
	}
	return opt.Terminal
}

func (opt Options) show(a call.Activity) {
	if opt.terminal().Show(Activity(a)); opt.Show != nil {
		opt.Show(Activity(a))
	}
}

// silence is the Terminal of a Client that is given none.
type silence struct{}

func (silence) Start(func(audio.Frame)) {}
func (silence) Stop()                   {}
func (silence) Play(audio.Frame)        {}
func (silence) Show(Activity)           {}
