package hosted_test

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

const leds = "/sys/class/leds"

// mountLEDs makes room for files in place of on-board LEDs, which only the lab's
// own mount namespace sees. A kernel with no LED driver lacks even their folder.
var mountLEDs = sync.OnceValue(func() error {
	return errors.Join(unix.Mount("tmpfs", filepath.Dir(leds), "tmpfs", 0, ""), os.Mkdir(leds, 0o700))
})

// A lamp is the file of the gateway's transmit LED.
type lamp struct {
	t    *testing.T
	path string
}

func startWithLamp(t *testing.T, overrides ...string) (*rig, lamp) {
	t.Helper()
	r := prepare(t)
	labtest.Must(t, mountLEDs())
	l := lamp{t, filepath.Join(leds, t.Name(), "brightness")}
	labtest.Must(t, os.MkdirAll(filepath.Dir(l.path), 0o700))
	labtest.Must(t, os.WriteFile(l.path, nil, 0o600))
	r.launch(append(overrides, `board = {profile = "none", transmit_led = "led:`+t.Name()+`"}`)...)
	r.AwaitReady()
	l.awaitDark()
	return r, l
}

func (l lamp) shows(brightness string) bool {
	text, _ := os.ReadFile(l.path)
	return string(text) == brightness
}

func (l lamp) awaitDark() {
	l.t.Helper()
	labtest.Await(l.t, "the transmit LED to be dark", func() bool { return l.shows("0") })
}

// awaitSteady wants it lit through 15 packets of voice, which outlast a flash.
func (l lamp) awaitSteady(c *hostedtest.Call) {
	l.t.Helper()
	labtest.Await(l.t, "the transmit LED to stay lit", func() bool {
		c.Media.RTP.Drain()
		for range 5 {
			if c.Hear(); !l.shows("255") {
				return false
			}
		}
		return true
	})
}

func TestFullDuplexCallLightsTheTransmitLED(t *testing.T) {
	r, led := startWithLamp(t, `ptt.duplex_answer = "automatic"`)
	c := r.FromCarol("private").WithoutFloor().Ring("Priv-Answer-Mode: Auto")
	c.Answered()
	c.IsOpen()
	led.awaitSteady(c)
	c.HangUp()
	led.awaitDark()
}

func TestRemotelyInitiatedCallLightsTheTransmitLEDEvenInSecret(t *testing.T) {
	r, led := startWithLamp(t, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
	r.AskedAbout(fire, hostedtest.RemoteGroup, "notify-remote-user=false")
	c := r.Called().Accept()
	c.Keyed()
	led.awaitSteady(c)
	c.HangUp()
	led.awaitDark()
}
