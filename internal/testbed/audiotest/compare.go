package audiotest

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"mcpttgw/internal/audio"
)

// A Likeness says how well speech was heard: 1 is perfect, and other speech or
// silence is below a half.
type Likeness struct {
	Whole       float64
	First, Last float64 // of 150 ms, about a syllable
}

// What Check should ask for over a path with no loss, and one with 5% loss,
// which may by chance take most of any one syllable.
var (
	Clean = Likeness{Whole: 0.85, First: 0.75, Last: 0.75}
	Lossy = Likeness{Whole: 0.75}
)

// Check fails the test unless heard holds said, at least as well as want.
func Check(t testing.TB, said, heard []int16, want Likeness) {
	t.Helper()
	got := Compare(said, heard)
	t.Logf("likeness %+.2f", got)
	if !got.Reaches(want) {
		t.Errorf("the speech was heard with likeness %+.2f, want %+.2f", got, want)
	}
}

// Reaches reports whether l is at least want in every respect.
func (l Likeness) Reaches(want Likeness) bool {
	return l.Whole >= want.Whole && l.First >= want.First && l.Last >= want.Last
}

const (
	hop      = audio.Rate / 100
	window   = 4 * hop
	bands    = 16 // within the telephone band, so that G.711 can be compared too
	syllable = 15 // hops

	floorLevel    = 24.0     // dB; all below counts as silence
	alike, unlike = 2.5, 6.0 // dB of mean difference that score 1, and 0
	warpCost      = 6.0      // dB, for each hop that is added or left out
)

type spectrum [bands]float64

// Compare finds said anywhere in heard, and compares their spectra every 10 ms,
// since a speech codec does not keep the waveform. It allows for the stretching
// and the shortened pauses of a jitter buffer, but not for a change of level.
func Compare(said, heard []int16) Likeness {
	margin := make([]int16, 2*window)
	a, b := spectra(said), spectra(slices.Concat(margin, heard, margin))
	if len(a) < syllable {
		return Likeness{}
	}
	// Dynamic time warping, free at both ends of heard. Each hop of said takes
	// one of heard, or none, which counts as its being heard as silence.
	type cell struct {
		cost, whole, first, last float64
	}
	var silence spectrum
	for band := range silence {
		silence[band] = floorLevel
	}
	previous, row := make([]cell, len(b)+1), make([]cell, len(b)+1)
	var counted cell
	for i, x := range a {
		quiet := slices.Max(x[:]) < floorLevel+20
		add := func(c cell, difference float64) cell {
			c.cost += difference
			if quiet {
				return c
			}
			score := min(max((unlike-difference)/(unlike-alike), 0), 1)
			c.whole += score
			if i < syllable {
				c.first += score
			} else if i >= len(a)-syllable {
				c.last += score
			}
			return c
		}
		counted = add(counted, 0)
		missing := distance(&x, &silence) + warpCost
		for j := range row {
			row[j] = add(previous[j], missing)
			if j == 0 {
				continue
			}
			if matched := add(previous[j-1], distance(&x, &b[j-1])); matched.cost < row[j].cost {
				row[j] = matched
			}
			if row[j-1].cost+warpCost < row[j].cost {
				row[j] = row[j-1]
				row[j].cost += warpCost
			}
		}
		previous, row = row, previous
	}
	best := slices.MinFunc(previous, func(x, y cell) int { return cmp.Compare(x.cost, y.cost) })
	return Likeness{best.whole / max(counted.whole, 1), best.first / max(counted.first, 1), best.last / max(counted.last, 1)}
}

func distance(x, y *spectrum) (mean float64) {
	for band := range bands {
		mean += math.Abs(x[band]-y[band]) / bands
	}
	return mean
}

// spectra returns the level in each band, in dB and at least floorLevel, by Goertzel's algorithm.
func spectra(samples []int16) (all []spectrum) {
	const lowest, step, bins = 250.0, 50.0, 4 // in Hz, and to a band
	var hann, windowed [window]float64
	for i := range hann {
		hann[i] = (1 - math.Cos(2*math.Pi*float64(i)/window)) / window
	}
	var k [bands * bins]float64
	for bin := range k {
		k[bin] = 2 * math.Cos(2*math.Pi*(lowest+step*float64(bin))/audio.Rate)
	}
	for ; len(samples) >= window; samples = samples[hop:] {
		for i := range windowed {
			windowed[i] = float64(samples[i]) * hann[i]
		}
		var p, q [bands * bins]float64
		for _, x := range &windowed {
			for bin := range k { // side by side, since each step of one bin waits for the one before
				p[bin], q[bin] = x+k[bin]*p[bin]-q[bin], p[bin]
			}
		}
		var s spectrum
		for bin := range k {
			s[bin/bins] += p[bin]*p[bin] + q[bin]*q[bin] - k[bin]*p[bin]*q[bin]
		}
		for band, power := range s {
			s[band] = max(10*math.Log10(power+1), floorLevel)
		}
		all = append(all, s)
	}
	return all
}
