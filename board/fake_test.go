package board

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"periph.io/x/conn/v3/gpio"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
)

// The offsets of piWiring.
const (
	gpioPTT, gpioEmergency                                   = 17, 27
	gpioService, gpioTransmit, gpioReceive, gpioEmergencyLED = 22, 23, 24, 25
)

// A fakeMachine has one chip, and an on-board LED called ACT.
type fakeMachine struct {
	compatible, label string

	mu      sync.Mutex
	absent  bool
	unread  error
	twin    bool // a second chip has the same names
	lines   [28]fakeLine
	act     fakeLine
	surveys int
}

type fakeLine struct {
	pin      *fakePin // that has it
	holder   string
	refusal  error
	driven   bool       // by a switch, and not by the bias
	wire     gpio.Level // what it is driven to
	noted    gpio.Level // by the kernel's debouncer
	pull     gpio.Pull
	debounce time.Duration
	written  []gpio.Level
	reads    int
}

func pi4() *fakeMachine { return &fakeMachine{compatible: "brcm,bcm2711", label: "pinctrl-bcm2711"} }

func (m *fakeMachine) with(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *fakeMachine) identify() (string, []string) {
	return "A board", []string{"maker,board", m.compatible}
}

func (*fakeMachine) celsius() (float64, bool) { return 48.5, true }

func (m *fakeMachine) chips() ([]chip, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.surveys++; m.absent || m.unread != nil {
		return nil, m.unread
	}
	c := chip{device: "/dev/gpiochip4", label: m.label}
	for i := range m.lines {
		holder := m.lines[i].holder
		c.lines = append(c.lines, chipLine{name: fmt.Sprint("GPIO", i), used: holder != "", holder: holder})
	}
	if m.twin {
		return []chip{c, {device: "/dev/gpiochip5", label: "twin", lines: c.lines}}, nil
	}
	return []chip{c}, nil
}

func (m *fakeMachine) line(_ string, offset int, consumer string, debounce time.Duration) ioPin {
	return &fakePin{
		PinIO: gpio.INVALID, m: m, line: &m.lines[offset], consumer: consumer, debounce: debounce,
		edges: make(chan struct{}, 1), dead: make(chan struct{}),
	}
}

func (m *fakeMachine) led(name string) (ioPin, error) {
	if name != "ACT" {
		return nil, fs.ErrNotExist
	}
	return &fakePin{PinIO: gpio.INVALID, m: m, line: &m.act, dead: make(chan struct{})}, nil
}

// A mishap is what goes wrong with an edge.
type mishap int

const (
	delivered mishap = iota
	eventLost
	interruptLost
)

func (m *fakeMachine) drive(offset int, level gpio.Level, how mishap) {
	m.with(func() {
		l := &m.lines[offset]
		l.driven, l.wire = true, level
		if how != interruptLost {
			l.noted = level
		}
		if how == delivered && l.pin != nil {
			select {
			case l.pin.edges <- struct{}{}:
			default:
			}
		}
	})
	synctest.Wait()
}

func (m *fakeMachine) press(offset int)   { m.drive(offset, gpio.Low, delivered) }
func (m *fakeMachine) release(offset int) { m.drive(offset, gpio.High, delivered) }

func (m *fakeMachine) unplug() {
	m.with(func() {
		m.absent = true
		for i := range m.lines {
			if p := m.lines[i].pin; p != nil {
				p.fail(syscall.ENODEV)
			}
		}
	})
	synctest.Wait()
}

func (m *fakeMachine) at(offset int) (l fakeLine) {
	synctest.Wait()
	m.with(func() { l = m.lines[offset] })
	return l
}

func (m *fakeMachine) high(offset int) bool {
	written := m.at(offset).written
	return len(written) > 0 && written[len(written)-1] == gpio.High
}

// film samples an LED in the middle of each of the next n slots.
func (m *fakeMachine) film(offset, n int) string {
	var seen strings.Builder
	for range n {
		time.Sleep(slot / 2)
		seen.WriteString(map[bool]string{true: "#", false: "."}[m.high(offset)])
		time.Sleep(slot / 2)
	}
	return seen.String()
}

type fakePin struct {
	gpio.PinIO
	m           *fakeMachine
	line        *fakeLine
	consumer    string
	debounce    time.Duration
	edges, dead chan struct{}
	err         error
}

func (p *fakePin) fail(err error) {
	if p.err == nil {
		p.err = err
		close(p.dead)
	}
}

func (p *fakePin) use(do func(*fakeLine)) (err error) {
	p.m.with(func() {
		if err = p.err; err == nil {
			err = p.line.refusal
		}
		if err == nil {
			p.line.pin, p.line.holder = p, p.consumer
			do(p.line)
		}
	})
	return err
}

func (p *fakePin) In(pull gpio.Pull, _ gpio.Edge) error {
	return p.use(func(l *fakeLine) {
		l.pull, l.debounce, l.noted = pull, p.debounce, pull == gpio.PullUp
		if l.driven {
			l.noted = l.wire
		}
	})
}

func (p *fakePin) Out(level gpio.Level) error {
	return p.use(func(l *fakeLine) { l.written = append(l.written, level) })
}

// Read gives Low once the pin has failed, which an active-low button must not take for a press.
func (p *fakePin) Read() (level gpio.Level) {
	_ = p.use(func(l *fakeLine) { level, l.reads = l.noted, l.reads+1 })
	return level
}

func (p *fakePin) WaitForEdge(timeout time.Duration) bool {
	var expired <-chan time.Time
	if timeout >= 0 {
		expired = time.After(timeout)
	}
	select {
	case <-p.edges:
		return true
	case <-expired:
	case <-p.dead:
	}
	return false
}

func (p *fakePin) Halt() error {
	p.m.with(func() {
		p.fail(os.ErrClosed)
		if p.line.pin == p {
			p.line.pin, p.line.holder = nil, ""
		}
	})
	return nil
}

func (p *fakePin) Err() (err error) {
	p.m.with(func() { err = p.err })
	return err
}

// settings reads the keys of a [board] section.
func settings(t *testing.T, keys ...string) config.Board {
	t.Helper()
	path := t.TempDir() + "/gw.toml"
	text := `lan.interface = "lan0"
uplink.interface = "wan0"
core = { proxy = "sip:198.51.100.10", domain = "example.org", psi = "sip:mcptt@example.org" }
identity = { public_id = "sip:gw@example.org", mcptt_id = "sip:gw@example.org", access_token = "t" }
[board]
` + strings.Join(keys, "\n")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return cfg.Board
}

// A rig is a running Board, and its Controls.
type rig struct {
	*Board
	t    *testing.T
	stop func()

	callsMu sync.Mutex
	calls   []string
}

// start runs a Board until its buttons have settled.
func start(t *testing.T, m machine, cfg config.Board) *rig {
	t.Helper()
	r := launch(t, m, cfg)
	time.Sleep(slot)
	synctest.Wait()
	return r
}

func launch(t *testing.T, m machine, cfg config.Board) *rig {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	r := &rig{t: t}
	r.Board = newBoard(Options{Config: &config.Config{Board: cfg}, Log: log, Health: health.New(log), Controls: r}, m)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- r.Run(ctx) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.stop)
	synctest.Wait()
	return r
}

func (r *rig) note(call string) {
	r.callsMu.Lock()
	defer r.callsMu.Unlock()
	r.calls = append(r.calls, call)
}

func (r *rig) Button(down bool)  { r.note(map[bool]string{true: "down", false: "up"}[down]) }
func (r *rig) EmergencyButton()  { r.note("emergency") }
func (r *rig) SelectGroup(i int) { r.note(fmt.Sprint("group ", i)) }
func (r *rig) NextGroup()        { r.note("next") }

// expect checks the calls since the last time.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	synctest.Wait()
	r.callsMu.Lock()
	defer r.callsMu.Unlock()
	equal(r.t, want, r.calls)
	r.calls = nil
}

// expectHealth checks the board's code, and words in its text and remedy.
func (r *rig) expectHealth(code string, words ...string) {
	r.t.Helper()
	synctest.Wait()
	states := r.health.States()
	i := slices.IndexFunc(states, func(s health.State) bool { return s.Part == health.Board })
	if i < 0 || states[i].Code != code {
		r.t.Fatalf("want the code %s for the board in %+v", code, states)
	}
	contains(r.t, states[i].Text+" "+states[i].Remedy, words...)
}

func allWork(m *health.Model) {
	for _, p := range []health.Part{
		health.LAN, health.Kernel, health.Modem, health.SIM, health.Network, health.Uplink, health.Core, health.Registration, health.Authorisation,
	} {
		m.Report(p.Working("It works."))
	}
}

func equal[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func contains(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("no %q in:\n%s", word, text)
		}
	}
}
