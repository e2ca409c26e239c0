//go:build tools

package device

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/testbed/lab/labtest"
)

// ALSA's own null and file plugins stand in for a card.
func TestRealProgramsTakeOurArguments(t *testing.T) {
	path := filepath.Join(t.TempDir(), "played")
	var in, out, absent watcher
	s := NewSpeaker("alsa:file:'"+path+"',raw", out.report)
	start(t, s.Run)
	start(t, NewSpeaker("alsa:hw:NoSuchCard", absent.report).Run)
	absent.await(t, "audio open error")
	out.await(t, works)
	labtest.Await(t, "the sound", func() bool {
		s.Play(beep[1])
		played, _ := os.ReadFile(path)
		return bytes.Contains(played, audio.Bytes(beep[1][:]))
	})
	start(t, NewMicrophone("alsa:null", in.report).Run)
	in.await(t, works)
}
