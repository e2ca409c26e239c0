package board

import (
	"time"

	"periph.io/x/conn/v3/gpio"
)

const (
	forever time.Duration = -1 // for WaitForEdge

	// settleTime lets a pull resistor charge the cable and its filter. The level
	// before that could pass for a release, and the level after it for a press.
	settleTime = 50 * time.Millisecond
	// rereadEvery bounds how long a lost release event keeps the channel keyed,
	// and resampleEvery does so for a lost interrupt, at a greater cost.
	rereadEvery   = 100 * time.Millisecond
	resampleEvery = time.Second
	// selectorRest keeps the groups that a knob only passes from being selected.
	selectorRest = 300 * time.Millisecond
)

// A reading is the state of an input, each time that it is looked at.
type reading struct {
	active bool
	edge   bool // the line has moved since the last one, if only there and back
	first  bool
}

// watch passes on each reading of an input until its pin fails or is halted. seen
// returns how soon it wants the next, if no edge comes first.
func (w wire) watch(pin ioPin, debounce time.Duration, seen func(reading) time.Duration) error {
	for settled := time.Now().Add(settleTime + debounce); time.Now().Before(settled) && pin.Err() == nil; {
		pin.WaitForEdge(max(0, time.Until(settled)))
	}
	r, sampled := reading{first: true}, time.Now()
	for {
		r.active = pin.Read() == w.active
		if err := pin.Err(); err != nil {
			return err
		}
		r = reading{edge: pin.WaitForEdge(seen(r))}
		if r.edge {
			sampled = time.Now()
		} else if time.Since(sampled) >= resampleEvery && pin.Err() == nil {
			if err := pin.In(w.pull, gpio.BothEdges); err != nil {
				return err
			}
			sampled = time.Now()
		}
	}
}

// A button turns readings into presses and releases.
type button struct {
	hold time.Duration // before a press counts

	armed bool      // it has been seen released
	since time.Time // it has been down without a break; zero while up
	down  bool      // a press has counted
}

// step reports whether down has changed, and how soon to read again.
func (b *button) step(r reading, now time.Time) (changed bool, again time.Duration) {
	was := b.down
	switch {
	case !r.active:
		b.armed, b.since, b.down = true, time.Time{}, false
		return was, forever
	case !b.armed, b.down:
		return false, rereadEvery
	case b.since.IsZero(), r.edge:
		b.since = now
	}
	if left := b.hold - now.Sub(b.since); left > 0 {
		return false, min(left, rereadEvery)
	}
	b.down = true
	return true, rereadEvery
}

// position returns the group that a selector points at, given which of its lines
// are active. Between two positions it may point at none.
func position(active []bool, binary bool) (index int, ok bool) {
	count := 0
	for i, on := range active {
		switch {
		case on && binary:
			index |= 1 << i
		case on:
			index, count = i, count+1
		}
	}
	return index, binary || count == 1
}

// follow acts on an input for as long as it works. It calls controls itself, so
// that nothing stands between an edge and the floor request.
func (b *Board) follow(l *line, pin ioPin) error {
	debounce := b.wiring.cfg.Debounce
	if l.role == selectorLine {
		return l.watch(pin, debounce, func(r reading) time.Duration {
			b.update(func() { l.working, l.on, b.turned = true, r.active, time.Now() })
			return forever
		})
	}
	var key button
	if l.role == emergencyButton {
		key.hold = b.wiring.cfg.EmergencyHold
	}
	var last reading
	err := l.watch(pin, debounce, func(r reading) time.Duration {
		changed, again := key.step(r, time.Now())
		if changed {
			b.act(l.role, key.down)
		}
		if r.first || r.active != last.active {
			b.update(func() { l.working, l.on, l.stuck = true, r.active, !key.armed })
		}
		last = r
		return again
	})
	if key.down {
		b.act(l.role, false)
	}
	return err
}

func (b *Board) act(r role, down bool) {
	switch {
	case r == pttButton:
		b.controls.Button(down)
	case r == emergencyButton && down:
		b.controls.EmergencyButton()
	case r == nextGroupButton && down:
		b.controls.NextGroup()
	}
	b.log.Debug("A button moved.", "button", r, "down", down)
}

// followSelector selects a group once the knob rests, and returns when to look again.
func (b *Board) followSelector(selected *int) time.Time {
	cfg := b.wiring.cfg
	b.mu.Lock()
	if b.turned.IsZero() {
		b.mu.Unlock()
		return time.Time{}
	}
	if rests := b.turned.Add(selectorRest); time.Now().Before(rests) {
		b.mu.Unlock()
		return rests
	}
	b.turned = time.Time{}
	active, whole := make([]bool, len(cfg.Selector)), true
	for _, l := range b.lines {
		if l.role == selectorLine {
			active[l.index], whole = l.on, whole && l.working
		}
	}
	b.mu.Unlock()

	// With a bit missing, a binary code would name the wrong group.
	if index, ok := position(active, cfg.BinarySelector); ok && index != *selected && (whole || !cfg.BinarySelector) {
		*selected = index
		b.controls.SelectGroup(index)
	}
	return time.Time{}
}
