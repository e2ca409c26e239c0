package demo

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/cmplx"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/sim/body"
)

// This file has the part of the gateway's own client. Its microphone is a WAV file
// with a tune, which the others decode and listen for.

const noteFrames = 20

var (
	tune = []float64{400, 600, 800} // Hz; each has whole periods in a frame

	tuneFrames = len(tune) * noteFrames
)

func tuneFile() []byte {
	var notes []audio.Note
	for _, hz := range tune {
		notes = append(notes, audio.Note{Hz: hz, Length: noteFrames * audio.FrameTime})
	}
	data := audio.Bytes(audio.Melody(notes...))
	return append(audio.WAVHeader(uint32(len(data))), data...)
}

// An ear keeps the payloads that a client gets during one of the hosted client's turns.
type ear struct {
	mu       sync.Mutex
	open     bool
	payloads [][]byte
}

func (e *ear) take(packet *rtp.Packet) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.open {
		e.payloads = append(e.payloads, packet.Payload)
	}
}

// listen opens or closes the ear, and returns what it had.
func (e *ear) listen(open bool) [][]byte {
	e.mu.Lock()
	defer e.mu.Unlock()
	payloads := e.payloads
	e.open, e.payloads = open, nil
	return payloads
}

// notesIn decodes AMR-WB, and returns the notes of the tune that sound for at least
// three quarters of their length, in their order.
func notesIn(payloads [][]byte) []float64 {
	format := codec.Format{Name: codec.AMRWB, OctetAlign: body.AMRWB.OctetAligned()}
	decode, frames := format.NewDecoder(), map[float64]int{}
	var notes []float64
	for _, payload := range payloads {
		units, _, _ := format.Split(payload) // what is damaged has no note
		for _, unit := range units {
			sound := decode(nil, unit)
			if i := slices.IndexFunc(tune, func(hz float64) bool { return sounds(sound, hz) }); i >= 0 {
				if frames[tune[i]]++; frames[tune[i]] == noteFrames*3/4 {
					notes = append(notes, tune[i])
				}
			}
		}
	}
	return notes
}

// sounds reports whether a frame is loud, and has most of its energy at one pitch.
func sounds(frame []int16, hz float64) bool {
	const loud = 1000 // RMS
	var energy float64
	var part complex128
	for i, sample := range frame {
		energy += float64(sample) * float64(sample)
		part += cmplx.Rect(float64(sample), 2*math.Pi*hz*float64(i)/audio.Rate)
	}
	n := float64(len(frame))
	return energy > loud*loud*n && 2*math.Pow(cmplx.Abs(part), 2)/n > energy/2
}

// A button is the hosted client's, which the script and the user's key share.
type button struct {
	sync.Mutex              // held from a press to its release
	moves      atomic.Int64 // of the key; odd while it holds the button down
}

// awaitHosted waits for the hosted client's call to be as holds says.
func (p *play) awaitHosted(ctx context.Context, holds func(status.OwnCall) bool) error {
	return p.gateway.await(ctx, func(report status.Report) bool {
		return report.PTT != nil && slices.ContainsFunc(report.PTT.Calls, holds)
	})
}

func (p *play) hostedTurn(ctx context.Context) error {
	name := gatewayUser.Name
	if !p.button.TryLock() {
		return nil // the user is talking
	}
	defer p.button.Unlock()
	var before [2]int
	for i, a := range p.actors {
		before[i] = a.call.Heard().Other
		a.ear.listen(true)
	}
	p.account.blank()
	p.account.say(name, "presses the button, by \"mcpttgw ptt press\", and sends a tune as AMR-WB")
	if err := p.gateway.command(ctx, "ptt", "press"); err != nil {
		return err
	}
	for i, a := range p.actors {
		if err := a.call.AwaitOther(ctx, before[i]+tuneFrames); err != nil {
			return fmt.Errorf("the voice did not reach %s: %w", a.Name(), err)
		}
		payloads := a.ear.listen(false)
		if notes := notesIn(payloads); !slices.Equal(notes, tune) {
			return fmt.Errorf("%s decoded the notes %v Hz, and not %v", a.Name(), notes, tune)
		}
		p.account.say(a.Name(), "hears %s: %d voice packets, which decode to the tune, %v Hz", name, len(payloads), tune)
	}
	if err := p.gateway.command(ctx, "ptt", "release"); err != nil {
		return err
	}
	p.tunes++
	return p.actors[0].call.AwaitOtherThan(ctx, name)
}

// followKeys has space or Enter press the button, and then release it: a terminal
// does not tell when a key is let go. It returns when ctx or the input ends.
func (p *play) followKeys(ctx context.Context, input io.Reader) {
	keys := make(chan struct{})
	go func() { // a read cannot be interrupted, so this may last as long as the process
		defer close(keys)
		for in := bufio.NewReader(input); ; {
			key, err := in.ReadByte()
			if err != nil {
				return
			}
			if key == ' ' || key == '\n' {
				keys <- struct{}{}
			}
		}
	}()
	next := func() (pressed bool) {
		select {
		case _, pressed = <-keys:
		case <-ctx.Done():
		}
		return pressed
	}
	for next() {
		p.button.Lock()
		err := p.holdButton(ctx, func() { next() })
		p.button.Unlock()
		if err != nil && ctx.Err() == nil {
			p.account.say(gatewayUser.Name, "the button fails: %q", err.Error())
		}
	}
}

func (p *play) holdButton(ctx context.Context, hold func()) error {
	p.button.moves.Add(1)
	defer p.button.moves.Add(1)
	listener, call := p.actors[0], p.witness.Load()
	before, began := call.Heard().Other, time.Now()
	p.account.say("you", "press the button of %s; the same key releases it", gatewayUser.Name)
	err := p.gateway.command(ctx, "ptt", "press")
	hold()
	if err = errors.Join(err, p.gateway.command(ctx, "ptt", "release")); err == nil {
		p.account.say("you", "release it after %.1fs; %s has had %d voice packets", time.Since(began).Seconds(),
			listener.Name(), call.Heard().Other-before)
	}
	return err
}
