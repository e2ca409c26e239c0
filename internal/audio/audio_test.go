package audio

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func sine(hz, rate, n int) []int16 {
	samples := make([]int16, n)
	for i := range samples {
		samples[i] = Clip(10000 * math.Sin(2*math.Pi*float64(hz*i)/float64(rate)))
	}
	return samples
}

// level returns the strength at hz of half a second, in dB against sine's.
func level(samples []int16, hz, rate int) float64 {
	var x, y float64
	for i, s := range samples[rate/4:][:rate/2] {
		sin, cos := math.Sincos(2 * math.Pi * float64(hz*i) / float64(rate))
		x, y = x+cos*float64(s), y+sin*float64(s)
	}
	return 20 * math.Log10(4*math.Hypot(x, y)/float64(rate)/10000+1e-9)
}

func TestResamplerKeepsTheBandAndNothingElse(t *testing.T) {
	for _, c := range []struct{ from, to, in, out, least, most int }{
		{16000, 8000, 3300, 3300, -1, 1}, {16000, 8000, 4400, 3600, -999, -65},
		{8000, 16000, 3300, 3300, -1, 1}, {8000, 16000, 3300, 4700, -999, -65},
		{44100, 16000, 6500, 6500, -1, 1}, {44100, 16000, 9000, 7000, -999, -65},
		{22051, 16000, 1000, 1000, -1, 1},
	} {
		r := NewResampler(c.from, c.to)
		var out []int16
		for piece := range slices.Chunk(sine(c.in, c.from, c.from), 77) {
			out = r.Append(out, piece)
		}
		if got := level(out, c.out, c.to); len(out) != c.to || got < float64(c.least) || got > float64(c.most) {
			t.Errorf("%+v: %d samples, at %.1f dB", c, len(out), got)
		}
	}
}

func TestG711(t *testing.T) {
	if ToALaw(0) != 0xd5 || ToALaw(32767) != 0xaa || ToALaw(-32768) != 0x2a || FromALaw(0xaa) != 32256 ||
		ToMuLaw(0) != 0xff || ToMuLaw(32767) != 0x80 || ToMuLaw(-32768) != 0 || FromMuLaw(0) != -32124 {
		t.Error("the ends of the scales are not the standard's")
	}
	for x := math.MinInt16; x <= math.MaxInt16; x++ {
		for _, y := range []int16{FromALaw(ToALaw(int16(x))), FromMuLaw(ToMuLaw(int16(x)))} {
			if math.Abs(float64(int(y)-x)) > 9+math.Abs(float64(x))/32 {
				t.Fatalf("%d comes back as %d", x, y)
			}
		}
	}
}

// wav returns a second of 1 kHz, with a chunk of odd length before it.
func wav(encoding, bits, channels, rate int, extensible bool) []byte {
	format := le.AppendUint16(le.AppendUint16(nil, uint16(encoding)), uint16(channels))
	format = le.AppendUint32(le.AppendUint32(format, uint32(rate)), uint32(rate*channels*bits/8))
	format = le.AppendUint16(le.AppendUint16(format, uint16(channels*bits/8)), uint16(bits))
	if extensible {
		format = append(format, make([]byte, 24)...)
		le.PutUint16(format, wavExtensible)
		le.PutUint16(format[24:], uint16(encoding))
	}
	b := append(le.AppendUint32([]byte("RIFF\xff\xff\xff\xffWAVEfmt "), uint32(len(format))), format...)
	b = append(b, "LIST\x03\x00\x00\x00abc\x00data\xff\xff\xff\xff"...)
	for _, s := range sine(1000, rate, rate) {
		for range channels {
			switch {
			case encoding == wavFloat && bits == 32:
				b = le.AppendUint32(b, math.Float32bits(float32(s)/32768))
			case encoding == wavFloat:
				b = le.AppendUint64(b, math.Float64bits(float64(s)/32768))
			case encoding == wavALaw:
				b = append(b, ToALaw(s))
			case encoding == wavMuLaw:
				b = append(b, ToMuLaw(s))
			case bits == 8:
				b = append(b, byte(s>>8+128))
			default:
				b = le.AppendUint16(append(b, make([]byte, bits/8-2)...), uint16(s))
			}
		}
	}
	return b
}

func readAll(file []byte) (samples []int16, err error) {
	r, err := NewWAVReader(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	for frame, err := r.Read(); err == nil; frame, err = r.Read() {
		samples = append(samples, frame[:]...)
	}
	return samples, nil
}

func TestWAVForms(t *testing.T) {
	for i, c := range [][4]int{
		{wavPCM, 8, 1, 8000}, {wavPCM, 16, 1, 16000}, {wavPCM, 16, 2, 44100}, {wavPCM, 24, 6, 48000}, {wavPCM, 32, 1, 11025},
		{wavFloat, 32, 2, 96000}, {wavFloat, 64, 1, 22050}, {wavALaw, 8, 1, 8000}, {wavMuLaw, 8, 1, 8000},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			samples, err := readAll(wav(c[0], c[1], c[2], c[3], i%2 == 1))
			if err != nil || len(samples) != Rate {
				t.Fatalf("%d samples, %v", len(samples), err)
			}
			if got := level(samples, 1000, Rate); math.Abs(got) > 0.3 {
				t.Errorf("the tone is at %.1f dB", got)
			}
		})
	}
}

func TestBadWAVNamesTheCause(t *testing.T) {
	for want, file := range map[string][]byte{
		"not a WAV": []byte("ID3"), "no data chunk": WAVHeader(0)[:36], "cut short": WAVHeader(0)[:24],
		"0 channels": wav(wavPCM, 16, 0, 8000, false), "encoding 85": wav(85, 16, 1, 8000, false),
		"no format chunk": []byte("RIFF\x00\x00\x00\x00WAVEdata\x00\x00\x00\x00"),
	} {
		if _, err := readAll(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
