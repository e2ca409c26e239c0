package board

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"periph.io/x/conn/v3/gpio"

	"mcpttgw/internal/config"
)

// An installer reads the self-test's output, and acts a second after some lines.
type installer struct {
	strings.Builder
	on     map[string]func()
	acting sync.WaitGroup
}

func (i *installer) Write(p []byte) (int, error) {
	for prompt, act := range i.on {
		if strings.Contains(string(p), prompt) {
			i.acting.Go(func() {
				time.Sleep(time.Second)
				act()
			})
		}
	}
	return i.Builder.Write(p)
}

// transcript ends with the self-test's error.
func transcript(ctx context.Context, m machine, cfg config.Board, on map[string]func()) string {
	i := &installer{on: on}
	err := selfTest(ctx, m, cfg, i)
	i.acting.Wait()
	return fmt.Sprint(i.String(), "error: ", err)
}

func (m *fakeMachine) tap(offset int, level gpio.Level) {
	m.drive(offset, level, delivered)
	time.Sleep(400 * time.Millisecond)
	m.drive(offset, !level, delivered)
}

func TestSelfTestOfGoodWiring(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.press(5)
		var lit []string
		look := func() {
			var seen strings.Builder
			for offset := gpioService; offset <= gpioEmergencyLED; offset++ {
				seen.WriteString(map[bool]string{true: "#", false: "."}[m.high(offset)])
			}
			m.with(func() { lit = append(lit, seen.String()) })
		}
		text := transcript(t.Context(), m, settings(t, threeLines), map[string]func(){
			"should now be dark":       look,
			"should be lit":            look,
			"release ptt_button":       func() { m.tap(gpioPTT, gpio.Low) },
			"release emergency_button": func() { m.tap(gpioEmergency, gpio.Low) },
			"Turn the selector": func() {
				for offset := 5; offset < 7; offset++ {
					m.release(offset)
					m.press(offset + 1)
					time.Sleep(time.Second)
				}
			},
		})
		t.Log(text)
		equal(t, []string{"....", "#...", ".#..", "..#.", "...#"}, lit)
		contains(t, text, "ptt_button went low: pressed", "Good: held for 400ms", "group 1", "group 2", "group 3", "error: <nil>")
		for offset := range m.lines {
			equal(t, "", m.at(offset).holder)
		}
	})
}

func TestSelfTestHints(t *testing.T) {
	for _, c := range []struct {
		restsLow bool
		act      func(*fakeMachine)
		want     string
		passes   bool
	}{
		{want: "it stayed high for 15s. As active-low, its switch must join the line to ground", act: func(*fakeMachine) {}},
		{want: "it stayed high", act: func(m *fakeMachine) { m.drive(gpioPTT, gpio.Low, eventLost) }},
		{want: "but emergency_button (pin:13) did", act: func(m *fakeMachine) { m.tap(gpioEmergency, gpio.Low) }},
		{want: "it was not released", act: func(m *fakeMachine) { m.press(gpioPTT) }},
		{want: "its device has gone", act: (*fakeMachine).unplug},
		{want: `write ptt_button = "pin:11, active-high, pull-up"`, restsLow: true, act: func(m *fakeMachine) { m.tap(gpioPTT, gpio.High) }},
		{want: "raise board.debounce from 10ms", passes: true, act: func(m *fakeMachine) {
			m.tap(gpioPTT, gpio.Low)
			m.press(gpioPTT)
			m.release(gpioPTT)
		}},
	} {
		t.Run(c.want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := pi4()
				m.drive(gpioPTT, gpio.Level(!c.restsLow), delivered)
				text := transcript(t.Context(), m, settings(t), map[string]func(){
					"release ptt_button":       func() { c.act(m) },
					"release emergency_button": func() { m.tap(gpioEmergency, gpio.Low) },
				})
				contains(t, text, c.want)
				equal(t, c.passes, strings.HasSuffix(text, "<nil>"))
			})
		})
	}
}

func TestSelfTestOfASelectorWithALooseWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		text := transcript(t.Context(), m, settings(t, `profile = "none"`, threeLines), map[string]func(){
			"Turn the selector": func() {
				m.tap(5, gpio.Low)
				m.tap(6, gpio.Low)
			},
		})
		contains(t, text, "selector[3] (GPIO7) never moved", "1 of 3 lines failed")
	})
}

func TestSelfTestBesideTheDaemon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, cfg := pi4(), settings(t)
		start(t, m, cfg)
		contains(t, transcript(t.Context(), m, cfg, nil), "the mcpttgw daemon holds it. Stop that daemon first.", "6 of 6 lines failed")
	})
}

func TestInterruptedSelfTestLeavesLEDsDark(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		text := transcript(ctx, m, settings(t), map[string]func(){"transmit_led (pin:16) should be lit": cancel})
		contains(t, text, "error: the self-test was interrupted")
		equal(t, false, m.high(gpioTransmit) || strings.Contains(text, "FAILED"))
	})
}

func TestSelfTestWithNothingToTest(t *testing.T) {
	contains(t, transcript(t.Context(), nil, config.Board{}, nil), "no [board] section")
	contains(t, transcript(t.Context(), pi4(), settings(t, `profile = "none"`), nil), "No button or LED is set")
}
