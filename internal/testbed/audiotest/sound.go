package audiotest

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"mcpttgw/internal/audio"
)

// A Sound is a microphone and a speaker in memory. It is safe for concurrent use.
type Sound struct {
	ctx  context.Context
	said []audio.Frame

	mu     sync.Mutex
	stop   context.CancelFunc
	played []int16
}

// NewSound returns a Sound that lasts as long as the test. Each time that its
// microphone is opened, it hears said from the start, and then silence.
func NewSound(t testing.TB, said []int16) *Sound {
	t.Helper()
	return &Sound{ctx: t.Context(), said: Frames(said), stop: func() {}}
}

// Start opens the microphone, which delivers its first frame at once.
func (s *Sound) Start(deliver func(audio.Frame)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stop()
	ctx, stop := context.WithCancel(s.ctx)
	s.stop = stop
	go func() {
		ticker := time.NewTicker(audio.FrameTime)
		defer ticker.Stop()
		for i := 0; ctx.Err() == nil; i++ {
			var frame audio.Frame
			if i < len(s.said) {
				frame = s.said[i]
			}
			deliver(frame)
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	}()
}

// Stop closes the microphone.
func (s *Sound) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stop()
}

// Play gives the speaker a frame.
func (s *Sound) Play(frame audio.Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.played = append(s.played, frame[:]...)
}

// Played returns all that the speaker has been given.
func (s *Sound) Played() []int16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.played)
}
