//go:build cgo

package jitter

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/testbed/audiotest"
)

const ms = time.Millisecond

var wide = codec.Format{Name: codec.AMRWB}

type packet struct {
	at              time.Duration
	ssrc, timestamp uint32
	payload         []byte
}

// talk returns the packets of a burst, whose timestamps wrap.
func talk(f codec.Format, said []int16, ssrc uint32, start, interval time.Duration) (packets []packet) {
	e := f.NewEncoder(false)
	for i, frame := range audiotest.Frames(said) {
		payload, _ := e.Encode([]audio.Frame{frame}, amrwb.MaxMode)
		packets = append(packets, packet{start + time.Duration(i)*interval, ssrc, math.MaxUint32 - 5000 + uint32(i)*f.Ticks(audio.FrameTime), payload})
	}
	return packets
}

func listen(t *testing.T, b *Buffer, f codec.Format, packets []packet) (heard []int16) {
	t.Helper()
	slices.SortStableFunc(packets, func(x, y packet) int { return cmp.Compare(x.at, y.at) })
	epoch := time.Unix(1, 0)
	for now := packets[0].at; len(packets) > 0 || b.Active(); now += audio.FrameTime {
		for ; len(packets) > 0 && packets[0].at <= now; packets = packets[1:] {
			p := packets[0]
			units, _, _ := f.Split(p.payload)
			b.Push(f, p.ssrc, p.timestamp, units, epoch.Add(p.at))
		}
		if frame, ok := b.Pull(epoch.Add(now)); ok {
			heard = append(heard, frame[:]...)
		}
		if now > 5*time.Minute {
			t.Fatal("the buffer never runs dry")
		}
	}
	return heard
}

func TestLossAndJitter(t *testing.T) {
	said := audiotest.Speak(t, audiotest.Sentence)
	for _, f := range []codec.Format{wide, {Name: codec.PCMA}} {
		sent := talk(f, said, 1, 0, audio.FrameTime)
		for seed := range uint64(10) {
			random := rand.New(rand.NewPCG(seed, 0))
			var even, uneven []packet
			for _, p := range sent {
				if random.IntN(100) >= 5 {
					even = append(even, p)
					p.at += time.Duration(random.IntN(121)) * ms // 60 either way
					uneven = append(uneven, p)
				}
			}
			heard := listen(t, New(), f, uneven)
			audiotest.Check(t, said, heard, audiotest.Lossy)
			if with, without := audiotest.Compare(said, heard), audiotest.Compare(said, listen(t, New(), f, even)); !with.Reaches(audiotest.Likeness{
				Whole: without.Whole - 0.03, First: without.First - 0.1, Last: without.Last - 0.1,
			}) {
				t.Errorf("%s, seed %d: jitter takes the likeness from %.2f to %.2f", f.Name, seed, without, with)
			}
		}
	}
}

func TestNeitherTalkerIsClippedAtAChange(t *testing.T) {
	first, second := audiotest.Speak(t, audiotest.Sentence), audiotest.Speak(t, audiotest.OtherSentence)
	for name, c := range map[string]struct {
		interval time.Duration
		ssrc     uint32
	}{"in real time": {20 * ms, 2}, "catching up": {10 * ms, 2}, "with the same SSRC": {20 * ms, 1}} {
		t.Run(name, func(t *testing.T) {
			packets := talk(wide, first, 1, 0, c.interval)
			packets = append(packets, talk(wide, second, c.ssrc, packets[len(packets)-1].at+20*ms, 20*ms)...)
			heard := listen(t, New(), wide, packets)
			audiotest.Check(t, first, heard, audiotest.Clean)
			audiotest.Check(t, second, heard, audiotest.Clean)
		})
	}
}

func TestTwoWhoTalkAtOnceAreMixed(t *testing.T) {
	f, tone := codec.Format{Name: codec.PCMA}, audio.Melody(audio.Note{Hz: 500, Length: 2 * time.Second})
	heard := listen(t, New(), f, slices.Concat(talk(f, tone, 1, 0, 20*ms), talk(f, tone, 2, 500*ms, 20*ms)))
	if len(heard) > 3*audio.Rate || slices.Max(heard) < slices.Max(tone)*3/2 {
		t.Errorf("heard %d samples, peaking at %d", len(heard), slices.Max(heard))
	}
}

func TestHeldUpPacketsAreStillPlayed(t *testing.T) {
	said := audiotest.Speak(t, audiotest.Sentence)
	for _, outage := range []time.Duration{200 * ms, 700 * ms} {
		packets := talk(wide, said, 1, 0, 20*ms)
		for i := 50; i < len(packets); i++ {
			packets[i].at = max(packets[i].at, time.Second+outage)
		}
		audiotest.Check(t, said, listen(t, New(), wide, slices.Repeat(packets, 2)), audiotest.Clean) // and each comes twice
	}
}

func TestDelayFollowsThePath(t *testing.T) {
	f, b := codec.Format{Name: codec.PCMA}, New()
	packets := talk(f, make([]int16, 20*audio.Rate), 1, 0, 20*ms)
	if listen(t, b, f, packets); b.delay() != minDelay {
		t.Errorf("the delay is %v on an even path", b.delay())
	}
	for i := 5; i < len(packets); i += 10 {
		packets[i].at += 200 * ms
	}
	if listen(t, b, f, packets); b.delay() < 200*ms {
		t.Errorf("the delay is %v, with packets 200 ms late", b.delay())
	}
}
