// Package jitter turns RTP packets, as unevenly as they come, into even sound.
// It is pure: time is passed in.
//
// Each talker's stream is buffered and decoded apart, so that one's last words
// and the next one's first both survive, and two who talk at once are mixed.
package jitter

import (
	"slices"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/codec"
)

const (
	// A stream's start is delayed by the worst recent lateness, plus a frame.
	firstLateness      = 100 * time.Millisecond // until the path is known
	minDelay, maxDelay = 60 * time.Millisecond, 400 * time.Millisecond
	forgetting         = 500 // packets in which lateness fades to a third

	dryLimit   = 200 * time.Millisecond // ends a stream; comfort noise comes every 160 ms
	jumpLimit  = time.Second            // in timestamps, begins another
	capacity   = 10 * time.Second       // for a talker who is catching up
	longPause  = 200 * time.Millisecond // is cut short when the buffer is too full
	maxStreams = 4
)

// A Buffer holds what one call has received and not yet played.
type Buffer struct {
	streams  []*stream // oldest first
	lateness time.Duration
}

// New returns an empty Buffer.
func New() *Buffer { return &Buffer{lateness: firstLateness} }

// A stream counts time in its format's units, from its first packet's timestamp.
type stream struct {
	ssrc   uint32
	format codec.Format
	decode codec.Decoder
	origin uint32

	units  map[int][]byte
	next   int // to be played
	played int // the last that was not concealed
	newest int

	first, last time.Time // arrivals
	fastest     time.Duration
	playing     bool
	stall       time.Duration // to be concealed without moving on, which adds to the delay
	dry, quiet  time.Duration // for how long there has been nothing, or nothing loud
}

// Active reports whether Pull has anything to come.
func (b *Buffer) Active() bool { return len(b.streams) > 0 }

func (b *Buffer) delay() time.Duration {
	return min(max(b.lateness+audio.FrameTime, minDelay), maxDelay)
}

// Push takes a packet, as its format has split it.
func (b *Buffer) Push(f codec.Format, ssrc, timestamp uint32, units [][]byte, now time.Time) {
	i := slices.IndexFunc(b.streams, func(s *stream) bool { return s.continues(f, ssrc, timestamp) })
	if i < 0 {
		if i = len(b.streams); i == maxStreams {
			return
		}
		b.streams = append(b.streams, &stream{
			ssrc: ssrc, format: f, decode: f.NewDecoder(), origin: timestamp, units: map[int][]byte{}, first: now,
		})
	}
	s := b.streams[i]
	at := s.index(timestamp)
	s.last = now

	// The measure creeps up, so that a slow clock does not pass for jitter.
	transit := now.Sub(s.first) - s.span(at)
	s.fastest = min(s.fastest+20*time.Microsecond, transit)
	if late := transit - s.fastest; late <= maxDelay {
		b.lateness = max(b.lateness-b.lateness/forgetting, late)
	}

	switch {
	case at >= s.next:
	case !s.playing:
		s.next = at
	case at > s.played && s.dry > 0: // the stream has only been held up
		s.next, s.stall = at, min(s.dry, b.delay())
	case at > s.played:
		s.next = at
	case s.span(s.newest-s.next) < b.delay(): // too late: make room for the next such
		s.stall = max(s.stall, audio.FrameTime)
	}
	for i, unit := range units {
		if ahead := at + i - s.next; ahead >= 0 && s.span(ahead) < capacity {
			s.units[at+i], s.newest, s.dry = unit, max(s.newest, at+i), 0
		}
	}
}

func (s *stream) continues(f codec.Format, ssrc, timestamp uint32) bool {
	at := s.index(timestamp)
	return ssrc == s.ssrc && f == s.format && s.span(s.next-at) < jumpLimit && s.span(at-s.newest) < jumpLimit
}

// index works from the playing point, so that timestamps may wrap any number of times.
func (s *stream) index(timestamp uint32) int {
	step := s.format.Ticks(s.format.Unit())
	return s.next + int(int32(timestamp-s.origin-uint32(s.next)*step))/int(step)
}

func (s *stream) span(units int) time.Duration { return time.Duration(units) * s.format.Unit() }

// Pull returns the next frame, and whether anyone is heard in it. Call it every
// audio.FrameTime while the Buffer is Active.
func (b *Buffer) Pull(now time.Time) (mix audio.Frame, heard bool) {
	for i, s := range b.streams {
		if !s.playing && now.Sub(s.first) >= b.delay() {
			s.start(b.streams[:i])
		}
	}
	for _, s := range b.streams {
		if !s.playing || s.dry >= dryLimit {
			continue
		}
		heard = true
		frame := s.pull()
		if s.quiet > longPause && s.span(s.newest-s.next) > 2*b.delay() {
			frame = s.pull()
		}
		mix.Mix(frame[:])
	}
	b.streams = slices.DeleteFunc(b.streams, func(s *stream) bool { return s.dry >= dryLimit })
	return mix, heard
}

// start waits for the end of each earlier stream that did not go on beside s, and
// then stops it, so that its concealment does not cover the new talker's first word.
func (s *stream) start(earlier []*stream) {
	for _, e := range earlier {
		switch {
		case e.last.Sub(s.first) >= dryLimit:
		case len(e.units) > 0:
			return
		default:
			e.dry = dryLimit
		}
	}
	s.playing = true
}

func (s *stream) pull() (frame audio.Frame) {
	for sound := frame[:0]; len(sound) < audio.FrameSize; {
		if s.stall > 0 {
			s.stall -= s.format.Unit()
			sound = s.decode(sound, nil)
			continue
		}
		unit, arrived := s.units[s.next]
		if arrived {
			s.played = s.next
			delete(s.units, s.next)
		} else if len(s.units) == 0 {
			s.dry += s.format.Unit()
		}
		s.next++
		sound = s.decode(sound, unit)
	}
	if s.quiet += audio.FrameTime; !frame.Quiet() {
		s.quiet = 0
	}
	return frame
}
