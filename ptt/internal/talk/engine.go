package talk

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/audio/codec"
	"mcpttgw/internal/audio/jitter"
)

// An Engine is the sessions that share a microphone and a speaker.
type Engine struct {
	Options
	codecs  []string
	stop    context.CancelFunc
	running sync.WaitGroup

	soundDue, eventsDue chan struct{}

	mu        sync.Mutex // guards the sessions as well
	closed    bool
	sessions  map[*Session]bool
	focus     *Session
	recording *burst         // has the microphone
	fading    *jitter.Buffer // the last words of a session that had the focus, and left it to none
	tones     []int16
	events    []delivery
	nextPair  int
}

type delivery struct {
	to *Session
	Event
}

// NewEngine returns an Engine that runs until Close.
func NewEngine(o Options) *Engine {
	ctx, stop := context.WithCancel(context.Background())
	e := &Engine{
		Options: o, stop: stop, sessions: map[*Session]bool{},
		soundDue: make(chan struct{}, 1), eventsDue: make(chan struct{}, 1),
	}
	for _, name := range o.Config.Audio.Codecs {
		if slices.Contains(codec.Available(), name) && !slices.Contains(e.codecs, name) {
			e.codecs = append(e.codecs, name)
		}
	}
	if e.codecs == nil {
		e.codecs = codec.Available()
	}
	e.nextPair = rand.N(e.pairs()) // to miss what an earlier run used last
	for _, run := range []func(context.Context){e.playOut, e.deliverEvents} {
		e.running.Go(func() { run(ctx) })
	}
	return e
}

// Close ends the sessions, and waits for every goroutine. So its caller must
// hold no lock that an event's receiver takes.
func (e *Engine) Close() {
	e.mu.Lock()
	e.closed = true
	for s := range e.sessions {
		s.close()
	}
	e.mu.Unlock()
	e.stop()
	e.running.Wait()
}

// Focus says which session is heard and has the microphone: none, for nil. The
// others still run floor control. One that loses the focus lets go of the button.
func (e *Engine) Focus(s *Session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s != nil && s.closed {
		s = nil
	}
	old := e.focus
	if e.focus = s; old != nil && old != s {
		if s == nil {
			e.fading = old.jitter
		}
		old.jitter = jitter.New()
		old.step(old.release)
	}
	e.aimMicrophone()
}

// Focus gives the Session the focus of its Engine.
func (s *Session) Focus() { s.engine.Focus(s) }

// aimMicrophone gives the microphone to the burst that should have it.
func (e *Engine) aimMicrophone() {
	s := e.focus
	var b *burst
	if s != nil && s.burst != nil && s.burst.recording {
		b = s.burst
	}
	if b == e.recording {
		return
	}
	if e.recording = b; b == nil {
		e.Sound.Stop()
		return
	}
	e.Sound.Start(func(frame audio.Frame) {
		s.do(func(time.Time) {
			if e.recording == b {
				b.keep(frame, int(e.Config.Audio.Backlog/audio.FrameTime))
			}
		})
	})
}

func (e *Engine) emit(s *Session, event Event) {
	// Only a peer's flood gets this far ahead of the receiver.
	const limit = 1024
	if len(e.events) < limit || event.Kind != EventChanged && event.Kind != EventControl {
		e.events = append(e.events, delivery{s, event})
		signal(e.eventsDue)
	}
}

func (e *Engine) deliverEvents(ctx context.Context) {
	for await(ctx, e.eventsDue) {
		for d, ok := e.nextEvent(); ok; d, ok = e.nextEvent() {
			d.to.onEvent(d.Event)
		}
	}
}

func (e *Engine) nextEvent() (d delivery, ok bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for len(e.events) > 0 {
		if d, e.events = e.events[0], e.events[1:]; !d.to.closed {
			return d, true
		}
	}
	return d, false
}

// signal wakes the goroutine that awaits a channel with room for one.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// await returns false once ctx has ended.
func await[T any](ctx context.Context, c <-chan T) bool {
	select {
	case <-c:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
