package audiotest

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/audio"
)

func TestCompareTellsGoodFromBad(t *testing.T) {
	said, other := Speak(t, Sentence), Speak(t, OtherSentence)
	const ms = audio.Rate / 1000
	noise, random := make([]int16, len(said)), rand.New(rand.NewPCG(1, 1))
	for i := range noise {
		noise[i] = int16(random.NormFloat64() * 2000)
	}
	backwards := slices.Clone(said)
	slices.Reverse(backwards)
	for name, c := range map[string]struct {
		heard []int16
		good  bool
	}{
		"itself":             {said, true},
		"among other speech": {slices.Concat(other, make([]int16, 1234), said, other), true},
		"stretched":          {slices.Concat(said[:900*ms], make([]int16, 80*ms), said[900*ms:]), true},
		"nothing":            {nil, false},
		"noise":              {noise, false},
		"other speech":       {other, false},
		"backwards":          {backwards, false},
		"no first syllable":  {said[150*ms:], false},
		"no last syllable":   {said[:len(said)-150*ms], false},
		"no middle":          {slices.Concat(said[:700*ms], said[1600*ms:]), false},
	} {
		got := Compare(said, c.heard)
		t.Logf("%s: %+.2f", name, got)
		if got.Reaches(Clean) != c.good || got.Reaches(Lossy) != (c.good || strings.HasSuffix(name, "syllable")) {
			t.Errorf("%s has likeness %+.2f", name, got)
		}
	}
}
