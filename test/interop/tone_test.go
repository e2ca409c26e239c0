package interop_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/cmplx"
	"testing"
)

// G.711's rate and packet. A frame holds whole periods of any multiple of 50 Hz.
const (
	sampleRate   = 8000
	frameSamples = 160
)

// toneWAV returns 16-bit mono audio that outlasts any test: baresip hangs up at
// the end of its file.
func toneWAV(hz float64) []byte {
	const samples, pcm, mono, sampleBytes = 120 * sampleRate, 1, 1, 2
	le := binary.LittleEndian
	wav := le.AppendUint32([]byte("RIFF"), 36+samples*sampleBytes)
	wav = append(wav, "WAVEfmt "...)
	for _, word := range []uint32{16, pcm | mono<<16, sampleRate, sampleRate * sampleBytes, sampleBytes | 16<<16} {
		wav = le.AppendUint32(wav, word)
	}
	wav = le.AppendUint32(append(wav, "data"...), samples*sampleBytes)
	for i := range samples {
		wav = le.AppendUint16(wav, uint16(int16(10000*math.Sin(2*math.Pi*hz*float64(i)/sampleRate))))
	}
	return wav
}

// framesOfTone counts the frames that are loud and have nine tenths of their
// energy at hz. The file may still be growing, so its header's sizes are ignored.
func framesOfTone(wav []byte, hz float64) (frames int) {
	_, data, _ := bytes.Cut(wav, []byte("data"))
	for data = data[min(4, len(data)):]; len(data) >= 2*frameSamples; data = data[2*frameSamples:] {
		var energy float64
		var bin complex128
		for i := range frameSamples {
			sample := float64(int16(binary.LittleEndian.Uint16(data[2*i:])))
			energy += sample * sample
			bin += cmplx.Rect(sample, 2*math.Pi*hz*float64(i)/sampleRate)
		}
		atTone := 2 * cmplx.Abs(bin) * cmplx.Abs(bin) / frameSamples
		if math.Sqrt(energy/frameSamples) > 1000 && atTone > 0.9*energy {
			frames++
		}
	}
	return frames
}

func TestToneIsToldFromOthersAndFromSilence(t *testing.T) {
	t.Parallel()
	second := toneWAV(450)[:44+2*sampleRate]
	silence := append(bytes.Clone(second[:44]), make([]byte, 2*sampleRate)...)
	if same, other, silent := framesOfTone(second, 450), framesOfTone(second, 1000), framesOfTone(silence, 450); same != 50 || other != 0 || silent != 0 {
		t.Errorf("frames of the same tone, another and silence: %d, %d, %d; want 50, 0, 0", same, other, silent)
	}
}
