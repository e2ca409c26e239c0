package board

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"time"

	"periph.io/x/conn/v3/gpio"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
)

// What `gpioinfo` shows as the user of a line.
const (
	daemonConsumer   = "mcpttgw"
	selfTestConsumer = "mcpttgw-selftest"
)

// A machine is the kernel's view of the board.
type machine interface {
	identify() (model string, compatible []string)
	// chips lists the chips that can be read, and says why others cannot.
	chips() ([]chip, error)
	// line returns a pin that takes its line at the first In or Out.
	line(device string, offset int, consumer string, debounce time.Duration) ioPin
	// led returns an on-board LED, which is untouched until the first Out.
	led(name string) (ioPin, error)
	celsius() (float64, bool)
}

// An ioPin is a periph pin that can be lost. Halt gives it back to the kernel,
// and ends a WaitForEdge.
type ioPin interface {
	gpio.PinIO
	// Err says why the pin no longer works. Until it is nil, Read means nothing.
	Err() error
}

type chip struct {
	device, label string
	lines         []chipLine // by offset
}

type chipLine struct {
	name   string
	used   bool
	holder string // may be empty though it is used
}

// The codes of health.Board.
const (
	codeMissing  = "line_missing"
	codeBusy     = "line_busy"
	codeDenied   = "line_denied"
	codeFailed   = "line_failed"
	codeNoWiring = "no_wiring"
	codeHeld     = "button_held"
)

// A fault is why a line cannot be used.
type fault struct{ code, why, remedy string }

func (f *fault) state(w wire) health.State {
	return health.Board.Failed(f.code, fmt.Sprintf("%s cannot be used: %s.", w, f.why), f.remedy)
}

func faultOf(err error) *fault {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return &fault{codeDenied, err.Error(), "Run as root, or allow this user to write to /dev/gpiochip* and /sys/class/leds."}
	case errors.Is(err, syscall.EBUSY):
		return busy("")
	case errors.Is(err, syscall.ENXIO):
		return &fault{codeFailed, "the line has no interrupt", "Move the button to a line that has one."}
	case errors.Is(err, syscall.ENODEV):
		return &fault{codeMissing, "its device has gone", "Check the device's cable and power."}
	}
	return &fault{codeFailed, err.Error(), "See `dmesg`. Buttons and LEDs need Linux 5.10 or later."}
}

func busy(holder string) *fault {
	switch holder {
	case daemonConsumer:
		return &fault{codeBusy, "the mcpttgw daemon holds it", "Stop that daemon first."}
	case selfTestConsumer:
		return &fault{codeBusy, "`mcpttgw selftest` holds it", "Let the self-test end."}
	case "":
		holder = "a driver or another program"
	default:
		holder = fmt.Sprintf("%q", holder)
	}
	return &fault{codeBusy, holder + " holds it", "Stop that program, remove the driver or its overlay, or choose another line."}
}

// A wiring is the configuration as it applies to this machine.
type wiring struct {
	machine machine
	cfg     config.Board
	model   string
	profile profile
	wires   []wire
}

func newWiring(m machine, cfg config.Board) *wiring {
	model, compatible := m.identify()
	p := chooseProfile(cfg.Profile, compatible)
	return &wiring{machine: m, cfg: cfg, model: model, profile: p, wires: p.wires(cfg)}
}

var noWiring = health.Board.Failed(codeNoWiring, "No button or LED is set, and no profile gives any for this board.",
	"Name their lines under [board], set board.profile, or remove the section.")

// An address is the same however the file names a line. Two chips may share a label.
type address struct {
	device string
	offset int
}

// A location is where a wire was found.
type location struct {
	address
	name string // for people
	chipLine
	led ioPin // if it is an on-board one
}

// A survey is one look at the machine's lines.
type survey struct {
	*wiring
	chips  []chip
	unread error
	owners map[address]wire
}

func (w *wiring) survey() *survey {
	s := &survey{wiring: w, owners: map[address]wire{}}
	s.chips, s.unread = w.machine.chips()
	return s
}

// find reserves w's location for the rest of the survey. It touches no line.
func (s *survey) find(w wire) (location, *fault) {
	p, f := s.locate(w.line)
	if f != nil {
		return p, f
	}
	if owner, taken := s.owners[p.address]; taken {
		remedy := "Give each a line of its own."
		if w.byDefault {
			remedy = fmt.Sprintf(`The profile puts it there: set board.%s to another line, or to "none".`, w.role)
		}
		return p, &fault{codeBusy, "it is also the line of " + owner.key(), remedy}
	}
	s.owners[p.address] = w
	return p, nil
}

func (s *survey) locate(l config.Line) (location, *fault) {
	if l.Kind == config.LineLED {
		led, err := s.machine.led(l.Name)
		if errors.Is(err, fs.ErrNotExist) {
			return location{}, &fault{codeMissing, "there is no such LED", "Choose one that `ls /sys/class/leds` shows."}
		} else if err != nil {
			return location{}, faultOf(err)
		}
		return location{address: address{device: l.String()}, name: l.String(), led: led}, nil
	}
	l, f := s.profile.offHeader(l)
	if f != nil {
		return location{}, f
	}
	var found []location
	for _, c := range s.chips {
		for offset, line := range c.lines {
			if l.Kind == config.LineNamed && line.name == l.Name || l.Kind == config.LineOnChip && c.label == l.Name && offset == l.Number {
				found = append(found, location{address: address{c.device, offset}, name: fmt.Sprintf("%s:%d", c.label, offset), chipLine: line})
			}
		}
	}
	switch len(found) {
	case 0:
		return location{}, s.missing(l)
	case 1:
		return found[0], nil
	}
	return location{}, &fault{codeMissing, fmt.Sprintf("it could be %s on %s or %s on %s", found[0].name, found[0].device, found[1].name, found[1].device),
		"Name it in a way that fits only one line: by its chip's label and its offset, or by its name."}
}

func (s *survey) missing(l config.Line) *fault {
	var labels []string
	for _, c := range s.chips {
		labels = append(labels, c.label)
	}
	switch i := slices.Index(labels, l.Name); {
	case l.Kind == config.LineOnChip && i >= 0:
		return &fault{codeMissing, fmt.Sprintf("%s has only %d lines", l.Name, len(s.chips[i].lines)), "Offsets count from 0."}
	case s.unread != nil:
		return faultOf(s.unread)
	case len(labels) == 0:
		return &fault{codeMissing, "this machine has no GPIO chip", "Load the GPIO driver, and check that /dev/gpiochip* exists; or remove [board]."}
	case l.Kind == config.LineOnChip:
		return &fault{codeMissing, "no chip is labelled " + l.Name,
			"Check board.profile and the line. This machine has " + strings.Join(labels, ", ") + "."}
	}
	return &fault{codeMissing, "no line has that name", "Check it against `gpioinfo`."}
}

// open takes w's line: an LED dark, a button with its bias and both edges.
func (s *survey) open(w wire, consumer string) (ioPin, location, *fault) {
	p, f := s.find(w)
	if f != nil {
		return nil, p, f
	}
	if p.used {
		return nil, p, busy(p.holder)
	}
	pin := p.led
	if pin == nil {
		pin = s.machine.line(p.device, p.offset, consumer, s.cfg.Debounce)
	}
	var err error
	if w.role.isLED() {
		err = pin.Out(!w.active)
	} else {
		err = pin.In(w.pull, gpio.BothEdges)
	}
	if err != nil {
		_ = pin.Halt() // the first error is the one to tell
		return nil, p, faultOf(err)
	}
	return pin, p, nil
}

// release leaves an LED dark, since a line may keep its level once it is free.
func (w wire) release(pin ioPin) error {
	var err error
	if w.role.isLED() {
		err = pin.Out(!w.active)
	}
	return errors.Join(err, pin.Halt())
}

// Check looks for each button and LED without taking or driving any, so it may
// run beside the daemon. It returns a state for each, and none without [board].
func Check(cfg *config.Config) []health.State { return check(linux{root: "/"}, cfg.Board) }

func check(m machine, cfg config.Board) []health.State {
	if !cfg.Enabled() {
		return nil
	}
	s := newWiring(m, cfg).survey()
	if len(s.wires) == 0 {
		return []health.State{noWiring}
	}
	var states []health.State
	for _, w := range s.wires {
		switch p, f := s.find(w); {
		case f != nil:
			states = append(states, f.state(w))
		case !p.used:
			states = append(states, health.Board.Working(fmt.Sprintf("%s is at %s.", w, p.name)))
		case p.holder == daemonConsumer:
			states = append(states, health.Board.Working(fmt.Sprintf("%s is at %s, in use by the daemon.", w, p.name)))
		default:
			states = append(states, busy(p.holder).state(w))
		}
	}
	return states
}
