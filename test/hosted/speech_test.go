package hosted_test

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim"
)

// The user presses and speaks at once, with no call up. Alice, on the LAN, decodes
// that and says it back. Both what she heard and what the gateway's speaker then
// played are compared with the original.
func TestSentenceGoesToALANClientAndBack(t *testing.T) {
	t.Parallel()
	said := audiotest.Speak(t, audiotest.Sentence)
	for name, c := range map[string]struct {
		aligned bool
		network sim.Impairment
		want    audiotest.Likeness
	}{
		"octet-aligned":       {true, sim.Impairment{}, audiotest.Clean},
		"bandwidth-efficient": {false, sim.Impairment{}, audiotest.Clean},
		// The first seed that loses 5% of so short a sentence, six packets, each way.
		"loss and jitter": {true, sim.Impairment{Loss: 0.05, Jitter: 60 * time.Millisecond, Seed: 24}, audiotest.Lossy},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			microphone, speaker := filepath.Join(dir, "in.wav"), filepath.Join(dir, "out.wav")
			audiotest.WriteWAV(t, microphone, said)
			b := simulate(t, sim.Config{Impairment: c.network},
				fmt.Sprintf(`audio = {input = "file:%s", output = "file:%s", octet_align = %t}`, microphone, speaker, c.aligned))
			b.Do("ptt press")
			a := b.inCall(b.alice.Answered(b.ctx))
			labtest.Equal(t, "octet alignment", a.Codec().OctetAligned(), c.aligned)
			format := codec.Format{Name: codec.AMRWB, OctetAlign: c.aligned}
			b.must(a.AwaitTalker(b.ctx, "gw1"))
			frames := len(audiotest.Frames(said))
			b.must(a.AwaitOther(b.ctx, frames)) // past the sentence's end by as many as are lost
			b.Do("ptt release")
			b.must(a.AwaitOtherThan(b.ctx, "gw1"))
			heard, lost, late := b.decodeVoice(format)
			t.Logf("of %d frames, %d were lost and %d overtaken", frames, lost, late)
			labtest.Equal(t, "loss and reordering", lost > 0 && late > 0, c.network != sim.Impairment{})
			audiotest.Check(t, said, heard, c.want)

			var payloads [][]byte
			encoder := format.NewEncoder(false)
			for echo := audiotest.Frames(heard); len(echo) > 0; echo = echo[1:] {
				payload, _ := encoder.Encode(echo[:1], amrwb.MaxMode)
				payloads = append(payloads, payload)
			}
			b.must(a.RequestFloor(b.ctx))
			_, err := a.Play(b.ctx, payloads)
			b.must(err)
			b.must(a.ReleaseFloor(b.ctx))
			b.awaitCall("quiet", func(k status.OwnCall) bool { return k.Floor == "idle" })
			audiotest.Check(t, said, b.awaitRecording(speaker, said, c.want), c.want)
		})
	}
}

// decodeVoice plays alice's packets in their order, and conceals those that are missing.
func (b *simulation) decodeVoice(format codec.Format) (sound []int16, lost, late int) {
	b.t.Helper()
	payloads, latest := map[int][]byte{}, 0
	b.locked(func() {
		for _, p := range b.voice {
			index := int(int16(p.SequenceNumber - b.voice[0].SequenceNumber))
			if payloads[index] = p.Payload; index < latest {
				late++
			}
			latest = max(latest, index)
		}
	})
	decode := format.NewDecoder()
	for index := slices.Min(slices.Collect(maps.Keys(payloads))); index <= latest; index++ {
		if payloads[index] == nil {
			sound, lost = decode(sound, nil), lost+1
			continue
		}
		units, _, err := format.Split(payloads[index])
		b.must(err)
		for _, unit := range units {
			sound = decode(sound, unit)
		}
	}
	return sound, lost, late
}

// awaitRecording lets the jitter buffer run out: until the speaker's file holds the
// sentence, or patience ends.
func (b *simulation) awaitRecording(path string, said []int16, want audiotest.Likeness) []int16 {
	b.t.Helper()
	for deadline := time.Now().Add(labtest.Patience); ; time.Sleep(200 * time.Millisecond) {
		if played := audiotest.ReadWAV(b.t, path); audiotest.Compare(said, played).Reaches(want) || time.Now().After(deadline) {
			return played
		}
	}
}
