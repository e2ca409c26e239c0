// Package amrwb is the AMR-WB codec and its RTP payload format (RFC 4867). The
// codec itself is in C: see Available.
package amrwb

import (
	"errors"
	"fmt"
)

// A Mode is a frame type: 0 to MaxMode are speech, at rising bit rates.
type Mode uint8

// The frame types that have names.
const (
	MaxMode    Mode = 8
	SID        Mode = 9 // comfort noise
	SpeechLost Mode = 14
	NoData     Mode = 15 // as a codec mode request: none
)

// frameBits is from TS 26.201 table 2. The types between SID and SpeechLost are reserved.
var frameBits = [16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}

// A Frame is 20 ms in the storage format of RFC 4867 5.3: an octet with the type
// and the quality bit, and then the type's bits, padded to whole octets.
type Frame []byte

const qualityBit = 0x04

// Mode returns the frame's type.
func (f Frame) Mode() Mode { return Mode(f[0] >> 3 & 0xf) }

// Good reports whether the frame has arrived undamaged.
func (f Frame) Good() bool { return f[0]&qualityBit != 0 }

// A Payload is what one RTP packet carries.
type Payload struct {
	Request Mode // CMR: the highest mode that the sender wants to receive
	Frames  []Frame
}

// maxFrames is a second, well past any maxptime.
const maxFrames = 50

// Marshal packs the payload: octet-aligned (4.4) or bandwidth-efficient (4.3).
func (p Payload) Marshal(octetAlign bool) []byte {
	s := bitString{aligned: octetAlign}
	s.put([]byte{byte(p.Request) << 4}, 4)
	for i, f := range p.Frames {
		entry := f[0] & 0x7c
		if i < len(p.Frames)-1 {
			entry |= 0x80
		}
		s.put([]byte{entry}, 6)
	}
	for _, f := range p.Frames {
		s.put(f[1:], frameBits[f.Mode()])
	}
	return s.data
}

// Parse undoes Marshal, and keeps no reference to data. It refuses what 4.3.2
// and 4.5.1 say to discard.
func Parse(data []byte, octetAlign bool) (Payload, error) {
	s := bitString{data: data, aligned: octetAlign}
	request, ok := s.take(nil, 4)
	if !ok {
		return Payload{}, errors.New("the AMR-WB payload is empty")
	}
	p := Payload{Request: Mode(request[0] >> 4)}
	for more := true; more; {
		entry, ok := s.take(nil, 6)
		if !ok || len(p.Frames) == maxFrames {
			return Payload{}, errors.New("the AMR-WB table of contents does not end")
		}
		f := Frame{entry[0] & 0x7c}
		if f.Mode() > SID && f.Mode() < SpeechLost {
			return Payload{}, fmt.Errorf("AMR-WB frame type %d is reserved", f.Mode())
		}
		p.Frames, more = append(p.Frames, f), entry[0]&0x80 != 0
	}
	for i, f := range p.Frames {
		if p.Frames[i], ok = s.take(f, frameBits[f.Mode()]); !ok {
			return Payload{}, errors.New("the AMR-WB payload is shorter than its table of contents says")
		}
	}
	if (s.at+7)/8 != len(data) {
		return Payload{}, errors.New("the AMR-WB payload is longer than its table of contents says")
	}
	return p, nil
}

// A bitString is a run of fields. The packings differ only in whether each is
// padded to an octet.
type bitString struct {
	data    []byte
	at      int // in bits
	aligned bool
}

// put appends the first n bits of field.
func (s *bitString) put(field []byte, n int) {
	for i := range n {
		if s.at%8 == 0 {
			s.data = append(s.data, 0)
		}
		s.data[s.at/8] |= field[i/8] << (i % 8) & 0x80 >> (s.at % 8)
		s.at++
	}
	s.pad()
}

// take appends the next n bits to out, in whole octets.
func (s *bitString) take(out []byte, n int) ([]byte, bool) {
	if s.at+n > 8*len(s.data) {
		return nil, false
	}
	for i := range n {
		if i%8 == 0 {
			out = append(out, 0)
		}
		out[len(out)-1] |= s.data[s.at/8] << (s.at % 8) & 0x80 >> (i % 8)
		s.at++
	}
	s.pad()
	return out, true
}

func (s *bitString) pad() {
	if s.aligned {
		s.at += -s.at & 7
	}
}
