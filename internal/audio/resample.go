package audio

import "math"

const (
	// lobes of the sinc on each side, which with a Blackman window and this
	// cutoff pass 85% of the lower rate's band and keep aliases 70 dB down.
	lobes  = 32
	cutoff = 0.92

	// maxPhases bounds the filter for rates that have no large common divisor.
	maxPhases = 640
)

// A Resampler changes the rate of a stream with a windowed-sinc filter.
type Resampler struct {
	from, to int         // in lowest terms
	filters  [][]float32 // one for each phase; nil if the rates are equal
	pending  []float32   // input that is still needed
	phase    int         // of the next output, in 1/to of an input sample
}

// NewResampler returns a Resampler between two rates, in Hz.
func NewResampler(from, to int) *Resampler {
	divisor := from
	for rest := to; rest != 0; {
		divisor, rest = rest, divisor%rest
	}
	r := &Resampler{from: from / divisor, to: to / divisor}
	if from == to {
		return r
	}
	band := cutoff * min(1, float64(to)/float64(from))
	half := int(math.Ceil(lobes / band))
	r.pending = make([]float32, 2*half-1)
	r.filters = make([][]float32, min(r.to, maxPhases))
	for p := range r.filters {
		r.filters[p] = make([]float32, 2*half)
		for i := range r.filters[p] {
			x := math.Pi * (float64(i-half+1) - float64(p)/float64(len(r.filters)))
			sinc := band
			if x != 0 {
				sinc = math.Sin(band*x) / x
			}
			window := 0.42 + 0.5*math.Cos(x/float64(half)) + 0.08*math.Cos(2*x/float64(half))
			r.filters[p][i] = float32(sinc * window)
		}
	}
	return r
}

// Append takes the next samples, and appends to out as many as last as long. The
// filter delays them by 2 to 5 ms.
func (r *Resampler) Append(out, in []int16) []int16 {
	if r.filters == nil {
		return append(out, in...)
	}
	for _, s := range in {
		r.pending = append(r.pending, float32(s))
	}
	at := 0
	for at+len(r.filters[0]) <= len(r.pending) {
		var sum float32
		for i, weight := range r.filters[r.phase*len(r.filters)/r.to] {
			sum += weight * r.pending[at+i]
		}
		out = append(out, Clip(float64(sum)))
		r.phase += r.from
		at, r.phase = at+r.phase/r.to, r.phase%r.to
	}
	r.pending = r.pending[:copy(r.pending, r.pending[at:])]
	return out
}
