package ptt

import "mcpttgw/internal/audio"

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

// silence is the Terminal of a Client that is given none.
type silence struct{}

func (silence) Start(func(audio.Frame)) {}
func (silence) Stop()                   {}
func (silence) Play(audio.Frame)        {}
func (silence) Show(Activity)           {}
