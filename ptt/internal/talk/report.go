package talk

import (
	"crypto/rand"
	mathrand "math/rand/v2"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"mcpttgw/internal/audio/codec"
)

const (
	reportTime = 5 * time.Second // on average (RFC 3550 6.2)
	maxSources = 8
)

// reports is RTCP (RFC 3550 6.4). They are sent while voice flows; through
// silence an empty one is the port's keep-alive.
type reports struct {
	name    string // CNAME, random as in RFC 7022
	due     time.Time
	sent    bool // we have sent voice since the last
	sources map[uint32]*source
}

// A source is a talker who has been heard of late.
type source struct {
	first, highest           uint32 // extended sequence numbers
	received                 uint32
	expectedWas, receivedWas uint32 // at the last report
	arrival                  time.Time
	timestamp                uint32
	jitter                   float64
	senderReport             uint32 // the middle of its NTP time
	senderReportAt           time.Time
}

func newReports() reports { return reports{name: rand.Text(), sources: map[uint32]*source{}} }

func (r *reports) schedule(now time.Time) {
	if r.due.IsZero() {
		r.due = now.Add(reportTime/2 + mathrand.N(reportTime))
	}
}

func (r *reports) noteSent(now time.Time) {
	r.sent = true
	r.schedule(now)
}

// noteReceived follows RFC 3550 A.1 and A.8.
func (r *reports) noteReceived(h *rtp.Header, format codec.Format, now time.Time) {
	const maxDropout = 3000
	s := r.sources[h.SSRC]
	if s == nil && len(r.sources) == maxSources {
		return
	}
	var step int16
	if s != nil {
		step = int16(h.SequenceNumber - uint16(s.highest))
	}
	if s == nil || step > maxDropout || step < -maxDropout {
		sequence := uint32(h.SequenceNumber)
		s, step = &source{first: sequence, highest: sequence, arrival: now, timestamp: h.Timestamp}, 0
		r.sources[h.SSRC] = s
	}
	s.highest += uint32(max(step, 0))
	s.received++
	if !h.Marker { // senders differ in how their clocks run between bursts
		change := float64(int32(format.Ticks(now.Sub(s.arrival)) - (h.Timestamp - s.timestamp)))
		s.jitter += (max(change, -change) - s.jitter) / 16
	}
	s.arrival, s.timestamp = now, h.Timestamp
	r.schedule(now)
}

func (r *reports) take(datagram []byte, now time.Time) {
	packets, _ := rtcp.Unmarshal(datagram) // what cannot be read is dropped
	for _, p := range packets {
		if report, ok := p.(*rtcp.SenderReport); ok && r.sources[report.SSRC] != nil {
			s := r.sources[report.SSRC]
			s.senderReport, s.senderReportAt = uint32(report.NTPTime>>16), now
		}
	}
}

// report sends one if it is due, and returns when the next is.
func (s *Session) report(now time.Time) time.Time {
	if r := &s.reports; !r.due.IsZero() && !now.Before(r.due) {
		s.rtcp.send(r.packet(&s.sender, now), now)
	}
	return s.reports.due
}

// packet returns a compound packet about the time since the last.
func (r *reports) packet(v *sender, now time.Time) []byte {
	var blocks []rtcp.ReceptionReport
	for ssrc, s := range r.sources {
		if s.received == s.receivedWas {
			delete(r.sources, ssrc)
		} else {
			blocks = append(blocks, s.block(ssrc, now))
		}
	}
	var report rtcp.Packet = &rtcp.ReceiverReport{SSRC: v.ssrc, Reports: blocks}
	if r.sent {
		const unixInNTP = 2208988800
		report = &rtcp.SenderReport{
			SSRC: v.ssrc, Reports: blocks, PacketCount: v.packets, OctetCount: v.octets,
			NTPTime: uint64(now.Unix()+unixInNTP)<<32 | uint64(now.Nanosecond())<<32/1e9,
			RTPTime: v.timestamp + v.format.Ticks(now.Sub(v.sentAt)),
		}
	}
	r.due, r.sent = time.Time{}, false
	datagram, _ := rtcp.Marshal([]rtcp.Packet{report, rtcp.NewCNAMESourceDescription(v.ssrc, r.name)}) // every field is in range
	return datagram
}

func (s *source) block(ssrc uint32, now time.Time) rtcp.ReceptionReport {
	expected := s.highest - s.first + 1
	b := rtcp.ReceptionReport{
		SSRC: ssrc, LastSequenceNumber: s.highest, Jitter: uint32(s.jitter),
		TotalLost: min(expected-min(s.received, expected), 1<<23-1),
	}
	if due, got := expected-s.expectedWas, s.received-s.receivedWas; due > got {
		b.FractionLost = uint8(uint64(due-got) << 8 / uint64(due))
	}
	if !s.senderReportAt.IsZero() {
		b.LastSenderReport, b.Delay = s.senderReport, uint32(now.Sub(s.senderReportAt).Seconds()*65536)
	}
	s.expectedWas, s.receivedWas = expected, s.received
	return b
}
