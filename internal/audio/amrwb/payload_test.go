package amrwb

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// ones returns a frame whose bits are all set.
func ones(m Mode) Frame {
	f := Frame{byte(m)<<3 | qualityBit}
	for n := frameBits[m]; n > 0; n -= 8 {
		f = append(f, 0xff<<max(8-n, 0))
	}
	return f
}

// The layout of the first is that of RFC 4867 4.3.5.2: modes 0, SID, NO_DATA and 1.
var vectors = []struct {
	octetAlign bool
	hex        string
}{
	{false, "1873fc3" + strings.Repeat("f", 87) + "80"},
	{true, "1084ccfc0c" + strings.Repeat("ff", 16) + "f0" + strings.Repeat("ff", 5+22) + "80"},
}

func TestBothPackings(t *testing.T) {
	want := Payload{1, []Frame{ones(0), ones(SID), ones(NoData), ones(1)}}
	for _, v := range vectors {
		data := want.Marshal(v.octetAlign)
		if got := hex.EncodeToString(data); got != v.hex {
			t.Errorf("got  %s\nwant %s", got, v.hex)
		}
		if got, err := Parse(data, v.octetAlign); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("parsed %v, %v", got, err)
		}
	}
}

func TestBadPayloads(t *testing.T) {
	for want, data := range map[string][]byte{
		"empty": nil, "reserved": {0xf0, 10 << 3}, "shorter": {0xf0, 0x44, 1}, "longer": {0xf0, 0x7c, 0},
		"does not end": bytes.Repeat([]byte{0xfc}, 1000),
	} {
		if _, err := Parse(data, true); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// spareBits returns, for each octet of a payload, the bits that carry nothing (4.3.4, 4.4).
func spareBits(p Payload, octetAlign bool) (masks []byte) {
	fields := append([]int{4}, slices.Repeat([]int{6}, len(p.Frames))...)
	total := 4
	for _, f := range p.Frames {
		fields, total = append(fields, frameBits[f.Mode()]), total+6+frameBits[f.Mode()]
	}
	if !octetAlign {
		fields = []int{total}
	}
	for _, bits := range fields {
		for ; bits > 0; bits -= 8 {
			masks = append(masks, 0xff>>min(bits, 8))
		}
	}
	return masks
}

// FuzzParse checks that a payload is written back as it came but for its padding,
// and is the same in either packing. It also feeds the C decoder.
func FuzzParse(f *testing.F) {
	for m := range SID + 1 {
		for _, octetAlign := range []bool{false, true} {
			f.Add(Payload{NoData, []Frame{ones(m), ones(SpeechLost), ones(m)}}.Marshal(octetAlign), octetAlign)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, octetAlign bool) {
		p, err := Parse(data, octetAlign)
		if err != nil {
			return
		}
		written := p.Marshal(octetAlign)
		if len(written) != len(data) {
			t.Fatalf("it is written back as %x", written)
		}
		spare := spareBits(p, octetAlign)
		for i := range data {
			if written[i] != data[i]&^spare[i] {
				t.Fatalf("octet %d differs in %x", i, written)
			}
		}
		for _, packing := range []bool{false, true} {
			if again, err := Parse(p.Marshal(packing), packing); err != nil || !reflect.DeepEqual(again, p) {
				t.Fatalf("%v comes back as %v, %v", p, again, err)
			}
		}
		d := NewDecoder()
		for _, frame := range p.Frames {
			d.Decode(frame)
		}
	})
}
