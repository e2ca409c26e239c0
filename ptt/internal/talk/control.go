package talk

import (
	"strings"
	"time"
	"unicode"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/trace"
	"mcpttgw/ptt/internal/participant"
)

var indicators = [...]floor.Indicator{
	KindNormal: floor.NormalCall, KindBroadcast: floor.BroadcastCall,
	KindImminentPeril: floor.ImminentPerilCall, KindEmergency: floor.EmergencyCall,
}

// priority returns the floor priority that a kind of call wants.
func (s *Session) priority(kind Kind) uint8 {
	switch cfg := s.engine.Config.Floor; kind {
	case KindEmergency:
		return max(cfg.Priority, cfg.EmergencyPriority)
	case KindImminentPeril:
		return max(cfg.Priority, cfg.ImminentPerilPriority)
	default:
		return cfg.Priority
	}
}

func (s *Session) setTerms() {
	terms := participant.Terms{Kind: indicators[s.kind], Priority: floor.Priority(s.priority(s.kind))}
	if s.agreed != nil {
		terms.Queueing = s.agreed.Control.Queueing
		if c := s.agreed.Control; c.Priority != 0 || c.ZeroPriority {
			terms.Priority = min(terms.Priority, floor.Priority(c.Priority))
		}
	}
	s.floor.Terms = terms
}

// Trace has the Session's control messages recorded under a Call-ID.
func (s *Session) Trace(r *trace.Recorder, callID string) {
	s.do(func(time.Time) { s.trace, s.callID = r, callID })
}

func (s *Session) sendControl(m floor.Message, now time.Time) {
	if m.SSRC = s.floorSSRC; s.agreed != nil && s.agreed.Control.FloorSSRC != 0 {
		m.SSRC = s.agreed.Control.FloorSSRC
	}
	datagram, err := m.Marshal()
	if err != nil {
		s.engine.Log.Error("A media plane control message cannot be sent.", "err", err)
		return
	}
	s.trace.Floor(s.callID, trace.Gateway, trace.Core, datagram)
	s.control.send(datagram, now)
}

func (s *Session) takeControl(datagram []byte, now time.Time) {
	messages, _ := floor.Parse(datagram) // what cannot be read is dropped
	if len(messages) > 0 {
		s.trace.Floor(s.callID, trace.Core, trace.Gateway, datagram)
	}
	for _, m := range messages {
		switch {
		case m.Type == floor.Connect, m.Type == floor.Disconnect, m.Type == floor.Acknowledgement:
			s.engine.emit(s, Event{Kind: EventControl, Control: &m})
		case s.fullDuplex():
		case s.agreed.Control.FloorSSRC != 0 && m.SSRC != s.floorSSRC:
			// A server that multiplexes means it for another call (TS 24.379 6.2.10).
			s.engine.Log.Debug("Dropping a floor message with another SSRC than mc_floor_ssrc.", "type", m.Type, "ssrc", m.SSRC)
		default:
			s.act(s.floor.Receive(m, now), now)
			if _, taken := s.floor.Talker(); m.Type == floor.Idle && !taken {
				s.receiver.until, s.receiver.idleAt = time.Time{}, now
			}
		}
	}
}

// act carries out what the participant calls for.
func (s *Session) act(a participant.Actions, now time.Time) {
	for _, m := range a.Send {
		s.sendControl(m, now)
	}
	switch b := s.burst; a.Notice {
	case participant.Nothing:
	case participant.Granted:
		s.sender.begin()
		if b != nil && b.queued {
			s.burst = newBurst(false)
		}
		if b != nil && b.held {
			s.engine.play(ToneGranted)
		}
	case participant.Enqueued:
		// The tone tells the user to wait, and until the grant the microphone would
		// pick up the talker.
		if b != nil && b.held {
			*b = burst{held: true, queued: true}
			s.engine.play(ToneQueued)
		}
		if s.floor.Position() == 0 {
			s.act(s.floor.AskPosition(now), now)
		}
	case participant.Offered:
		if b != nil {
			s.act(s.floor.Press(now), now)
		}
	case participant.Denied:
		s.fail(ToneDenied, EventDenied, a.Reason)
	case participant.Revoked:
		s.released = true
		s.fail(ToneRevoked, EventRevoked, a.Reason)
	case participant.NoAnswer:
		s.fail(ToneDenied, EventNoAnswer, "the floor control server does not answer")
	}
}

// fail drops the burst with all that it has not sent. It takes a new Press to ask again.
func (s *Session) fail(tone Tone, kind EventKind, reason string) {
	if s.burst == nil {
		return // an implicit request that nobody waits for
	}
	s.burst = nil
	talker, _ := s.floor.Talker()
	s.engine.play(tone)
	s.engine.emit(s, Event{Kind: kind, Text: reason, Talker: printable(talker)})
}

// printable keeps a peer's text from working a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, text)
}
