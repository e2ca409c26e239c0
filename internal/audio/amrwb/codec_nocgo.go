//go:build !cgo

package amrwb

import "mcpttgw/internal/audio"

// Available says whether this build has the codec, which takes cgo.
const Available = false

// An Encoder has nothing to send in this build, which never agrees to AMR-WB.
type Encoder struct{}

// NewEncoder returns an Encoder.
func NewEncoder(bool) *Encoder { return new(Encoder) }

// Encode returns NoData.
func (*Encoder) Encode(audio.Frame, Mode) Frame { return Frame{byte(NoData)<<3 | qualityBit} }

// A Decoder has nothing to play in this build.
type Decoder struct{}

// NewDecoder returns a Decoder.
func NewDecoder() *Decoder { return new(Decoder) }

// Decode returns silence.
func (*Decoder) Decode(Frame) audio.Frame { return audio.Frame{} }
