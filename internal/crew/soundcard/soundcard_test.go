package soundcard_test

import (
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/config"
	"mcpttgw/internal/crew/soundcard"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/audiotest"
)

var tone = audio.Melody(audio.Note{Hz: 440, Length: 200 * time.Millisecond})

// run works a Card until the test ends. state returns its health, once that has settled.
func run(t *testing.T, cfg config.Audio) (card *soundcard.Card, state func() health.State) {
	t.Helper()
	model := health.New(slog.New(slog.DiscardHandler))
	card = soundcard.New(cfg, model)
	var running sync.WaitGroup
	running.Go(func() { card.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return card, func() health.State {
		synctest.Wait()
		states := model.States()
		return states[slices.IndexFunc(states, func(s health.State) bool { return s.Part == health.Audio })]
	}
}

func TestWhatTheMicrophoneHearsCanBePlayed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		input, output := filepath.Join(t.TempDir(), "in.wav"), filepath.Join(t.TempDir(), "out.wav")
		audiotest.WriteWAV(t, input, tone)
		card, state := run(t, config.Audio{Input: "file:" + input, Output: "file:" + output})
		card.Start(card.Play)
		time.Sleep(190 * time.Millisecond)
		card.Stop()
		if got := state(); got.Level != health.OK {
			t.Errorf("got %+v", got)
		}
		if played := audiotest.ReadWAV(t, output); !slices.Equal(played, tone) {
			t.Errorf("the %d samples that were played are not the %d of the tone", len(played), len(tone))
		}
	})
}

// The floor still works, since a talk burst needs only frames.
func TestMissingMicrophoneIsAFaultAndDeliversSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		input := filepath.Join(t.TempDir(), "in.wav")
		card, state := run(t, config.Audio{Input: "file:" + input})
		if got := state(); got.Level != health.Fault || got.Code != "no_microphone" || got.Remedy == "" {
			t.Errorf("got %+v", got)
		}
		var silent atomic.Int32
		card.Start(func(frame audio.Frame) {
			if frame == (audio.Frame{}) {
				silent.Add(1)
			}
		})
		time.Sleep(50 * time.Millisecond)
		card.Stop()
		if silent.Load() != 3 {
			t.Errorf("%d frames of silence came in 50 ms, want 3", silent.Load())
		}

		audiotest.WriteWAV(t, input, tone)
		time.Sleep(time.Minute)
		if got := state(); got.Level != health.OK {
			t.Errorf("once the file is there, got %+v", got)
		}
	})
}

func TestMissingSpeakerIsAFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, state := run(t, config.Audio{Output: "file:" + filepath.Join(t.TempDir(), "no-such-folder", "out.wav")})
		if got := state(); got.Level != health.Fault || got.Code != "no_speaker" || got.Remedy == "" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOnlyABuildWithoutCgoWarnsThatItLacksAMRWB(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, state := run(t, config.Audio{Codecs: []string{codec.AMRWB, codec.PCMA}})
		got := state()
		if warns := got.Level == health.Warning && got.Code == "no_amr_wb"; warns == amrwb.Available {
			t.Errorf("with AMR-WB %t, got %+v", amrwb.Available, got)
		}
	})
}
