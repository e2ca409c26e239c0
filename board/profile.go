package board

import (
	"cmp"
	"fmt"
	"slices"

	"periph.io/x/conn/v3/gpio"
	"periph.io/x/conn/v3/pin"
	"periph.io/x/host/v3/rpi"

	"mcpttgw/internal/config"
)

// A role is what a line is for. Its value is its key under [board].
type role string

const (
	pttButton       role = "ptt_button"
	emergencyButton role = "emergency_button"
	nextGroupButton role = "next_group_button"
	selectorLine    role = "selector"
	serviceLED      role = "service_led"
	transmitLED     role = "transmit_led"
	receiveLED      role = "receive_led"
	emergencyLED    role = "emergency_led"
)

func (r role) isLED() bool {
	return r == serviceLED || r == transmitLED || r == receiveLED || r == emergencyLED
}

// A profile is a kind of board, and how it is wired unless the file says otherwise.
type profile struct {
	name       string
	compatible string     // in its device tree
	header     string     // the label of the chip behind its 40-pin header
	pressed    gpio.Level // of its buttons
	wiring     map[role]config.Line
}

// piWiring leaves the UART, I²C, SPI and I²S pins to a modem and a sound card.
// Its LEDs are on pins that are pulled down from reset, so they are dark at boot.
var piWiring = map[role]config.Line{
	pttButton: headerPin(11), emergencyButton: headerPin(13),
	serviceLED: headerPin(15), transmitLED: headerPin(16), receiveLED: headerPin(18), emergencyLED: headerPin(22),
}

var profiles = []profile{
	{name: "rpi4", compatible: "brcm,bcm2711", header: "pinctrl-bcm2711", wiring: piWiring},
	{name: "rpi5", compatible: "brcm,bcm2712", header: "pinctrl-rp1", wiring: piWiring},
	// The virt machine's inputs rest low, and its line 3 is the power key.
	{name: "qemu", compatible: "linux,dummy-virt", pressed: gpio.High, wiring: map[role]config.Line{
		pttButton: pl061(1), emergencyButton: pl061(6),
		serviceLED: pl061(0), transmitLED: pl061(2), receiveLED: pl061(4), emergencyLED: pl061(5),
	}},
}

func headerPin(n int) config.Line { return config.Line{Kind: config.LineOnHeader, Number: n} }

func pl061(offset int) config.Line {
	return config.Line{Kind: config.LineOnChip, Name: "9030000.pl061", Number: offset}
}

// chooseProfile returns the named profile, or else the machine's. That of "none"
// has the machine's header, but no wiring.
func chooseProfile(name string, compatible []string) profile {
	i := slices.IndexFunc(profiles, func(p profile) bool { return p.name == name })
	if i < 0 {
		i = slices.IndexFunc(profiles, func(p profile) bool { return slices.Contains(compatible, p.compatible) })
	}
	var p profile
	if i >= 0 {
		p = profiles[i]
	}
	if i < 0 || name == "none" {
		p.name, p.wiring = "none", nil
	}
	return p
}

// header is the Raspberry Pi's, from pin 1. These are only tables of periph's
// until host.Init, which this program never calls: on a Pi it maps the GPIO and
// DMA registers from /dev/mem, and everywhere it keeps each GPIO chip open.
var header = [...]pin.Pin{
	rpi.P1_1, rpi.P1_2, rpi.P1_3, rpi.P1_4, rpi.P1_5, rpi.P1_6, rpi.P1_7, rpi.P1_8, rpi.P1_9, rpi.P1_10,
	rpi.P1_11, rpi.P1_12, rpi.P1_13, rpi.P1_14, rpi.P1_15, rpi.P1_16, rpi.P1_17, rpi.P1_18, rpi.P1_19, rpi.P1_20,
	rpi.P1_21, rpi.P1_22, rpi.P1_23, rpi.P1_24, rpi.P1_25, rpi.P1_26, rpi.P1_27, rpi.P1_28, rpi.P1_29, rpi.P1_30,
	rpi.P1_31, rpi.P1_32, rpi.P1_33, rpi.P1_34, rpi.P1_35, rpi.P1_36, rpi.P1_37, rpi.P1_38, rpi.P1_39, rpi.P1_40,
}

// offHeader turns a header pin into a chip's line, and leaves other lines alone.
func (p profile) offHeader(l config.Line) (config.Line, *fault) {
	if l.Kind != config.LineOnHeader {
		return l, nil
	}
	if p.header == "" {
		return l, &fault{codeMissing, "this board has no known header",
			"Set board.profile, or name the line as `gpioinfo` does."}
	}
	at := header[l.Number-1]
	if at.Number() < 0 {
		return l, &fault{codeMissing, fmt.Sprintf("that pin is %s, not a GPIO", at.Name()),
			fmt.Sprintf(`Choose another. If you mean GPIO%[1]d, write "%[2]s:%[1]d".`, l.Number, p.header)}
	}
	return config.Line{Kind: config.LineOnChip, Name: p.header, Number: at.Number()}, nil
}

// A wire is a line that is to be used, with every default filled in.
type wire struct {
	role      role
	index     int // among the selector's lines
	line      config.Line
	byDefault bool // the profile gave it
	active    gpio.Level
	pull      gpio.Pull
}

func (w wire) key() string {
	if w.role == selectorLine {
		return fmt.Sprintf("%s[%d]", w.role, w.index+1)
	}
	return string(w.role)
}

func (w wire) String() string { return fmt.Sprintf("%s (%s)", w.key(), w.line) }

// wires lays the file's lines over the profile's. The file's come first, so that
// a default LED is never driven against a button that the file puts on its line.
func (p profile) wires(cfg config.Board) []wire {
	var given, defaults []wire
	add := func(r role, index int, l config.Line) {
		switch usual, has := p.wiring[r]; {
		case l.Kind == config.LineOfProfile && has:
			w := p.wire(r, index, usual)
			w.byDefault = true
			defaults = append(defaults, w)
		case l.Kind != config.LineOfProfile && l.Kind != config.LineNone:
			given = append(given, p.wire(r, index, l))
		}
	}
	add(pttButton, 0, cfg.PTTButton)
	add(emergencyButton, 0, cfg.EmergencyButton)
	add(nextGroupButton, 0, cfg.NextGroupButton)
	for i, l := range cfg.Selector {
		add(selectorLine, i, l)
	}
	add(serviceLED, 0, cfg.ServiceLED)
	add(transmitLED, 0, cfg.TransmitLED)
	add(receiveLED, 0, cfg.ReceiveLED)
	add(emergencyLED, 0, cfg.EmergencyLED)
	return append(given, defaults...)
}

var pulls = map[string]gpio.Pull{
	"pull-up": gpio.PullUp, "pull-down": gpio.PullDown, "no-pull": gpio.Float, "keep-pull": gpio.PullNoChange,
}

func (p profile) wire(r role, index int, l config.Line) wire {
	w := wire{role: r, index: index, line: l, active: p.pressed || gpio.Level(r.isLED())}
	if l.Polarity != "" {
		w.active = l.Polarity == "active-high"
	}
	towardInactive := "pull-up"
	if w.active == gpio.High {
		towardInactive = "pull-down"
	}
	w.pull = pulls[cmp.Or(l.Bias, towardInactive)]
	return w
}

// level is what the wire carries while its LED is lit or its button pressed, or while not.
func (w wire) level(on bool) gpio.Level { return gpio.Level(on) == w.active }
