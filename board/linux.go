package board

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/warthog618/go-gpiocdev"
	"golang.org/x/sys/unix"
	"periph.io/x/conn/v3/gpio"
	"periph.io/x/host/v3/distro"
)

// linux is the real machine. periph's drivers for LEDs and thermal zones are not
// used: they need host.Init, and never see a device that appears after it.
type linux struct {
	root string // what sys is in
}

func (linux) identify() (model string, compatible []string) {
	if model = distro.DTModel(); model == "<unknown>" {
		model = ""
	}
	return model, distro.DTCompatible()
}

func (linux) chips() (chips []chip, unread error) {
	for _, name := range gpiocdev.Chips() {
		// Raspberry Pi OS links old chip numbers to new ones.
		if info, err := os.Lstat("/dev/" + name); err == nil && info.Mode()&os.ModeSymlink != 0 {
			continue
		}
		c, err := readChip(name)
		if err != nil {
			unread = cmp.Or(unread, fmt.Errorf("reading %s: %w", name, err))
			continue
		}
		chips = append(chips, c)
	}
	return chips, unread
}

func readChip(name string) (chip, error) {
	c, err := gpiocdev.NewChip(name)
	if err != nil {
		return chip{}, err
	}
	defer c.Close()
	lines := make([]chipLine, c.Lines())
	for offset := range lines {
		info, err := c.LineInfo(offset)
		if err != nil {
			return chip{}, err
		}
		lines[offset] = chipLine{name: info.Name, used: info.Used, holder: info.Consumer}
	}
	return chip{device: "/dev/" + name, label: c.Label, lines: lines}, nil
}

func (linux) line(device string, offset int, consumer string, debounce time.Duration) ioPin {
	return &cdevPin{PinIO: gpio.INVALID, device: device, offset: offset, consumer: consumer, debounce: debounce}
}

func (l linux) led(name string) (ioPin, error) {
	path := filepath.Join(l.root, "sys/class/leds", name, "brightness")
	if err := unix.Access(path, unix.W_OK); err != nil {
		return nil, &os.PathError{Op: "write", Path: path, Err: err}
	}
	return &sysfsLED{PinIO: gpio.INVALID, name: name, path: path}, nil
}

// celsius returns the temperature of the hottest thermal zone.
func (l linux) celsius() (float64, bool) {
	paths, _ := filepath.Glob(filepath.Join(l.root, "sys/class/thermal/thermal_zone*/temp")) // the pattern is well-formed
	var readings []int
	for _, path := range paths {
		text, _ := os.ReadFile(path) // a zone whose sensor is off has no number
		if milli, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			readings = append(readings, milli)
		}
	}
	if len(readings) == 0 {
		return 0, false
	}
	return float64(slices.Max(readings)) / 1000, true
}

// A sysfsLED is an on-board LED.
type sysfsLED struct {
	gpio.PinIO // refuses what an LED cannot do
	name, path string
}

func (l *sysfsLED) Name() string   { return l.name }
func (l *sysfsLED) String() string { return l.name }
func (*sysfsLED) Err() error       { return nil }
func (*sysfsLED) Halt() error      { return nil }

// Out relies on the kernel to cap the brightness, and to detach the LED's trigger at 0.
func (l *sysfsLED) Out(level gpio.Level) error {
	brightness := "0"
	if level == gpio.High {
		brightness = "255"
	}
	f, err := os.OpenFile(l.path, os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(brightness)
	return errors.Join(err, f.Close())
}
