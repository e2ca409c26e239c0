//go:build cgo

package amrwb

// #cgo LDFLAGS: -lvo-amrwbenc -lopencore-amrwb
// #include <vo-amrwbenc/enc_if.h>
// #include <opencore-amrwb/dec_if.h>
import "C"

import (
	"runtime"
	"slices"
	"unsafe"

	"mcpttgw/internal/audio"
)

// Available says whether this build has the codec, which takes cgo.
const Available = true

// maxFrameSize has room for a Frame of any mode.
const maxFrameSize = 64

// An Encoder encodes one stream.
type Encoder struct {
	state unsafe.Pointer
	dtx   C.int
}

// NewEncoder returns an Encoder. With dtx, pauses become SID and NoData frames.
func NewEncoder(dtx bool) *Encoder {
	e := &Encoder{state: C.E_IF_init()}
	if dtx {
		e.dtx = 1
	}
	runtime.AddCleanup(e, func(state unsafe.Pointer) { C.E_IF_exit(state) }, e.state)
	return e
}

// Encode encodes the next frame in a mode up to MaxMode.
func (e *Encoder) Encode(sound audio.Frame, mode Mode) Frame {
	var out [maxFrameSize]byte
	n := C.E_IF_encode(e.state, C.int(mode), (*C.short)(&sound[0]), (*C.uchar)(&out[0]), e.dtx)
	runtime.KeepAlive(e)
	return slices.Clone(out[:n])
}

// A Decoder decodes one stream.
type Decoder struct{ state unsafe.Pointer }

// NewDecoder returns a Decoder.
func NewDecoder() *Decoder {
	d := &Decoder{C.D_IF_init()}
	runtime.AddCleanup(d, func(state unsafe.Pointer) { C.D_IF_exit(state) }, d.state)
	return d
}

// Decode decodes the next frame. For one that is nil or damaged it falls silent
// at once, or goes on with comfort noise.
func (d *Decoder) Decode(f Frame) (sound audio.Frame) {
	in := [maxFrameSize]byte{byte(NoData)<<3 | qualityBit}
	if f != nil && f.Good() && f.Mode() <= SID {
		copy(in[:], f)
	}
	C.D_IF_decode(d.state, (*C.uchar)(&in[0]), (*C.short)(&sound[0]), 0)
	runtime.KeepAlive(d)
	return sound
}
