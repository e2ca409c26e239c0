package talk

import (
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/ptt/internal/participant"
)

// Speech that has waited for the floor catches up by losing its silences, and by
// going at twice its pace.
const (
	catchUp   = 2
	leadIn    = 2  // frames of silence that are kept before the first word
	farBehind = 25 // frames; past this, pauses are cut short as well
	pauseKept = 5  // frames
)

// A burst is what the user says from a press to its release.
type burst struct {
	held      bool
	recording bool
	tailEnd   time.Time // when recording stops, once it is not held
	opening   bool      // it sets up the call, and so outlasts a release before the grant
	queued    bool

	backlog []audio.Frame
	spoken  bool      // a loud frame has been sent
	pause   int       // quiet frames that have been sent since
	due     time.Time // the earliest for the next packet
}

func newBurst(opening bool) *burst { return &burst{held: true, recording: true, opening: opening} }

// keep adds a frame. Past the limit the oldest goes, so that what is sent runs on
// into what is being said.
func (b *burst) keep(frame audio.Frame, limit int) {
	b.backlog = append(b.backlog[max(0, len(b.backlog)+1-max(limit, farBehind)):], frame)
}

// next takes up to n frames for a packet.
func (b *burst) next(n int) []audio.Frame {
	for len(b.backlog) > n+leadIn && b.backlog[0].Quiet() && b.backlog[1].Quiet() && b.backlog[leadIn].Quiet() &&
		(!b.spoken || b.pause >= pauseKept && len(b.backlog) > farBehind) {
		b.backlog = b.backlog[1:]
	}
	n = min(n, len(b.backlog))
	frames := b.backlog[:n]
	b.backlog = b.backlog[n:]
	for i := range frames {
		if b.pause++; !frames[i].Quiet() {
			b.spoken, b.pause = true, 0
		}
	}
	return frames
}

// Press asks for the floor, before it returns if the call is up. Speech is kept
// from now on, and sent once the floor is granted.
func (s *Session) Press() {
	s.do(func(time.Time) {
		switch old := s.burst; {
		case old == nil:
			s.burst = newBurst(!s.connected)
		case !old.held: // the last is still going out, and this one follows it on the same floor
			s.burst = newBurst(old.opening)
			s.burst.backlog, s.burst.spoken, s.burst.due = old.backlog, old.spoken, old.due
		}
	})
}

// Release gives up the floor once what was said has gone out. Before the grant it
// withdraws the request, unless the press came before Connect.
func (s *Session) Release() { s.do(s.release) }

func (s *Session) release(now time.Time) {
	switch b := s.burst; {
	case b == nil, !b.held, s.fullDuplex():
	case b.opening || s.maySend():
		b.held, b.tailEnd = false, now.Add(s.engine.Config.Audio.Tail)
	default:
		s.burst, s.released = nil, true
	}
}

// maySend is the one gate for voice.
func (s *Session) maySend() bool {
	return !s.holding && (s.floor.State() == participant.HasPermission || s.connected && s.fullDuplex())
}

// advance brings the floor into line with the burst, and sends what may be sent.
// It returns when it is next due, if no event comes first.
func (s *Session) advance(now time.Time) (due time.Time) {
	switch {
	case s.holding: // what is said meanwhile must not go out later
		s.burst = nil
	case s.connected && s.fullDuplex():
		if s.burst == nil || !s.burst.held {
			s.burst = newBurst(false)
		}
	case s.burst != nil && s.agreed != nil && s.floor.State() == participant.HasNoPermission:
		s.act(s.floor.Press(now), now)
	}
	if b := s.burst; b != nil {
		if !b.held && b.recording {
			if b.recording = now.Before(b.tailEnd); b.recording {
				due = b.tailEnd
			}
		}
		if s.maySend() {
			due = earliest(due, s.sendBacklog(b, now))
		}
		if !b.held && !b.recording && len(b.backlog) == 0 {
			s.burst, s.released = nil, true
		}
	}
	if s.burst == nil {
		s.act(s.floor.Release(now), now)
	}
	return due
}

func (s *Session) sendBacklog(b *burst, now time.Time) (due time.Time) {
	n := s.agreed.Frames()
	ready := func() bool { return len(b.backlog) >= n || len(b.backlog) > 0 && !b.recording }
	if ready() && !now.Before(b.due) {
		s.sendVoice(b.next(n), now)
		b.due = now.Add(time.Duration(n) * audio.FrameTime / catchUp)
	}
	if ready() {
		return b.due
	}
	return time.Time{}
}
