package board

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/warthog618/go-gpiocdev/uapi"
	"golang.org/x/sys/unix"
	"periph.io/x/conn/v3/gpio"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The numbers are those of struct gpio_v2_line_request in <linux/gpio.h>.
func TestRequestsAsTheKernelReadsThem(t *testing.T) {
	const input, output, rising, falling, pullUp, pullDown, noBias = 1 << 2, 1 << 3, 1 << 4, 1 << 5, 1 << 8, 1 << 9, 1 << 10
	const values, debounce = 2, 3
	type fields struct{ Flags, Attrs, ID, Value, Mask uint64 }
	for _, c := range []struct {
		config uapi.LineConfig
		want   fields
	}{
		{inputConfig(gpio.PullUp, gpio.BothEdges, 10*time.Millisecond), fields{input | rising | falling | pullUp, 1, debounce, 10_000, 1}},
		{inputConfig(gpio.PullDown, gpio.NoEdge, 0), fields{Flags: input | pullDown}},
		{inputConfig(gpio.Float, gpio.BothEdges, 0), fields{Flags: input | rising | falling | noBias}},
		{inputConfig(gpio.PullNoChange, gpio.BothEdges, 0), fields{Flags: input | rising | falling}},
		{outputConfig(gpio.Low), fields{output, 1, values, 0, 1}},
		{outputConfig(gpio.High), fields{output, 1, values, 1, 1}},
	} {
		p := &cdevPin{offset: 17, consumer: daemonConsumer}
		b, err := binary.Append(nil, binary.LittleEndian, p.request(c.config))
		must(t, err)
		u32 := func(at int) uint64 { return uint64(binary.LittleEndian.Uint32(b[at:])) }
		equal(t, 592, len(b))
		equal(t, 17, u32(0))
		equal(t, "mcpttgw\x00", string(b[256:264]))
		equal(t, c.want, fields{u32(288), u32(296), u32(320), u32(328), u32(336)})
		equal(t, 1, u32(560))
	}
}

// A pipe stands in for a line's descriptor: it polls and reads alike.
func piped(t *testing.T) (p *cdevPin, kernel *os.File) {
	t.Helper()
	var fds [2]int
	must(t, unix.Pipe2(fds[:], unix.O_CLOEXEC))
	p, kernel = &cdevPin{}, os.NewFile(uintptr(fds[1]), "")
	must(t, p.adopt(fds[0]))
	t.Cleanup(func() { _, _ = p.Halt(), kernel.Close() })
	return p, kernel
}

func TestWaitForEdge(t *testing.T) {
	p, kernel := piped(t)
	equal(t, false, p.WaitForEdge(time.Millisecond))
	must(t, binary.Write(kernel, binary.NativeEndian, make([]uapi.LineEvent, 3)))
	equal(t, true, p.WaitForEdge(forever))
	equal(t, false, p.WaitForEdge(time.Millisecond))
	must(t, p.Err())

	ended := make(chan bool)
	go func() { ended <- p.WaitForEdge(forever) }()
	must(t, p.Halt())
	equal(t, false, <-ended)
	equal(t, true, errors.Is(p.Err(), os.ErrClosed))
}

func TestFailureOfALineIsKept(t *testing.T) {
	p, kernel := piped(t)
	must(t, kernel.Close())
	equal(t, false, p.WaitForEdge(forever))
	equal(t, true, p.Err() != nil)

	p, _ = piped(t)
	p.Read()
	equal(t, true, errors.Is(p.Err(), syscall.ENOTTY))
}

func sysFile(t *testing.T, root, name, content string) string {
	t.Helper()
	path := filepath.Join(root, "sys/class", name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestOnBoardLED(t *testing.T) {
	m := linux{root: t.TempDir()}
	_, err := m.led("green:status")
	equal(t, true, errors.Is(err, fs.ErrNotExist))

	path := sysFile(t, m.root, "leds/green:status/brightness", "1\n")
	brightness := func() string {
		text, err := os.ReadFile(path)
		must(t, err)
		return string(text)
	}
	led, err := m.led("green:status")
	must(t, err)
	equal(t, "1\n", brightness())
	must(t, led.Out(gpio.High))
	equal(t, "255", brightness())
	must(t, led.Out(gpio.Low))
	equal(t, "0", brightness())
}

func TestTemperatureIsTheHottestZones(t *testing.T) {
	m := linux{root: t.TempDir()}
	_, ok := m.celsius()
	equal(t, false, ok)
	sysFile(t, m.root, "thermal/thermal_zone0/temp", "-12500\n")
	sysFile(t, m.root, "thermal/thermal_zone1/temp", "")
	sysFile(t, m.root, "thermal/thermal_zone2/temp", "-4250\n")
	celsius, _ := m.celsius()
	equal(t, -4.25, celsius)
}
