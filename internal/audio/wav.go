package audio

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

var le = binary.LittleEndian

// The encodings in a WAV file's format chunk.
const (
	wavPCM        = 1
	wavFloat      = 3
	wavALaw       = 6
	wavMuLaw      = 7
	wavExtensible = 0xfffe
)

// A WAVReader turns a WAV file of any common rate, width and number of channels
// into frames.
type WAVReader struct {
	data            io.Reader
	channels, width int
	sample          func([]byte) float64
	resampler       *Resampler
	block           []byte // about a frame of the file
	ready           []int16
	err             error // of data
}

// NewWAVReader reads the file's header.
func NewWAVReader(file io.Reader) (*WAVReader, error) {
	in := bufio.NewReader(file)
	var head [12]byte
	if _, err := io.ReadFull(in, head[:]); err != nil || string(head[:4]) != "RIFF" || string(head[8:]) != "WAVE" {
		return nil, errors.New("it is not a WAV file")
	}
	r := new(WAVReader)
	for {
		if _, err := io.ReadFull(in, head[:8]); err != nil {
			return nil, errors.New("the WAV file has no data chunk")
		}
		size := int64(le.Uint32(head[4:]))
		switch string(head[:4]) {
		case "fmt ":
			format, _ := in.Peek(int(min(size, 40))) // readFormat checks the length
			if err := r.readFormat(format); err != nil {
				return nil, err
			}
		case "data":
			if r.sample == nil {
				return nil, errors.New("the WAV file has no format chunk before its data")
			}
			r.data = io.LimitReader(in, size)
			return r, nil
		}
		_, _ = io.CopyN(io.Discard, in, size+size%2) // the next read fails as well
	}
}

func (r *WAVReader) readFormat(b []byte) error {
	if len(b) < 16 {
		return errors.New("the WAV file's format chunk is cut short")
	}
	encoding, rate, bits := le.Uint16(b), le.Uint32(b[4:]), int(le.Uint16(b[14:]))
	if encoding == wavExtensible && len(b) >= 26 {
		encoding = le.Uint16(b[24:])
	}
	r.channels, r.width = int(le.Uint16(b[2:])), (bits+7)/8
	switch {
	case r.channels < 1 || r.channels > 32 || rate < 4000 || rate > 384000:
		return fmt.Errorf("the WAV file claims %d channels at %d Hz", r.channels, rate)
	case encoding == wavPCM && r.width == 1:
		r.sample = func(b []byte) float64 { return (float64(b[0]) - 128) * 256 }
	case encoding == wavPCM && r.width >= 2 && r.width <= 4:
		r.sample = func(b []byte) float64 { return float64(int16(le.Uint16(b[len(b)-2:]))) }
	case encoding == wavFloat && bits == 32:
		r.sample = func(b []byte) float64 { return fromFloat(float64(math.Float32frombits(le.Uint32(b)))) }
	case encoding == wavFloat && bits == 64:
		r.sample = func(b []byte) float64 { return fromFloat(math.Float64frombits(le.Uint64(b))) }
	case encoding == wavALaw && bits == 8:
		r.sample = func(b []byte) float64 { return float64(FromALaw(b[0])) }
	case encoding == wavMuLaw && bits == 8:
		r.sample = func(b []byte) float64 { return float64(FromMuLaw(b[0])) }
	default:
		return fmt.Errorf("the WAV file has encoding %d with %d bits, which is not PCM, floating point or G.711", encoding, bits)
	}
	r.resampler = NewResampler(int(rate), Rate)
	r.block = make([]byte, int(rate)/50*r.channels*r.width)
	return nil
}

func fromFloat(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return min(max(x, -1), 1) * 32768
}

// Read returns the next frame, or io.EOF. The last is filled up with silence.
func (r *WAVReader) Read() (frame Frame, err error) {
	for len(r.ready) < FrameSize && r.err == nil {
		var n int
		if n, r.err = io.ReadFull(r.data, r.block); errors.Is(r.err, io.ErrUnexpectedEOF) {
			r.err = io.EOF
		}
		mono := make([]int16, n/(r.channels*r.width))
		for i := range mono {
			var sum float64
			for c := range r.channels {
				sum += r.sample(r.block[(i*r.channels+c)*r.width:][:r.width])
			}
			mono[i] = Clip(sum / float64(r.channels))
		}
		r.ready = r.resampler.Append(r.ready, mono)
	}
	if len(r.ready) == 0 {
		return frame, r.err
	}
	r.ready = r.ready[copy(frame[:], r.ready):]
	return frame, nil
}

// WAVHeader returns the start of a 16 kHz mono WAV file with size bytes of samples.
func WAVHeader(size uint32) []byte {
	b := append(le.AppendUint32([]byte("RIFF"), 36+size), "WAVEfmt "...)
	for _, word := range []uint32{16, 1<<16 | wavPCM, Rate, 2 * Rate, 16<<16 | 2} {
		b = le.AppendUint32(b, word)
	}
	return le.AppendUint32(append(b, "data"...), size)
}

// Bytes returns samples as a WAV file and a sound card have them.
func Bytes(samples []int16) []byte {
	b := make([]byte, 0, 2*len(samples))
	for _, s := range samples {
		b = le.AppendUint16(b, uint16(s))
	}
	return b
}
