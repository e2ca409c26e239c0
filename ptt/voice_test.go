package ptt_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// speak sends the client a tone, a frame at a time.
func speak(t *testing.T, c *hostedtest.Call, length time.Duration) {
	t.Helper()
	format := codec.Format{Name: codec.AMRWB, PayloadType: 97, OctetAlign: true}
	encoder := format.NewEncoder(false)
	for i, frame := range audiotest.Frames(audio.Melody(audio.Note{Hz: 440, Length: length})) {
		payload, _ := encoder.Encode([]audio.Frame{frame}, amrwb.MaxMode)
		datagram, err := (&rtp.Packet{Payload: payload, Header: rtp.Header{
			Version: 2, PayloadType: format.PayloadType, SSRC: 5, SequenceNumber: uint16(i), Timestamp: uint32(i * audio.FrameSize),
		}}).Marshal()
		labtest.Must(t, err)
		c.Media.RTP.Send(c.ClientStreams[0].Addr, string(datagram))
		labtest.Pass(audio.FrameTime)
	}
}

func TestOnlyTheCallThatIsHeardReachesTheSpeaker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, "audio.tones = false")
		other, selected := r.Incoming(police), r.Incoming(fire)
		other.Send(floor.Taken, floor.GrantedParty(carol))
		selected.Send(floor.Taken, floor.GrantedParty(dave))
		synctest.Wait()
		speak(t, other, 400*time.Millisecond)
		labtest.Equal(t, "the number of samples played of the other group", len(r.gateway.terminal.Played()), 0)
		labtest.Equal(t, "its count of packets", other.ShowsFloor("listening").PacketsDown, 20)

		speak(t, selected, 400*time.Millisecond)
		labtest.Pass(time.Second)
		if played := r.gateway.terminal.Played(); len(played) < 20*audio.FrameSize || slices.Max(played) < 1000 {
			t.Errorf("%d samples of the selected group are played, or they are silent", len(played))
		}
	})
}
