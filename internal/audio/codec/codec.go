// Package codec turns sound into RTP payloads and back, in AMR-WB or G.711.
package codec

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
)

// The encodings, as SDP names them.
const (
	AMRWB = "AMR-WB"
	PCMA  = "PCMA"
	PCMU  = "PCMU"
)

// Available returns the encodings that this build has, best first.
func Available() []string {
	if amrwb.Available {
		return []string{AMRWB, PCMA, PCMU}
	}
	return []string{PCMA, PCMU}
}

// A Format is one RTP payload type.
type Format struct {
	Name        string
	PayloadType uint8

	// For AMR-WB:
	OctetAlign bool
	ModeSet    uint16 // a bit for each mode that may be sent; 0 allows all
}

// ClockRate returns the rate of RTP timestamps.
func (f Format) ClockRate() int {
	if f.Name == AMRWB {
		return audio.Rate
	}
	return narrowRate
}

// Ticks returns d as a difference of RTP timestamps.
func (f Format) Ticks(d time.Duration) uint32 {
	return uint32(d.Microseconds() * int64(f.ClockRate()) / 1e6)
}

// Unit returns how long the pieces from Split last.
func (f Format) Unit() time.Duration {
	if f.Name == AMRWB {
		return audio.FrameTime
	}
	return audio.FrameTime / 2 // since packets of 10 and 30 ms are also in use
}

// Split cuts a payload into pieces for a Decoder, and keeps no reference to it.
// It also returns the sender's codec mode request.
func (f Format) Split(payload []byte) (units [][]byte, request amrwb.Mode, err error) {
	if f.Name != AMRWB {
		return slices.Collect(slices.Chunk(bytes.Clone(payload), narrowUnit)), amrwb.NoData, nil
	}
	p, err := amrwb.Parse(payload, f.OctetAlign)
	for _, frame := range p.Frames {
		units = append(units, frame)
	}
	return units, p.Request, err
}

// A Decoder appends the sound of one stream's next unit to out. It conceals the
// loss of a unit that is nil.
type Decoder func(out []int16, unit []byte) []int16

// NewDecoder returns a Decoder.
func (f Format) NewDecoder() Decoder {
	if f.Name != AMRWB {
		return newNarrowDecoder(f.Name).decode
	}
	return (&wideDecoder{Decoder: amrwb.NewDecoder()}).decode
}

// A wideDecoder decodes the last speech frame again in place of a lost one. Left
// to itself, the library leaves a hole and is slow to regain its level.
type wideDecoder struct {
	*amrwb.Decoder
	last    amrwb.Frame
	repeats int // that are left
}

func (d *wideDecoder) decode(out []int16, unit []byte) []int16 {
	const maxRepeats = 2 // more would buzz
	frame := amrwb.Frame(unit)
	switch arrived := frame != nil && frame.Good(); {
	case arrived && frame.Mode() <= amrwb.MaxMode:
		d.last, d.repeats = frame, maxRepeats
	case arrived && frame.Mode() == amrwb.SID:
		d.repeats = 0
	case d.repeats > 0:
		frame = d.last
		d.repeats--
	}
	sound := d.Decode(frame)
	return append(out, sound[:]...)
}

// An Encoder encodes one stream.
type Encoder struct {
	format Format

	narrow *audio.Resampler

	wide   *amrwb.Encoder
	mode   amrwb.Mode
	frames int
}

// NewEncoder returns an Encoder. Only AMR-WB has dtx.
func (f Format) NewEncoder(dtx bool) *Encoder {
	if f.Name == AMRWB {
		return &Encoder{format: f, wide: amrwb.NewEncoder(dtx)}
	}
	return &Encoder{format: f, narrow: audio.NewResampler(audio.Rate, narrowRate)}
}

// Encode returns the payload for the next frames, which is nil if there is
// nothing to send, and whether it begins with speech. AMR-WB moves toward the
// highest mode up to limit that the mode set has.
func (e *Encoder) Encode(sound []audio.Frame, limit amrwb.Mode) (payload []byte, speech bool) {
	if e.wide == nil {
		return e.encodeNarrow(sound), true
	}
	p := amrwb.Payload{Request: amrwb.NoData}
	for _, frame := range sound {
		e.approach(limit)
		p.Frames = append(p.Frames, e.wide.Encode(frame, e.mode))
	}
	for len(p.Frames) > 0 && p.Frames[len(p.Frames)-1].Mode() == amrwb.NoData { // RFC 4867 4.3.2
		p.Frames = p.Frames[:len(p.Frames)-1]
	}
	if len(p.Frames) == 0 {
		return nil, false
	}
	return p.Marshal(e.format.OctetAlign), p.Frames[0].Mode() <= amrwb.MaxMode
}

// approach changes mode only to a neighbour and at every other frame, which
// suits any mode-change-period and mode-change-neighbor (RFC 4867 8.1).
func (e *Encoder) approach(limit amrwb.Mode) {
	modes, target := make([]amrwb.Mode, 0, amrwb.MaxMode+1), 0
	for m := range amrwb.MaxMode + 1 {
		if e.format.ModeSet == 0 || e.format.ModeSet&(1<<m) != 0 {
			if m <= limit {
				target = len(modes)
			}
			modes = append(modes, m)
		}
	}
	switch at := slices.Index(modes, e.mode); {
	case e.frames == 0:
		e.mode = modes[target]
	case e.frames%2 == 0:
		e.mode = modes[at+cmp.Compare(target, at)]
	}
	e.frames++
}
