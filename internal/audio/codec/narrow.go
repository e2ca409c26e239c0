package codec

import (
	"math"

	"mcpttgw/internal/audio"
)

// G.711's rate, and its samples in 10 ms.
const (
	narrowRate = 8000
	narrowUnit = 80
)

func (e *Encoder) encodeNarrow(sound []audio.Frame) []byte {
	compand := audio.ToALaw
	if e.format.Name == PCMU {
		compand = audio.ToMuLaw
	}
	var samples []int16
	for _, frame := range sound {
		samples = e.narrow.Append(samples, frame[:])
	}
	payload := make([]byte, len(samples))
	for i, s := range samples {
		payload[i] = compand(s)
	}
	return payload
}

// Concealment repeats the last pitch period and fades it, in the manner of G.711
// Appendix I. These are counts of samples.
const (
	minPitch, maxPitch = 40, 120
	pitchWindow        = 160
	fadeTime           = 5 * narrowUnit // after one unit at full strength
	blendTime          = 32             // into the sound that follows a loss
)

type narrowDecoder struct {
	expand    func(byte) int16
	resampler *audio.Resampler
	history   [pitchWindow + maxPitch]int16
	period    []int16 // that is being repeated; nil if nothing is lost
	concealed int
}

func newNarrowDecoder(name string) *narrowDecoder {
	d := &narrowDecoder{expand: audio.FromALaw, resampler: audio.NewResampler(narrowRate, audio.Rate)}
	if name == PCMU {
		d.expand = audio.FromMuLaw
	}
	return d
}

func (d *narrowDecoder) decode(out []int16, unit []byte) []int16 {
	var sound [narrowUnit]int16
	for i, code := range unit {
		sound[i] = d.expand(code)
		if d.period != nil && i < blendTime {
			share := float64(i) / blendTime
			sound[i] = audio.Clip(share*float64(sound[i]) + (1-share)*d.conceal())
		}
	}
	if unit != nil {
		d.period = nil
	} else {
		if d.period == nil {
			d.period, d.concealed = d.lastPeriod(), 0
		}
		for i := range sound {
			sound[i] = audio.Clip(d.conceal())
		}
	}
	kept := copy(d.history[:], d.history[narrowUnit:])
	copy(d.history[kept:], sound[:])
	return d.resampler.Append(out, sound[:])
}

func (d *narrowDecoder) conceal() float64 {
	gain := min(max(1-float64(d.concealed-narrowUnit)/fadeTime, 0), 1)
	sample := d.period[d.concealed%len(d.period)]
	d.concealed++
	return gain * float64(sample)
}

// lastPeriod finds the lag at which the history is most like itself.
func (d *narrowDecoder) lastPeriod() []int16 {
	pitch, best := maxPitch, 0.0
	for lag := minPitch; lag <= maxPitch; lag++ {
		product, energy := 0.0, 1.0
		for i := maxPitch; i < len(d.history); i++ {
			earlier := float64(d.history[i-lag])
			product += float64(d.history[i]) * earlier
			energy += earlier * earlier
		}
		if likeness := product / math.Sqrt(energy); likeness > best {
			pitch, best = lag, likeness
		}
	}
	return append([]int16(nil), d.history[len(d.history)-pitch:]...)
}
