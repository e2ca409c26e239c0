//go:build cgo

package codec

import (
	"fmt"
	"slices"
	"testing"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/testbed/audiotest"
)

func TestSpeechSurvives(t *testing.T) {
	said := audiotest.Speak(t, audiotest.Sentence)
	for _, f := range []Format{{Name: AMRWB}, {Name: AMRWB, OctetAlign: true, ModeSet: 1 << 2}, {Name: PCMA}, {Name: PCMU}} {
		t.Run(fmt.Sprint(f), func(t *testing.T) {
			e, decode := f.NewEncoder(false), f.NewDecoder()
			var heard []int16
			for frames := range slices.Chunk(audiotest.Frames(said), 3) {
				payload, _ := e.Encode(frames, amrwb.MaxMode)
				units, _, err := f.Split(payload)
				if err != nil {
					t.Fatal(err)
				}
				for _, unit := range units {
					heard = decode(heard, unit)
				}
			}
			audiotest.Check(t, said, heard, audiotest.Clean)
		})
	}
}

func TestModeKeepsToTheSetAndMovesByNeighbours(t *testing.T) {
	f := Format{Name: AMRWB, ModeSet: 1<<1 | 1<<2 | 1<<7}
	e := f.NewEncoder(false)
	var modes []amrwb.Mode
	for _, limit := range []amrwb.Mode{8, 0, 0, 0, 0, 0, 0, 5, 5, 5, 5} {
		payload, _ := e.Encode(make([]audio.Frame, 1), limit)
		units, _, _ := f.Split(payload)
		modes = append(modes, amrwb.Frame(units[0]).Mode())
	}
	if want := []amrwb.Mode{7, 7, 2, 2, 1, 1, 1, 1, 2, 2, 2}; !slices.Equal(modes, want) {
		t.Errorf("got modes %v, want %v", modes, want)
	}
}

func TestDTXSendsOnlyComfortNoiseInAPause(t *testing.T) {
	f := Format{Name: AMRWB}
	e, sent := f.NewEncoder(true), 0
	e.Encode(make([]audio.Frame, 20), amrwb.MaxMode) // the hangover
	for range 80 {
		if payload, speech := e.Encode(make([]audio.Frame, 1), amrwb.MaxMode); payload != nil {
			units, _, err := f.Split(payload)
			if sent++; err != nil || speech || amrwb.Frame(units[0]).Mode() != amrwb.SID {
				t.Fatalf("sent %x", payload)
			}
		}
	}
	if sent != 10 {
		t.Errorf("sent %d SID frames in 80, want every eighth", sent)
	}
}

func TestLossIsConcealedAndThenFades(t *testing.T) {
	vowel := audiotest.Frames(audiotest.Speak(t, audiotest.Vowel))[:8]
	for _, f := range []Format{{Name: AMRWB}, {Name: PCMA}} {
		payload, _ := f.NewEncoder(false).Encode(vowel, amrwb.MaxMode)
		units, _, _ := f.Split(payload)
		decode := f.NewDecoder()
		var heard []int16
		for _, unit := range append(units, make([][]byte, 2*len(units))...) {
			heard = decode(heard, unit)
		}
		if frames := audiotest.Frames(heard); frames[9].Quiet() || !frames[17].Quiet() {
			t.Errorf("%s: the second lost frame is quiet, or the tenth is not", f.Name)
		}
	}
}
