package board

import (
	"io/fs"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"periph.io/x/conn/v3/gpio"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

func TestNothingIsTouchedWithoutTheSection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, nil, config.Board{}) // any use of the machine panics
		r.Show(Activity{Transmit: true})
		equal(t, status.Board{}, r.Status())
		for _, s := range r.health.States() {
			if s.Part == health.Board {
				t.Errorf("the board reports %+v", s)
			}
		}
		equal(t, nil, check(nil, config.Board{}))
	})
}

func TestProfiles(t *testing.T) {
	const pi, virt = "17 27 22 23 24 25", "1 6 0 2 4 5"
	for _, c := range []struct{ key, compatible, label, profile, offsets string }{
		{"auto", "brcm,bcm2711", "pinctrl-bcm2711", "rpi4", pi},
		{"auto", "brcm,bcm2712", "pinctrl-rp1", "rpi5", pi},
		{"auto", "linux,dummy-virt", "9030000.pl061", "qemu", virt},
		{"rpi5", "unknown", "pinctrl-rp1", "rpi5", pi},
	} {
		t.Run(c.key+" "+c.compatible, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, &fakeMachine{compatible: c.compatible, label: c.label}, settings(t, `profile = "`+c.key+`"`))
				r.expectHealth("ok")
				s := r.Status()
				var offsets []string
				for _, l := range s.Lines {
					offsets = append(offsets, strings.TrimPrefix(l.Found, c.label+":"))
				}
				equal(t, c.profile, s.Profile)
				equal(t, c.offsets, strings.Join(offsets, " "))
			})
		})
	}
}

func TestQEMUButtonIsPressedHigh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &fakeMachine{compatible: "linux,dummy-virt", label: "9030000.pl061"}
		r := start(t, m, settings(t))
		m.drive(1, gpio.High, delivered)
		r.expect("down")
	})
}

func TestEachWayToNameALine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t, `profile = "none"`, `ptt_button = "pin:40"`, `emergency_button = "GPIO6"`,
			`service_led = "led:ACT"`, `transmit_led = "pinctrl-bcm2711:12"`))
		allWork(r.health)
		m.press(21)
		equal(t, status.Board{Model: "A board", Profile: "none", Celsius: new(48.5), Service: "ready", Lines: []status.BoardLine{
			{Key: "ptt_button", Line: "pin:40", Found: "pinctrl-bcm2711:21", Active: true},
			{Key: "emergency_button", Line: "GPIO6", Found: "pinctrl-bcm2711:6"},
			{Key: "service_led", Line: "led:ACT", Found: "led:ACT", Active: true},
			{Key: "transmit_led", Line: "pinctrl-bcm2711:12", Found: "pinctrl-bcm2711:12"},
		}}, r.Status())
	})
}

func TestOutputsStartAndEndInactive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t, `receive_led = "pin:18, active-low"`))
		r.Show(Activity{Transmit: true, Receive: true})
		synctest.Wait()
		r.stop()
		equal(t, []gpio.Level{gpio.Low, gpio.High, gpio.Low}, m.at(gpioTransmit).written)
		equal(t, []gpio.Level{gpio.High, gpio.Low, gpio.High}, m.at(gpioReceive).written)
		for offset := range m.lines {
			equal(t, "", m.at(offset).holder)
		}
	})
}

func TestServiceLEDFollowsHealth(t *testing.T) {
	const pause = "............"
	failed := func(p health.Part, code string) health.State { return p.Failed(code, "", "") }
	for _, c := range []struct {
		state health.State
		want  string
	}{
		{health.Core.Working(""), "#"},
		{health.Configuration.Impaired("reload_failed", "", ""), "#"},
		{health.Registration.Pending(""), "##########.........."},
		{health.Client.Pending(""), "##########.........."},
		{failed(health.LAN, "no_interface"), "#."},
		{failed(health.Modem, "no_modem"), "##..." + pause},
		{failed(health.SIM, "no_sim"), "##..." + pause},
		{failed(health.Network, "no_coverage"), "##...##..." + pause},
		{failed(health.Uplink, "no_carrier"), "##...##..." + pause},
		{failed(health.Core, "core_unreachable"), "##...##...##..." + pause},
		{failed(health.Registration, "registration_timeout"), "##...##...##..." + pause},
		{failed(health.Calls, "calls_failing"), "##...##...##..." + pause},
		{failed(health.Registration, "registration_refused"), "##...##...##...##..." + pause},
		{failed(health.Authorisation, "authorisation_refused"), "##...##...##...##..." + pause},
		{failed(health.Audio, "no_device"), strings.Repeat("#", 28) + ".."},
	} {
		t.Run(string(c.state.Part)+" "+c.state.Code, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := pi4()
				r := start(t, m, settings(t))
				allWork(r.health)
				synctest.Wait()
				r.health.Report(c.state)
				equal(t, strings.Repeat(c.want, 3), m.film(gpioService, 3*len(c.want)))
			})
		})
	}
}

func TestTheFirstCauseIsShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, pi4(), settings(t))
		allWork(r.health)
		r.health.Report(health.Audio.Failed("no_device", "", ""))
		r.health.Report(health.Core.Failed("core_unreachable", "", ""))
		r.health.Report(health.SIM.Failed("no_sim", "", ""))
		equal(t, "no_sim", r.Status().Service)
	})
}

func TestLEDsFollowActivity(t *testing.T) {
	for _, c := range []struct {
		activity Activity
		offset   int
		want     string
	}{
		{Activity{Transmit: true, Waiting: true}, gpioTransmit, "########"},
		{Activity{Waiting: true}, gpioTransmit, "#.#.#.#."},
		{Activity{Receive: true, Ringing: true, Emergency: true}, gpioTransmit, "........"},
		{Activity{Receive: true, Ringing: true}, gpioReceive, "########"},
		{Activity{Ringing: true}, gpioReceive, "###...##"},
		{Activity{Emergency: true}, gpioEmergencyLED, "###...##"},
		{Activity{Emergency: true, Undelivered: true}, gpioEmergencyLED, "#.#.#.#."},
		{Activity{Emergency: true, Undelivered: true}, gpioTransmit, "........"},
		{Activity{Transmit: true, Ringing: true}, gpioEmergencyLED, "........"},
	} {
		t.Run("", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := pi4()
				start(t, m, settings(t)).Show(c.activity)
				equal(t, c.want, m.film(c.offset, len(c.want)))
			})
		})
	}
}

func TestIdleBoardDoesNothing(t *testing.T) {
	for _, p := range []pattern{dark, steady} {
		_, remaining := p.at(time.Hour + time.Millisecond)
		equal(t, 0, remaining)
	}
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.press(5)
		r := start(t, m, settings(t, threeLines))
		allWork(r.health)
		time.Sleep(time.Second)
		work := func() (n int) {
			for offset := range m.lines {
				n += m.at(offset).reads + len(m.at(offset).written)
			}
			m.with(func() { n += m.surveys })
			return n
		}
		before := work()
		time.Sleep(24 * time.Hour)
		equal(t, before, work())
	})
}

func TestFaultsSayWhatToDo(t *testing.T) {
	for _, c := range []struct {
		key        string
		arrange    func(*fakeMachine)
		code, text string
	}{
		{`ptt_button = "PTT"`, nil, codeMissing, "ptt_button (PTT) cannot be used: no line has that name"},
		{`ptt_button = "pin:17"`, nil, codeMissing, `is 3.3V, not a GPIO. Choose another. If you mean GPIO17, write "pinctrl-bcm2711:17"`},
		{`ptt_button = "pinctrl-bcm2711:28"`, nil, codeMissing, "has only 28 lines"},
		{`service_led = "led:PWR"`, nil, codeMissing, "ls /sys/class/leds"},
		{`profile = "rpi5"`, nil, codeMissing, "This machine has pinctrl-bcm2711"},
		{`ptt_button = "GPIO27"`, nil, codeBusy, `set board.emergency_button to another line, or to "none"`},
		{`ptt_button = "GPIO5"`, func(m *fakeMachine) { m.twin = true }, codeMissing, "twin:5 on /dev/gpiochip5"},
		{`ptt_button = "pin:11"`, func(m *fakeMachine) { m.compatible = "other" }, codeMissing, "no known header"},
		{"", func(m *fakeMachine) { m.compatible = "other" }, codeNoWiring, "set board.profile"},
		{"", func(m *fakeMachine) { m.absent = true }, codeMissing, "no GPIO chip"},
		{"", func(m *fakeMachine) { m.unread = fs.ErrPermission }, codeDenied, "Run as root"},
		{"", func(m *fakeMachine) { m.lines[gpioReceive].holder = "w1" }, codeBusy, `"w1" holds it`},
	} {
		t.Run(c.text, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m, cfg := pi4(), settings(t, c.key)
				if c.arrange != nil {
					c.arrange(m)
				}
				var found strings.Builder
				for _, s := range check(m, cfg) {
					found.WriteString(s.Code + ": " + s.Text + " " + s.Remedy + "\n")
				}
				contains(t, found.String(), c.code, c.text)
				start(t, m, cfg).expectHealth(c.code, c.text)
			})
		})
	}
}

func TestKernelsRefusalIsAFault(t *testing.T) {
	for refusal, code := range map[error]string{syscall.EBUSY: codeBusy, syscall.EACCES: codeDenied, syscall.ENXIO: codeFailed, syscall.EINVAL: codeFailed} {
		t.Run(refusal.Error(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := pi4()
				m.lines[gpioPTT].refusal = refusal
				start(t, m, settings(t)).expectHealth(code, "ptt_button")
			})
		})
	}
}

func TestDefaultLEDIsNotDrivenAgainstAButton(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t, `ptt_button = "GPIO22"`))
		time.Sleep(time.Minute)
		m.press(gpioService)
		r.expect("down")
		r.expectHealth(codeBusy, "service_led (pin:15) cannot be used: it is also the line of ptt_button")
		equal(t, nil, m.at(gpioService).written)
	})
}

func TestBusyLineIsPickedUpWhileTheOthersWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.lines[gpioTransmit].holder = "other"
		r := start(t, m, settings(t))
		allWork(r.health)
		r.Show(Activity{Transmit: true})
		m.press(gpioPTT)
		r.expect("down")
		r.expectHealth(codeBusy, "transmit_led")
		equal(t, true, health.InService(r.health.States()))

		m.with(func() { m.lines[gpioTransmit].holder = "" })
		time.Sleep(retryEvery)
		r.expectHealth("ok")
		equal(t, true, m.high(gpioTransmit))
		r.expect()
	})
}

func TestChipThatGoesAndComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t))
		r.Show(Activity{Transmit: true})
		m.press(gpioPTT)
		m.unplug()
		r.expect("down", "up")
		r.expectHealth(codeMissing, "its device has gone", "Nor can emergency_button")
		time.Sleep(time.Minute)
		r.expectHealth(codeMissing, "no GPIO chip")

		m.with(func() { m.absent = false })
		time.Sleep(retryEvery + slot)
		r.expect() // it is still held
		m.release(gpioPTT)
		m.press(gpioPTT)
		r.expect("down")
		r.expectHealth("ok")
		equal(t, []gpio.Level{gpio.Low, gpio.High, gpio.Low, gpio.High}, m.at(gpioTransmit).written)
	})
}

func TestCheckTouchesNothingAndKnowsTheDaemon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, cfg := pi4(), settings(t)
		equal(t, health.Board.Working("ptt_button (pin:11) is at pinctrl-bcm2711:17."), check(m, cfg)[0])
		for offset := range m.lines {
			if l := m.at(offset); l.pin != nil || l.written != nil {
				t.Errorf("line %d was taken", offset)
			}
		}
		start(t, m, cfg)
		states := check(m, cfg)
		equal(t, 6, len(states))
		for _, s := range states {
			equal(t, health.OK, s.Level)
			contains(t, s.Text, "in use by the daemon")
		}
	})
}
