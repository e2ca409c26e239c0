package talk

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"mcpttgw/internal/audio/amrwb"
	"mcpttgw/internal/audio/jitter"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/trace"
	"mcpttgw/ptt/internal/negotiate"
	"mcpttgw/ptt/internal/participant"
)

// A Session is the media of one call. Each event changes its fields under the
// Engine's lock, and settle then does whatever has become due.
type Session struct {
	engine  *Engine
	onEvent func(Event)
	trace   *trace.Recorder
	callID  string
	timer   *time.Timer

	voice, rtcp, control *port
	floorSSRC            uint32
	strayed              bool
	icePassword          string

	negotiator *negotiate.Negotiator
	agreed     *negotiate.Agreement // nil until the peer's SDP has come
	implicit   participant.Implicit // for Connect to act on
	kind       Kind
	holding    bool // our latest offer has put the call on hold
	connected  bool
	closed     bool

	floor    *participant.Machine
	burst    *burst
	released bool // EventBurstOver is owed
	sender   sender
	receiver receiver
	jitter   *jitter.Buffer
	reports  reports
	shown    State
}

// Open takes the ports for a call, on an interface and one of its addresses.
func (e *Engine) Open(ifindex int, addr netip.Addr, onEvent func(Event)) (*Session, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, errors.New("the hosted client is shutting down")
	}
	if e.Listen == nil {
		return nil, errors.New("the hosted client has been given no way to open ports")
	}
	pair, err := e.allocate(ifindex, addr, 2)
	if err != nil {
		return nil, fmt.Errorf("opening the voice ports: %w", err)
	}
	single, err := e.allocate(ifindex, addr, 1)
	if err != nil {
		closePorts(pair)
		return nil, fmt.Errorf("opening the floor control port: %w", err)
	}
	s := &Session{
		engine: e, onEvent: onEvent, voice: pair[0], rtcp: pair[1], control: single[0], floorSSRC: newSSRC(),
		floor: participant.New(e.Config.Floor), sender: newSender(), jitter: jitter.New(), reports: newReports(),
	}
	local := e.local(addr)
	local.VoicePort, local.ControlPort, local.ID, local.FloorSSRC = s.voice.number, s.control.number, rand.Uint32(), s.floorSSRC
	s.negotiator = negotiate.New(local)
	s.timer = time.AfterFunc(math.MaxInt64, func() { s.do(func(time.Time) {}) })
	s.shown = s.state()
	e.sessions[s] = true
	return s, nil
}

func (e *Engine) local(addr netip.Addr) negotiate.Local {
	return negotiate.Local{
		Addr: addr, Codecs: e.codecs, OctetAlign: e.Config.Audio.OctetAlign, Queueing: e.Config.Floor.Queueing, MediaLines: e.Config.Limits.MediaLines,
	}
}

// Check says what a new Session at an address would make of an offer, and takes no port.
func (e *Engine) Check(addr netip.Addr, offer string) (fullDuplex bool, err error) {
	_, agreed, err := negotiate.New(e.local(addr)).Answer(offer)
	return err == nil && !agreed.Floor(), err
}

// newSSRC avoids 0, and numbers that a peer's signed parser would refuse.
func newSSRC() uint32 { return 1 + rand.Uint32N(math.MaxInt32) }

// do runs an event under the lock, unless the session is closed.
func (s *Session) do(event func(now time.Time)) {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	s.step(event)
}

func (s *Session) step(event func(now time.Time)) {
	if !s.closed {
		now := time.Now()
		event(now)
		s.settle(now)
	}
}

// settle does what is due, and sets the session's one timer for what is next.
func (s *Session) settle(now time.Time) {
	s.act(s.floor.Expire(now), now)
	burstDue := s.advance(now)
	s.engine.aimMicrophone()
	next := earliest(burstDue, s.floor.Deadline(), s.receiver.expire(now), s.report(now), s.keepAlive(now))
	if next.IsZero() {
		s.timer.Stop()
	} else {
		s.timer.Reset(time.Until(next))
	}
	if state := s.state(); state != s.shown {
		s.shown = state
		s.engine.emit(s, Event{Kind: EventChanged, Talker: state.Talker})
	}
	if s.released && s.burst == nil && s.floor.State() != participant.PendingRelease {
		s.released = false
		s.engine.emit(s, Event{Kind: EventBurstOver})
	}
}

// earliest ignores zero times.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// keepAlive holds open the way in through the network's NAT, and returns when it
// is next due. A port's first goes at once, or a listener would hear nothing.
func (s *Session) keepAlive(now time.Time) (next time.Time) {
	for _, p := range []*port{s.voice, s.rtcp, s.control} {
		if !p.aimed() || p.lastSent.IsZero() && !s.connected {
			continue
		}
		if now.Sub(p.lastSent) >= s.engine.Config.Media.KeepAlive {
			var datagram []byte
			if p == s.rtcp {
				datagram = s.reports.packet(&s.sender, now)
			}
			p.send(datagram, now)
		}
		next = earliest(next, p.lastSent.Add(s.engine.Config.Media.KeepAlive))
	}
	return next
}

// Offer returns an SDP offer (TS 24.379 6.2.1), for an INVITE or a re-INVITE.
func (s *Session) Offer(t Terms) (offer string) {
	s.do(func(time.Time) {
		s.holding = t.Hold
		s.negotiator.Hold(t.Hold)
		priority := max(s.priority(s.kind), s.priority(t.Upgrade))
		offer = s.negotiator.Offer(negotiate.Control{ImplicitRequest: t.ImplicitRequest, NoFloor: t.NoFloor, Priority: priority})
		if t.ImplicitRequest {
			s.floor.Upgrade()
		}
	})
	return offer
}

// OfferOneFormat leaves only the best speech format in later offers, and reports
// whether there were others.
func (s *Session) OfferOneFormat() (changed bool) {
	s.do(func(time.Time) { changed = s.negotiator.OfferOneFormat() })
	return changed
}

// Refer returns the offer by which a REFER asks for the floor (TS 24.379 6.4). It
// gets no answer: from Connect on, the request is pending.
func (s *Session) Refer() string {
	offer := s.Offer(Terms{ImplicitRequest: true})
	s.do(func(time.Time) { s.implicit = participant.Implicit{Accepted: true} })
	return offer
}

var errClosed = errors.New("the call's media is closed")

// Accept takes the answer to the latest Offer.
func (s *Session) Accept(answer string) error {
	err := errClosed
	s.do(func(now time.Time) {
		var a *negotiate.Agreement
		if a, err = s.negotiator.Accept(answer); err != nil {
			return
		}
		s.agree(a)
		implicit := participant.Implicit{Accepted: a.Control.ImplicitRequest, Granted: a.Control.Granted, SSRC: a.Control.SSRC}
		if s.connected {
			s.act(s.floor.Upgraded(implicit, now), now)
		} else {
			s.implicit = implicit
		}
	})
	return err
}

// Answer returns the SDP answer to an offer (6.2.2). An error changes nothing.
func (s *Session) Answer(offer string) (answer string, err error) {
	err = errClosed
	s.do(func(time.Time) {
		var a *negotiate.Agreement
		if answer, a, err = s.negotiator.Answer(offer); err == nil {
			s.agree(a)
		}
	})
	return answer, err
}

func (s *Session) agree(a *negotiate.Agreement) {
	if s.agreed == nil {
		// What has overtaken the answer has waited in the sockets.
		s.engine.running.Go(func() { s.read(s.voice, s.takeVoice) })
		s.engine.running.Go(func() { s.read(s.rtcp, s.reports.take) })
		s.engine.running.Go(func() { s.read(s.control, s.takeControl) })
	} else if !s.agreed.Floor() && a.Floor() {
		s.burst = nil // the open microphone's
	}
	if s.agreed == nil || s.agreed.Send != a.Send {
		s.sender.encoder, s.sender.request = nil, amrwb.MaxMode
	}
	s.agreed, s.voice.peer, s.rtcp.peer, s.control.peer = a, a.Voice, a.RTCP, a.Channel
	s.setTerms()
}

// FullDuplex reports whether the SDP has settled on a call with no floor control,
// whose microphone is open from Connect on.
func (s *Session) FullDuplex() bool {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	return s.fullDuplex()
}

func (s *Session) fullDuplex() bool { return s.agreed != nil && !s.agreed.Floor() }

// Connect says that the call is up.
func (s *Session) Connect() {
	s.do(func(now time.Time) {
		if s.connected {
			return
		}
		s.connected, s.implicit.Wanted = true, s.burst != nil
		s.act(s.floor.Start(s.implicit, now), now)
		s.implicit = participant.Implicit{}
		s.takeEarlyVoice(now)
	})
}

// SetKind says what kind of call it is, or has become. It bears on the next Offer.
func (s *Session) SetKind(k Kind) {
	s.do(func(time.Time) {
		s.kind = k
		s.setTerms()
	})
}

// Idle ends a call of a pre-established session, and keeps the ports for the next.
func (s *Session) Idle() {
	s.do(func(time.Time) {
		s.floor.Ending()
		s.floor.Ended()
		s.connected, s.burst, s.released, s.implicit = false, nil, false, participant.Implicit{}
		s.receiver.early, s.receiver.until, s.holding = nil, time.Time{}, false
	})
}

// SendControl sends an MCPC message on the floor control port.
func (s *Session) SendControl(m floor.Message) { s.do(func(now time.Time) { s.sendControl(m, now) }) }

// Close frees the ports. An event that is already on its way may still come.
func (s *Session) Close() {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	s.close()
}

func (s *Session) close() {
	if s.closed {
		return
	}
	e := s.engine
	s.closed, s.connected, s.burst, s.receiver.until = true, false, nil, time.Time{}
	s.floor.Ending()
	s.floor.Ended()
	s.timer.Stop()
	closePorts([]*port{s.voice, s.rtcp, s.control})
	delete(e.sessions, s)
	if e.focus == s {
		// The call's end may overtake its last words.
		e.focus, e.fading = nil, s.jitter
		e.aimMicrophone()
	}
}

// State returns what the session is doing.
func (s *Session) State() State {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	state := s.state()
	state.PacketsUp, state.PacketsDown = s.sender.total, s.receiver.total
	return state
}

// state leaves out the counters.
func (s *Session) state() State {
	talker, taken := s.floor.Talker()
	state := State{
		Floor: "idle", Talker: printable(talker), Transmitting: s.maySend() && s.burst != nil,
		Receiving: !s.receiver.until.IsZero(), QueuePosition: s.floor.Position(), Port: s.voice.number,
	}
	if s.agreed != nil {
		state.Codec = s.agreed.Send.Name
	}
	switch at := s.floor.State(); {
	case at == participant.HasPermission, state.Transmitting:
		state.Floor = "talking"
	case at == participant.Queued:
		state.Floor = "queued"
	case at == participant.PendingRequest, s.burst != nil && !s.fullDuplex():
		state.Floor = "requesting"
	case at == participant.PendingRelease:
		state.Floor = "releasing"
	case taken:
		state.Floor = "listening"
	}
	return state
}
