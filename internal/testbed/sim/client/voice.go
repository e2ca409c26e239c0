package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/testbed/sim/body"
)

// FrameTime is how much speech one packet stands for.
const FrameTime = 20 * time.Millisecond

// A frame has the form of octet-aligned AMR-WB at 12.65 kbit/s (RFC 4867), so
// that analysers take it. In place of speech it has the talker's name, a number
// and a checksum, so that a listener can tell whose it is and that it is whole.
const (
	frameHeader     = "\xf0\x14"
	nameSize        = 23
	numberAt        = len(frameHeader) + nameSize
	checksumAt      = numberAt + 4
	frameSize       = checksumAt + 4 + 1 // the last octet holds the frame's padding bits
	samplesPerFrame = 320
)

// A voice makes one talker's packets.
type voice struct {
	name   string
	header rtp.Header
	number uint32
}

func newVoice(name string) voice {
	return voice{name: name, header: rtp.Header{
		Version: 2, SSRC: rand.Uint32(), SequenceNumber: rand.N[uint16](1 << 15), Timestamp: rand.Uint32(),
	}}
}

func (v *voice) packet(payload []byte, ssrc uint32, first bool) rtp.Packet {
	v.header.SequenceNumber++
	v.header.Timestamp += samplesPerFrame
	v.header.SSRC, v.header.Marker = cmp.Or(ssrc, v.header.SSRC), first
	return rtp.Packet{Header: v.header, Payload: payload}
}

func (v *voice) frame(int) []byte {
	v.number++
	frame := make([]byte, frameSize)
	copy(frame[:numberAt], frameHeader+v.name)
	binary.BigEndian.PutUint32(frame[numberAt:], v.number)
	binary.BigEndian.PutUint32(frame[checksumAt:], crc32.ChecksumIEEE(frame[:checksumAt]))
	return frame
}

// talkerOf returns the name in a frame, if it is a whole one of a scripted client.
func talkerOf(frame []byte) (string, bool) {
	if len(frame) != frameSize || binary.BigEndian.Uint32(frame[checksumAt:]) != crc32.ChecksumIEEE(frame[:checksumAt]) {
		return "", false
	}
	return string(bytes.TrimRight(frame[len(frameHeader):numberAt], "\x00")), true
}

// Speak sends frames in real time, and returns how many. It stops early, with a
// *FloorError, if the floor is revoked.
func (call *Call) Speak(ctx context.Context, frames int) (int, error) {
	return call.send(ctx, frames, call.voice.frame)
}

// Play is Speak with real speech: one RTP payload in the call's Codec for each FrameTime.
func (call *Call) Play(ctx context.Context, payloads [][]byte) (int, error) {
	return call.send(ctx, len(payloads), func(i int) []byte { return payloads[i] })
}

// Codec returns the call's payload format.
func (call *Call) Codec() body.Codec { return call.leg.Peer().Codec }

// send makes up for a frame that is late. A ticker would drop the ticks that a busy
// machine misses, and the voice would fall ever further behind its timestamps.
func (call *Call) send(ctx context.Context, frames int, payload func(int) []byte) (int, error) {
	start := time.Now()
	for sent := range frames {
		var state floorState
		var duplex bool
		call.state.read(func() { state, duplex = call.floor, call.duplex })
		if state.state != hasPermission && !duplex {
			return sent, cmp.Or(state.refusal, errors.New("the client does not hold the floor"))
		}
		if err := call.leg.SendVoice(call.voice.packet(payload(sent), state.ssrc, sent == 0)); err != nil {
			return sent, cmp.Or(context.Cause(call.ctx), err)
		}
		select {
		case <-time.After(time.Until(start.Add(time.Duration(sent+1) * FrameTime))):
		case <-ctx.Done():
			return sent + 1, context.Cause(ctx)
		}
	}
	return frames, nil
}

// Reception counts what has arrived in a call.
type Reception struct {
	Frames map[string]int // whole frames of scripted clients, by the first 23 bytes of their names
	Other  int            // other RTP packets: real speech, or damaged frames
	Strays int            // packets that were dropped, since the SDP did not name their source
}

// From returns the count of a talker's frames.
func (r Reception) From(talker string) int { return r.Frames[talker[:min(len(talker), nameSize)]] }

// Heard returns what has arrived so far.
func (call *Call) Heard() Reception {
	var r Reception
	call.state.read(func() {
		r = call.reception
		r.Frames = maps.Clone(r.Frames)
	})
	return r
}

// AwaitFrames returns once that many of a talker's frames have arrived in this call.
func (call *Call) AwaitFrames(ctx context.Context, talker string, frames int) error {
	if err := call.await(ctx, func() bool { return call.reception.From(talker) >= frames }); err != nil {
		return fmt.Errorf("%d of %d frames from %s arrived: %w", call.Heard().From(talker), frames, talker, err)
	}
	return nil
}

// AwaitOther returns once that many packets of real speech have arrived in this call.
func (call *Call) AwaitOther(ctx context.Context, packets int) error {
	if err := call.await(ctx, func() bool { return call.reception.Other >= packets }); err != nil {
		return fmt.Errorf("%d of %d packets arrived: %w", call.Heard().Other, packets, err)
	}
	return nil
}

func (call *Call) hear(packet *rtp.Packet) {
	if keep := call.client.config.OnVoice; keep != nil {
		keep(packet.Clone())
	}
	call.state.update(func() {
		if talker, ok := talkerOf(packet.Payload); ok {
			call.reception.Frames[talker]++
		} else {
			call.reception.Other++
		}
	})
}

func (call *Call) stray(_, _ netip.AddrPort) { call.state.update(func() { call.reception.Strays++ }) }
