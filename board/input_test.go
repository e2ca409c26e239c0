package board

import (
	"testing"
	"testing/synctest"
	"time"

	"periph.io/x/conn/v3/gpio"
)

func TestButtonIsPassedOnWithoutDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t, `debounce = "7ms"`))
		equal(t, 7*time.Millisecond, m.at(gpioPTT).debounce)
		began := time.Now()
		for range 3 {
			m.press(gpioPTT)
			r.expect("down")
			m.release(gpioPTT)
			r.expect("up")
		}
		equal(t, 0, time.Since(began))
	})
}

func TestPolarityAndBias(t *testing.T) {
	for _, c := range []struct {
		options string
		pressed gpio.Level
		pull    gpio.Pull
	}{
		{"", gpio.Low, gpio.PullUp},
		{", active-high", gpio.High, gpio.PullDown},
		{", active-high, pull-up", gpio.High, gpio.PullUp},
		{", no-pull", gpio.Low, gpio.Float},
		{", keep-pull, active-low", gpio.Low, gpio.PullNoChange},
	} {
		t.Run(c.options, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := pi4()
				m.drive(5, !c.pressed, delivered)
				r := start(t, m, settings(t, `ptt_button = "GPIO5`+c.options+`"`))
				equal(t, c.pull, m.at(5).pull)
				m.drive(5, c.pressed, delivered)
				r.expect("down")
			})
		})
	}
}

func TestButtonsHeldAtStartWaitForARelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.press(gpioPTT)
		m.press(gpioEmergency)
		r := start(t, m, settings(t))
		time.Sleep(time.Minute)
		r.expectHealth(codeHeld, "ptt_button (pin:11)", "selftest")
		m.release(gpioPTT)
		m.release(gpioEmergency)
		r.expect()
		r.expectHealth("ok")
		m.press(gpioPTT)
		r.expect("down")
	})
}

func TestLineThatIsStillChargingIsNoPress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.drive(5, gpio.Low, delivered)
		r := launch(t, m, settings(t, `ptt_button = "GPIO5, active-high, pull-up"`))
		time.Sleep(20 * time.Millisecond)
		m.drive(5, gpio.High, delivered)
		time.Sleep(time.Second)
		r.expect()
		r.expectHealth(codeHeld)
	})
}

func TestLostReleaseIsFound(t *testing.T) {
	for how, within := range map[mishap]time.Duration{eventLost: rereadEvery, interruptLost: resampleEvery} {
		t.Run(within.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := pi4()
				r := start(t, m, settings(t))
				m.press(gpioPTT)
				time.Sleep(10 * time.Second)
				r.expect("down")
				m.drive(gpioPTT, gpio.High, how)
				r.expect()
				time.Sleep(within)
				r.expect("up")
			})
		})
	}
}

func TestHeldButtonIsReleasedAtTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t))
		m.press(gpioPTT)
		r.stop()
		r.expect("down", "up")
	})
}

func TestEmergencyNeedsAnUnbrokenLongPress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t, `emergency_hold = "1550ms"`))
		const almost = 1549 * time.Millisecond
		m.press(gpioEmergency)
		time.Sleep(almost)
		m.release(gpioEmergency)
		m.press(gpioEmergency)
		time.Sleep(almost)
		m.press(gpioEmergency) // a break too short to be read
		time.Sleep(almost)
		r.expect()
		time.Sleep(time.Millisecond)
		r.expect("emergency")
		time.Sleep(time.Minute)
		m.release(gpioEmergency)
		r.expect()
	})
}

func TestNextGroupButton(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		r := start(t, m, settings(t, `next_group_button = "pin:29"`))
		for range 2 {
			m.press(5)
			time.Sleep(3 * time.Second)
			m.release(5)
		}
		r.expect("next", "next")
	})
}

const threeLines = `selector = ["GPIO5", "GPIO6", "GPIO7"]`

func TestSelectorCountsOnlyWhereItRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.press(5)
		r := start(t, m, settings(t, threeLines))
		time.Sleep(selectorRest)
		r.expect("group 0")

		m.release(5)
		m.press(6)
		time.Sleep(selectorRest - time.Millisecond)
		m.release(6)
		m.press(7)
		time.Sleep(selectorRest)
		r.expect("group 2")

		for _, nudge := range []func(int){m.press, m.release} { // two contacts, then the same one again
			nudge(6)
			time.Sleep(time.Second)
		}
		m.release(7)
		time.Sleep(time.Second)
		r.expect()
	})
}

func TestBinarySelectorNeedsEveryBit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := pi4()
		m.press(5)
		m.press(7)
		m.lines[7].holder = "other"
		r := start(t, m, settings(t, threeLines, `selector_code = "binary"`))
		time.Sleep(time.Second)
		r.expect()
		m.with(func() { m.lines[7].holder = "" })
		time.Sleep(retryEvery)
		r.expect("group 5")
		m.release(5)
		m.release(7)
		time.Sleep(selectorRest)
		r.expect("group 0")
	})
}
