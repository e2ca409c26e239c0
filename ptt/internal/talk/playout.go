package talk

import (
	"context"
	"time"

	"mcpttgw/internal/audio"
)

// melodies differ in rhythm as well as pitch, to be told apart over an engine's noise.
var melodies = func() map[Tone][]audio.Note {
	note := func(hz float64, ms int) audio.Note {
		return audio.Note{Hz: hz, Length: time.Duration(ms) * time.Millisecond}
	}
	return map[Tone][]audio.Note{
		ToneGranted:   {note(900, 40), note(1350, 60)},
		ToneDenied:    {note(350, 180), note(0, 60), note(350, 180)},
		ToneRevoked:   {note(1200, 120), note(800, 120), note(500, 200)},
		ToneTimeout:   {note(600, 800)},
		ToneQueued:    {note(750, 60), note(0, 80), note(750, 60), note(0, 80), note(750, 60)},
		ToneRing:      {note(440, 200), note(550, 200), note(440, 200), note(550, 200)},
		ToneNotSent:   {note(500, 300), note(300, 300), note(0, 150), note(500, 300), note(300, 300)},
		ToneDelivered: {note(660, 110), note(880, 110), note(1320, 110), note(1760, 220)},
		ToneAlert:     {note(1800, 120), note(1100, 120), note(1800, 120), note(1100, 120), note(1800, 120), note(1100, 120)},
	}
}()

// Play plays a tone over whatever is heard, in place of any other tone.
func (e *Engine) Play(t Tone) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.play(t)
}

func (e *Engine) play(t Tone) {
	if e.Config.Audio.Tones {
		e.tones = audio.Melody(melodies[t]...)
		signal(e.soundDue)
	}
}

// playOut feeds the speaker. Its clock runs only while there is something to hear.
func (e *Engine) playOut(ctx context.Context) {
	const stallLimit = 200 * time.Millisecond // more is not made up for
	for await(ctx, e.soundDue) {
		for due := time.Now(); e.playFrame(due); {
			if due = due.Add(audio.FrameTime); time.Since(due) > stallLimit {
				due = time.Now()
			}
			if !await(ctx, time.After(time.Until(due))) {
				return
			}
		}
	}
}

// playFrame reports whether there is more to come.
func (e *Engine) playFrame(now time.Time) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	var frame audio.Frame
	var heard, more bool
	if e.focus != nil {
		frame, heard = e.focus.jitter.Pull(now)
		more = e.focus.jitter.Active()
	}
	if e.fading != nil && e.fading.Active() {
		last, audible := e.fading.Pull(now)
		frame.Mix(last[:])
		heard, more = heard || audible, true
	}
	if len(e.tones) > 0 {
		e.tones, heard, more = e.tones[frame.Mix(e.tones):], true, true
	}
	if heard {
		e.Sound.Play(frame)
	}
	return more
}
