package board

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
	"unsafe"

	"github.com/warthog618/go-gpiocdev/uapi"
	"golang.org/x/sys/unix"
	"periph.io/x/conn/v3/gpio"
)

// A cdevPin is a line of a GPIO character device, as a periph pin. Its levels are
// those on the wire.
//
// It uses gpiocdev's uapi and Go's poller. The watcher of a gpiocdev.Line would
// keep a thread for each button, and once its chip is unplugged it spins on the
// read error and tells nobody.
type cdevPin struct {
	gpio.PinIO // refuses PWM
	device     string
	offset     int
	consumer   string
	debounce   time.Duration

	file   *os.File // set by the first In or Out, before the pin is shared
	output bool
	events [16 * unsafe.Sizeof(uapi.LineEvent{})]byte // as many as the kernel keeps

	mu  sync.Mutex
	err error
}

func (p *cdevPin) Name() string   { return fmt.Sprintf("%s:%d", p.device, p.offset) }
func (p *cdevPin) String() string { return p.Name() }
func (p *cdevPin) Number() int    { return p.offset }

func inputConfig(pull gpio.Pull, edge gpio.Edge, debounce time.Duration) uapi.LineConfig {
	biases := map[gpio.Pull]uapi.LineFlag{
		gpio.PullUp: uapi.LineFlagBiasPullUp, gpio.PullDown: uapi.LineFlagBiasPullDown, gpio.Float: uapi.LineFlagBiasDisabled,
	}
	edges := map[gpio.Edge]uapi.LineFlag{
		gpio.RisingEdge: uapi.LineFlagEdgeRising, gpio.FallingEdge: uapi.LineFlagEdgeFalling, gpio.BothEdges: uapi.LineFlagEdgeBoth,
	}
	c := uapi.LineConfig{Flags: uapi.LineFlagInput | biases[pull] | edges[edge]}
	if debounce > 0 {
		c.AddAttribute(uapi.LineConfigAttribute{Attr: uapi.DebouncePeriod(debounce).Encode(), Mask: 1})
	}
	return c
}

// outputConfig carries the first level, so that the line never shows the other.
func outputConfig(level gpio.Level) uapi.LineConfig {
	c := uapi.LineConfig{Flags: uapi.LineFlagOutput}
	c.AddAttribute(uapi.LineConfigAttribute{Attr: uapi.OutputValues(bit(level)).Encode(), Mask: 1})
	return c
}

func bit(level gpio.Level) uapi.LineBitmap {
	if level == gpio.High {
		return 1
	}
	return 0
}

// In makes the kernel sample the wire anew. While it debounces in software, Read
// gets only the level that it noted at the last interrupt.
func (p *cdevPin) In(pull gpio.Pull, edge gpio.Edge) error {
	if p.file != nil && p.debounce > 0 {
		if err := p.configure(inputConfig(pull, gpio.NoEdge, 0)); err != nil {
			return err
		}
	}
	p.output = false
	return p.configure(inputConfig(pull, edge, p.debounce))
}

func (p *cdevPin) Out(level gpio.Level) error {
	if p.output {
		return p.ioctl(func(fd uintptr) error { return uapi.SetLineValues(fd, uapi.LineValues{Bits: bit(level), Mask: 1}) })
	}
	err := p.configure(outputConfig(level))
	p.output = err == nil
	return err
}

func (p *cdevPin) configure(c uapi.LineConfig) error {
	if p.file != nil {
		return p.ioctl(func(fd uintptr) error { return uapi.SetLineConfig(fd, &c) })
	}
	chip, err := os.OpenFile(p.device, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer chip.Close()
	request := p.request(c)
	if err := uapi.GetLine(chip.Fd(), &request); err != nil {
		return fmt.Errorf("requesting %s: %w", p, err)
	}
	return p.adopt(int(request.Fd))
}

func (p *cdevPin) request(c uapi.LineConfig) uapi.LineRequest {
	r := uapi.LineRequest{Lines: 1, Config: c}
	r.Offsets[0] = uint32(p.offset)
	copy(r.Consumer[:len(r.Consumer)-1], p.consumer)
	return r
}

// adopt hands fd to the poller, which takes only one that does not block.
func (p *cdevPin) adopt(fd int) error {
	if err := unix.SetNonblock(fd, true); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	p.file = os.NewFile(uintptr(fd), p.Name())
	return nil
}

func (p *cdevPin) Read() gpio.Level {
	values := uapi.LineValues{Mask: 1}
	err := p.ioctl(func(fd uintptr) error { return uapi.GetLineValues(fd, &values) })
	return err == nil && values.Get(0) == 1
}

// WaitForEdge takes every edge that is queued: an edge is only a reason to Read.
func (p *cdevPin) WaitForEdge(timeout time.Duration) bool {
	var deadline time.Time
	if timeout >= 0 {
		deadline = time.Now().Add(timeout)
	}
	err := p.file.SetReadDeadline(deadline)
	if err == nil {
		_, err = p.file.Read(p.events[:])
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		p.note(err)
	}
	return err == nil
}

func (p *cdevPin) Halt() error {
	if p.file == nil {
		return nil
	}
	p.note(os.ErrClosed)
	return p.file.Close()
}

func (p *cdevPin) Err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.err
}

func (p *cdevPin) note(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.err = cmp.Or(p.err, err)
}

// ioctl keeps the descriptor open while call runs, whatever Halt does.
func (p *cdevPin) ioctl(call func(fd uintptr) error) error {
	conn, err := p.file.SyscallConn()
	if err == nil {
		var refused error
		err = conn.Control(func(fd uintptr) { refused = call(fd) })
		err = cmp.Or(err, refused)
	}
	p.note(err)
	return err
}
