// Package audiotest has speech for tests, and says how much of it has survived
// a trip through codecs and networks.
//
//	said := audiotest.Speak(t, audiotest.Sentence)
//	audiotest.WriteWAV(t, input, said)
//	// ... talk ...
//	audiotest.Check(t, said, audiotest.ReadWAV(t, output), audiotest.Clean)
package audiotest

import (
	"bytes"
	"embed"
	"errors"
	"io"
	"os"
	"testing"

	"mcpttgw/internal/audio"
)

// speech was made by espeak-ng 1.51, and stored at 16 kHz.
//
//go:embed speech
var speech embed.FS

// An Utterance names a recording.
type Utterance string

// The utterances. Each sentence lasts about two and a half seconds.
const (
	Sentence      Utterance = "sentence" // "Engine one is at the bridge and needs water."
	OtherSentence Utterance = "other"    // "Dispatch copies, a second crew will follow."
	Phrase        Utterance = "phrase"   // "Engine one, over."
	Word          Utterance = "word"     // "Go."
	Vowel         Utterance = "vowel"    // "ah"
)

// Speak returns an utterance with no silence at either end, so that clipping shows.
func Speak(t testing.TB, u Utterance) []int16 {
	t.Helper()
	wav, err := speech.ReadFile("speech/" + string(u) + ".wav")
	if err != nil {
		t.Fatal(err)
	}
	return trim(decode(t, wav))
}

// ReadWAV returns a WAV file's sound at 16 kHz, in whole frames.
func ReadWAV(t testing.TB, path string) []int16 {
	t.Helper()
	wav, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return decode(t, wav)
}

// WriteWAV writes a 16 kHz mono file.
func WriteWAV(t testing.TB, path string, samples []int16) {
	t.Helper()
	data := audio.Bytes(samples)
	if err := os.WriteFile(path, append(audio.WAVHeader(uint32(len(data))), data...), 0o600); err != nil {
		t.Fatal(err)
	}
}

// Frames cuts samples into frames, and fills up the last with silence.
func Frames(samples []int16) []audio.Frame {
	frames := make([]audio.Frame, (len(samples)+audio.FrameSize-1)/audio.FrameSize)
	for i := range frames {
		copy(frames[i][:], samples[i*audio.FrameSize:])
	}
	return frames
}

func decode(t testing.TB, wav []byte) (samples []int16) {
	t.Helper()
	r, err := audio.NewWAVReader(bytes.NewReader(wav))
	for err == nil {
		var frame audio.Frame
		if frame, err = r.Read(); err == nil {
			samples = append(samples, frame[:]...)
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	return samples
}

func trim(samples []int16) []int16 {
	const level = 300
	for len(samples) > 0 && max(samples[0], -samples[0]) < level {
		samples = samples[1:]
	}
	for n := len(samples); n > 0 && max(samples[n-1], -samples[n-1]) < level; n-- {
		samples = samples[:n-1]
	}
	return samples
}
