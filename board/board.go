// Package board works the buttons and LEDs of the machine that the gateway runs on.
package board

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

// retryEvery is how often lines that cannot be used are looked for.
const retryEvery = 2 * time.Second

// Controls is what the buttons work. Its methods may be called at the same time,
// and may block briefly.
type Controls interface {
	// Button tells of the PTT button. Each press is followed by a release, even if
	// the line is lost or Run ends. A button held from the start is not a press.
	Button(down bool)
	// EmergencyButton is called once for each long press.
	EmergencyButton()
	// SelectGroup tells where the selector rests, from 0: at start, and when it is turned.
	SelectGroup(index int)
	NextGroup()
}

// Activity is what the hosted client is doing.
type Activity struct {
	Transmit, Receive bool
	Waiting           bool // for the floor or a call, or in the queue
	Emergency         bool
	Ringing           bool
	Undelivered       bool // the user's own emergency has not reached the server
}

// Options are what a Board needs.
type Options struct {
	Config   *config.Config
	Log      *slog.Logger
	Health   *health.Model
	Controls Controls // if nil, only the LEDs are used
}

// A Board is the buttons and LEDs. Without [board] it does nothing.
type Board struct {
	log      *slog.Logger
	health   *health.Model
	controls Controls
	wiring   *wiring // nil without [board]
	lines    []*line
	wake     chan struct{}
	watchers sync.WaitGroup

	mu       sync.Mutex // never held across a call to a pin or to controls
	activity Activity
	turned   time.Time // when the selector last moved; zero once that is dealt with
}

// A line is a wire and its present state.
type line struct {
	wire

	// Run's own.
	pin     ioPin // nil while it cannot be used
	address address
	fault   *fault
	pattern pattern
	began   time.Time // of the pattern

	lineState // under Board.mu
}

type lineState struct {
	found   string // the name of its location
	working bool   // an input is so once it has been read
	on      bool   // pressed, or lit
	stuck   bool   // pressed since it was opened
	lost    error  // why its watcher ended
}

// New returns a Board that has not yet touched a line.
func New(opt Options) *Board { return newBoard(opt, linux{root: "/"}) }

func newBoard(opt Options, m machine) *Board {
	b := &Board{log: opt.Log, health: opt.Health, controls: opt.Controls, wake: make(chan struct{}, 1)}
	if !opt.Config.Board.Enabled() {
		return b
	}
	b.wiring = newWiring(m, opt.Config.Board)
	for _, w := range b.wiring.wires {
		if w.role.isLED() || b.controls != nil {
			b.lines = append(b.lines, &line{wire: w})
		}
	}
	return b
}

// Show sets what the LEDs tell of the hosted client. It never blocks.
func (b *Board) Show(a Activity) { b.update(func() { b.activity = a }) }

// update changes what is under the lock, and has Run look at it.
func (b *Board) update(change func()) {
	b.mu.Lock()
	change()
	b.mu.Unlock()
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

func (b *Board) stateOf(l *line) lineState {
	b.mu.Lock()
	defer b.mu.Unlock()
	return l.lineState
}

// Run works the board until ctx ends, and leaves the LEDs dark. A line that
// cannot be used is a health fault, and never an error.
func (b *Board) Run(ctx context.Context) error {
	if b.wiring == nil {
		<-ctx.Done()
		return nil
	}
	defer b.close()
	timer := time.NewTimer(0)
	defer timer.Stop()
	selected := -1
	b.openLines()
	var retry time.Time
	for {
		changed := b.health.Changed()
		if !retry.IsZero() && !time.Now().Before(retry) {
			retry = time.Time{}
			b.openLines()
		}
		next := earliest(b.light(), b.followSelector(&selected))
		if faulty := b.review(); faulty && retry.IsZero() {
			retry = time.Now().Add(retryEvery)
		}
		timer.Stop()
		if next = earliest(next, retry); !next.IsZero() {
			timer.Reset(time.Until(next))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-changed:
		case <-b.wake:
		case <-timer.C:
		}
	}
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (b *Board) openLines() {
	s := b.wiring.survey()
	for _, l := range b.lines {
		// An LED that went with its chip is noticed only when it is written.
		if l.pin != nil && l.role.isLED() {
			b.set(l, b.stateOf(l).on)
		}
		if l.pin != nil {
			s.owners[l.address] = l.wire
		}
	}
	for _, l := range b.lines {
		if l.pin != nil {
			continue
		}
		pin, p, f := s.open(l.wire, daemonConsumer)
		if f != nil {
			l.fault = f
			continue
		}
		l.pin, l.address, l.fault, l.pattern = pin, p.address, nil, ""
		b.update(func() { l.lineState = lineState{found: p.name, working: l.role.isLED()} })
		if !l.role.isLED() {
			b.watchers.Go(func() {
				err := b.follow(l, pin)
				b.update(func() { l.lost, l.working, l.on = err, false, false })
			})
		}
	}
}

func (b *Board) release(l *line) {
	if err := l.release(l.pin); err != nil {
		b.log.Debug("A line was not released cleanly.", "line", l.key(), "error", err)
	}
	l.pin = nil
}

func (b *Board) drop(l *line, cause error) {
	b.release(l)
	l.fault = faultOf(cause)
	b.update(func() { l.lineState = lineState{} })
}

func (b *Board) close() {
	for _, l := range b.lines {
		if l.pin != nil {
			b.release(l)
		}
	}
	b.watchers.Wait()
}

// review drops the inputs that were lost, and reports the board's health.
func (b *Board) review() (faulty bool) {
	var faults, warnings []health.State
	settling := false
	for _, l := range b.lines {
		state := b.stateOf(l)
		if state.lost != nil {
			b.drop(l, state.lost)
		}
		switch {
		case l.fault != nil:
			faults = append(faults, l.fault.state(l.wire))
		case !state.working:
			settling = true
		case state.stuck:
			warnings = append(warnings, health.Board.Impaired(codeHeld,
				fmt.Sprintf("%s has been down from the start, and is ignored until it is released.", l.wire),
				"If nobody holds it, check its wiring and polarity with `mcpttgw selftest`."))
		}
	}
	switch {
	case len(b.wiring.wires) == 0:
		b.health.Report(noWiring)
	case len(faults) > 0:
		b.health.Report(b.summary(faults[0]))
	case settling:
		b.health.Report(health.Board.Pending("Reading the buttons."))
	case len(warnings) > 0:
		b.health.Report(warnings[0])
	default:
		b.health.Report(health.Board.Working(fmt.Sprintf("Every button and LED is in use, with the profile %s.", b.wiring.profile.name)))
	}
	return len(faults) > 0
}

// summary adds to the first fault the keys of the other lines that have one.
func (b *Board) summary(first health.State) health.State {
	var keys []string
	for _, l := range b.lines {
		if l.fault != nil {
			keys = append(keys, l.key())
		}
	}
	if len(keys) > 1 {
		first.Text += " Nor can " + strings.Join(keys[1:], ", ") + "."
	}
	return first
}

// Status describes the board. It is zero without [board].
func (b *Board) Status() status.Board {
	if b.wiring == nil {
		return status.Board{}
	}
	s := status.Board{Model: b.wiring.model, Profile: b.wiring.profile.name, Service: string(serviceOf(b.health.States()))}
	if celsius, ok := b.wiring.machine.celsius(); ok {
		s.Celsius = &celsius
	}
	for _, l := range b.lines {
		state := b.stateOf(l)
		s.Lines = append(s.Lines, status.BoardLine{Key: l.key(), Line: l.line.String(), Found: state.found, Active: state.on})
	}
	return s
}
