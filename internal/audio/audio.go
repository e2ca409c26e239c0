// Package audio is sound as the hosted client handles it: 16-bit mono samples
// at 16 kHz, in frames of 20 ms.
package audio

import (
	"math"
	"time"
)

// The rate is AMR-WB's, and so is the frame.
const (
	Rate      = 16000
	FrameTime = 20 * time.Millisecond
	FrameSize = 320
)

// A Frame is FrameTime of sound.
type Frame [FrameSize]int16

// quietLevel is an RMS of -54 dBFS, below the weakest sounds of speech.
const quietLevel = 64

// Quiet reports whether the frame can be left out without loss to the listener.
func (f *Frame) Quiet() bool {
	var energy int64
	for _, s := range f {
		energy += int64(s) * int64(s)
	}
	return energy < quietLevel*quietLevel*FrameSize
}

// Mix adds samples to the start of the frame, and returns how many it took.
func (f *Frame) Mix(samples []int16) int {
	n := min(len(samples), FrameSize)
	for i, s := range samples[:n] {
		f[i] = Clip(float64(f[i]) + float64(s))
	}
	return n
}

// Clip returns the sample nearest to x.
func Clip(x float64) int16 { return int16(math.Round(min(max(x, math.MinInt16), math.MaxInt16))) }

// A Note is a pitch, or with 0 Hz a rest.
type Note struct {
	Hz     float64
	Length time.Duration
}

// Melody returns the notes one after another, at -15 dBFS.
func Melody(notes ...Note) []int16 {
	const level, ramp = 5800, Rate / 200 // 5 ms at each end of a note avoid a click
	var samples []int16
	for _, note := range notes {
		n := int(note.Length * Rate / time.Second)
		for i := range n {
			gain := float64(min(i, n-1-i, ramp)) / ramp
			samples = append(samples, Clip(level*gain*math.Sin(2*math.Pi*note.Hz*float64(i)/Rate)))
		}
	}
	return samples
}
