//go:build tools

package doctor

import "testing"

func TestSoundCards(t *testing.T) {
	for _, e := range []end{microphone, speaker} {
		expect(t, e.check(t.Context(), "alsa:null"), Pass, e.key)
	}
	expect(t, microphone.check(t.Context(), "alsa:hw:31,0"), Fail, "arecord -l")
}
