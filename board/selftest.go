package board

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"periph.io/x/conn/v3/gpio"

	"mcpttgw/internal/config"
)

const (
	litFor   = 2 * time.Second  // each LED
	patience = 15 * time.Second // for each move that the installer is asked for
)

// SelfTest lights each LED in turn, then asks for each button, and tells out what
// it sees. It makes no call. It fails if a line cannot be used or a button does
// not act as configured; only the installer can judge the LEDs.
func SelfTest(ctx context.Context, cfg *config.Config, out io.Writer) error {
	return selfTest(ctx, linux{root: "/"}, cfg.Board, out)
}

type tester struct {
	*wiring
	out      io.Writer
	probes   []*probe
	moves    chan move
	failures int
}

// A probe is a line under test.
type probe struct {
	wire
	pin    ioPin
	on     bool
	onRest bool // it was on before anything was asked for
	lost   bool
}

type move struct {
	probe *probe
	on    bool
	err   error
}

func selfTest(ctx context.Context, m machine, cfg config.Board, out io.Writer) error {
	if !cfg.Enabled() {
		return errors.New("the configuration has no [board] section, so there is no wiring to test")
	}
	t := &tester{wiring: newWiring(m, cfg), out: out, moves: make(chan move)}
	if len(t.wires) == 0 {
		return errors.New(noWiring.Text + " " + noWiring.Remedy)
	}
	t.open()
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer t.close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var leds, buttons, selector []*probe
	for _, p := range t.probes {
		switch {
		case p.role.isLED():
			leds = append(leds, p)
			continue
		case p.role == selectorLine:
			selector = append(selector, p)
		default:
			buttons = append(buttons, p)
		}
		watchers.Go(func() { t.watch(ctx, p) })
	}
	t.pause(ctx, 2*(settleTime+cfg.Debounce))
	for _, p := range t.probes {
		p.onRest = p.on
	}
	t.testLEDs(ctx, leds)
	for _, p := range buttons {
		t.testButton(ctx, p)
	}
	t.testSelector(ctx, selector)

	switch {
	case ctx.Err() != nil:
		return errors.New("the self-test was interrupted")
	case t.failures > 0:
		return fmt.Errorf("%d of %d lines failed the self-test", t.failures, len(t.wires))
	}
	t.say("\nNo fault was found. The LEDs are right if each lit alone, in its turn.")
	return nil
}

func (t *tester) say(format string, args ...any) {
	_, _ = fmt.Fprintf(t.out, format+"\n", args...) // the result is also in the exit status
}

func (t *tester) fail(format string, args ...any) {
	t.failures++
	t.say("  FAILED: "+format, args...)
}

func (t *tester) open() {
	if t.model != "" {
		t.say("Board: %s", t.model)
	}
	t.say("Profile: %s\n", t.profile.name)
	s := t.survey()
	for _, w := range t.wires {
		pin, p, f := s.open(w, selfTestConsumer)
		if f != nil {
			t.fail("%s %s", f.state(w).Text, f.remedy)
			continue
		}
		t.say("  %s is at %s, %s.", w, p.name, polarity(w.active))
		t.probes = append(t.probes, &probe{wire: w, pin: pin})
	}
}

func (t *tester) close() {
	for _, p := range t.probes {
		if err := p.release(p.pin); err != nil && !p.lost {
			t.say("%s was not released cleanly: %v.", p.wire, err)
		}
	}
}

func polarity(active gpio.Level) string {
	if active == gpio.High {
		return "active-high"
	}
	return "active-low"
}

// watch waits only for edges, so that a line whose interrupt is dead fails.
func (t *tester) watch(ctx context.Context, p *probe) {
	send := func(m move) {
		select {
		case t.moves <- m:
		case <-ctx.Done():
		}
	}
	send(move{probe: p, err: p.watch(p.pin, t.cfg.Debounce, func(r reading) time.Duration {
		send(move{probe: p, on: r.active})
		return forever
	})})
}

// next returns the next input to change, or nil if none does by the deadline.
func (t *tester) next(ctx context.Context, deadline time.Time) *probe {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-timer.C:
			return nil
		case m := <-t.moves:
			if m.err != nil {
				t.lose(m.probe, m.err)
			} else if m.on != m.probe.on {
				m.probe.on = m.on
				return m.probe
			}
		}
	}
}

func (t *tester) lose(p *probe, err error) {
	f := faultOf(err)
	p.lost = true
	t.fail("%s %s", f.state(p.wire).Text, f.remedy)
}

func (t *tester) pause(ctx context.Context, d time.Duration) {
	for deadline := time.Now().Add(d); t.next(ctx, deadline) != nil; {
		continue
	}
}

func (t *tester) testLEDs(ctx context.Context, leds []*probe) {
	if len(leds) == 0 || ctx.Err() != nil {
		return
	}
	t.say("\nEvery LED should now be dark. Watch them.")
	t.pause(ctx, litFor)
	for _, p := range leds {
		if ctx.Err() != nil {
			return
		}
		t.say("  %s should be lit, and no other.", p.wire)
		err := p.pin.Out(p.level(true))
		if err == nil {
			t.pause(ctx, litFor)
			err = p.pin.Out(p.level(false))
		}
		if err != nil {
			t.lose(p, err)
		}
	}
	t.say("An LED that was dark only in its turn has the wrong polarity: add or remove active-low.")
	t.say("One that never lit is the wrong way round, or on another pin.")
}

func (t *tester) testButton(ctx context.Context, p *probe) {
	if p.lost || ctx.Err() != nil {
		return
	}
	t.say("\nPress and release %s.", p.wire)
	if p.onRest {
		t.say("  It read as pressed before you were asked.")
	}
	var other *probe
	var times []time.Time
	for deadline := time.Now().Add(patience); len(times) < 2 || p.on != p.onRest; {
		moved := t.next(ctx, deadline)
		if moved == nil {
			break
		}
		t.say("  %s went %s: %s.", moved.key(), levelName(moved.level(moved.on)), pressedName(moved.on))
		if moved == p {
			times = append(times, time.Now())
		} else {
			other = moved
		}
	}
	switch {
	case p.lost || ctx.Err() != nil:
	case len(times) == 0 && other != nil:
		t.fail("it did not move, but %s did. Swap their wires, or their lines under [board].", other.wire)
	case len(times) == 0:
		t.fail("it stayed %s for %s. As %s, its switch must join the line to %s. Check the pin, the wire and the pull resistor.",
			levelName(p.level(p.on)), patience, polarity(p.active), rail(p.active))
	case p.onRest:
		t.fail(`it rests %s, which counts as pressed. Unless you held it from the start, write %s = "%s, %s%s".`,
			levelName(p.active), p.role, p.line, polarity(!p.active), biasOption(p.pull))
	case p.on:
		t.fail("it was not released. If you let go, the line floats: give it a pull resistor toward %s.", rail(!p.active))
	default:
		t.say("  Good: held for %s.", times[len(times)-1].Sub(times[len(times)-2]).Round(time.Millisecond))
		t.countBounces(ctx, p)
	}
}

func (t *tester) countBounces(ctx context.Context, p *probe) {
	bounces := 0
	deadline := time.Now().Add(selectorRest)
	for moved := t.next(ctx, deadline); moved != nil; moved = t.next(ctx, deadline) {
		if moved == p {
			bounces++
		}
	}
	if bounces > 0 {
		t.say("  It then moved %d more times. Unless you pressed again, raise board.debounce from %s.", bounces, t.cfg.Debounce)
	}
}

func (t *tester) testSelector(ctx context.Context, lines []*probe) {
	if len(lines) == 0 || ctx.Err() != nil {
		return
	}
	t.say("\nTurn the selector through every position.")
	t.sayPosition(lines)
	still := slices.Clone(lines)
	for len(still) > 0 {
		moved := t.next(ctx, time.Now().Add(patience))
		if moved == nil {
			break
		}
		// Lines change one by one, so the position is told once they rest.
		for ; moved != nil; moved = t.next(ctx, time.Now().Add(selectorRest)) {
			still = slices.DeleteFunc(still, func(p *probe) bool { return p == moved })
		}
		t.sayPosition(lines)
	}
	if ctx.Err() != nil {
		return
	}
	active := t.selectorLevels(lines)
	_, points := position(active, t.cfg.BinarySelector)
	for _, p := range lines {
		switch {
		case p.lost:
		case slices.Contains(still, p):
			t.fail("%s never moved. The selector's common contact must go to %s.", p.wire, rail(p.active))
		case !points && p.on:
			t.fail(`%s is active along with another. Write %s on each line, or selector_code = "binary" for a coded switch.`, p.wire, polarity(!p.active))
		}
	}
}

func (t *tester) selectorLevels(lines []*probe) []bool {
	active := make([]bool, len(t.cfg.Selector))
	for _, p := range lines {
		active[p.index] = p.on
	}
	return active
}

func (t *tester) sayPosition(lines []*probe) {
	if index, ok := position(t.selectorLevels(lines), t.cfg.BinarySelector); ok {
		t.say("  It points at group %d.", index+1)
	} else {
		t.say("  It points at no one group.")
	}
}

func levelName(l gpio.Level) string {
	if l == gpio.High {
		return "high"
	}
	return "low"
}

func rail(l gpio.Level) string {
	if l == gpio.High {
		return "3.3 V"
	}
	return "ground"
}

func pressedName(on bool) string {
	if on {
		return "pressed"
	}
	return "released"
}

// biasOption spells out the bias under which a line moved, since it would
// otherwise turn round with the polarity.
func biasOption(pull gpio.Pull) string {
	for name, p := range pulls {
		if p == pull {
			return ", " + name
		}
	}
	return ""
}
