package talk

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/codec"
)

// A sender is the RTP stream that we send.
type sender struct {
	ssrc      uint32
	sequence  uint16
	timestamp uint32 // of the next packet
	sentAt    time.Time
	format    codec.Format
	encoder   *codec.Encoder // nil before a burst's first packet
	speaking  bool           // the last packet had speech, so the next has no marker
	request   amrwb.Mode     // the peer's CMR

	packets, octets uint32 // with this SSRC
	total           uint64
}

func newSender() sender {
	return sender{ssrc: newSSRC(), sequence: uint16(rand.Uint32N(1 << 15)), timestamp: rand.Uint32()}
}

func (v *sender) begin() { v.encoder = nil }

func (s *Session) sendVoice(frames []audio.Frame, now time.Time) {
	v, cfg := &s.sender, s.engine.Config.Audio
	if granted := s.floor.SSRC(); granted != 0 && granted != v.ssrc {
		v.ssrc, v.packets, v.octets = granted, 0, 0
	}
	if v.encoder == nil {
		v.format, v.encoder, v.speaking = s.agreed.Send, s.agreed.Send.NewEncoder(cfg.DTX), false
		if !v.sentAt.IsZero() { // the clock has run on between bursts
			v.timestamp += v.format.Ticks(now.Sub(v.sentAt).Truncate(audio.FrameTime))
		}
	}
	payload, speech := v.encoder.Encode(frames, min(amrwb.Mode(cfg.Mode), v.request))
	packet := rtp.Packet{Payload: payload, Header: rtp.Header{
		Version: 2, Marker: speech && !v.speaking, PayloadType: v.format.PayloadType,
		SequenceNumber: v.sequence, Timestamp: v.timestamp, SSRC: v.ssrc,
	}}
	v.timestamp += v.format.Ticks(time.Duration(len(frames)) * audio.FrameTime)
	v.sentAt, v.speaking = now, speech
	if payload == nil || !s.agreed.Sends || !s.voice.aimed() {
		v.speaking = false
		return
	}
	datagram, _ := packet.Marshal() // it fails only for extensions and padding
	s.voice.send(datagram, now)
	v.sequence++
	v.packets++
	v.octets += uint32(len(payload))
	v.total++
	s.reports.noteSent(now)
}

const (
	receivingTime = 500 * time.Millisecond // outlasts a packet, and a pause with comfort noise
	stragglerTime = 300 * time.Millisecond // in which voice may trail its Floor Idle
	earlyPackets  = 50
	earlyAge      = time.Second
)

// A receiver is what is known of the RTP that comes.
type receiver struct {
	early  []arrival // before Connect
	until  time.Time // when Receiving ends; zero if it has
	idleAt time.Time // of the latest Floor Idle
	total  uint64
}

type arrival struct {
	datagram []byte
	at       time.Time
}

func (r *receiver) expire(now time.Time) time.Time {
	if !now.Before(r.until) {
		r.until = time.Time{}
	}
	return r.until
}

func (s *Session) takeEarlyVoice(now time.Time) {
	for _, a := range s.receiver.early {
		if now.Sub(a.at) < earlyAge {
			s.takeVoice(a.datagram, now)
		}
	}
	s.receiver.early = nil
}

func (s *Session) takeVoice(datagram []byte, now time.Time) {
	r := &s.receiver
	if !s.connected {
		r.early = append(r.early[max(0, len(r.early)+1-earlyPackets):], arrival{bytes.Clone(datagram), now})
		return
	}
	var packet rtp.Packet
	if packet.Unmarshal(datagram) != nil || packet.Version != 2 || !s.agreed.Receives {
		return
	}
	i := slices.IndexFunc(s.agreed.Receive, func(f codec.Format) bool { return f.PayloadType == packet.PayloadType })
	if i < 0 {
		return
	}
	format := s.agreed.Receive[i]
	units, request, err := format.Split(packet.Payload)
	if err != nil || len(units) == 0 {
		return
	}
	r.total++
	s.reports.noteReceived(&packet.Header, format, now)
	if format.Name == codec.AMRWB && (request <= amrwb.MaxMode || request == amrwb.NoData) {
		s.sender.request = request
	}
	// The end of a burst that is over is heard, but does not count as a new one.
	if _, taken := s.floor.Talker(); taken || now.Sub(r.idleAt) > stragglerTime {
		if !s.fullDuplex() && !s.floor.Voice(now) {
			return
		}
		r.until = now.Add(receivingTime)
	}
	if s.engine.focus == s {
		s.jitter.Push(format, packet.SSRC, packet.Timestamp, units, now)
		signal(s.engine.soundDue)
	}
}
