package config

import (
	"strings"
	"testing"
	"time"
)

func TestBoardIsOffWithoutItsSection(t *testing.T) {
	equal(t, Board{}, loadText(t, base).Board)
	equal(t, Board{Profile: "auto", Debounce: 10 * time.Millisecond, EmergencyHold: 2 * time.Second}, loadText(t, base+"[board]\n").Board)
}

func TestEveryBoardKeyReachesItsField(t *testing.T) {
	equal(t, Board{
		Profile:         "rpi5",
		PTTButton:       Line{Kind: LineOnHeader, Number: 11, Polarity: "active-high", Bias: "no-pull"},
		EmergencyButton: Line{Kind: LineNamed, Name: "Red button"},
		NextGroupButton: Line{Kind: LineNamed, Name: "J1:3"},
		Selector:        []Line{{Kind: LineNamed, Name: "GPIO5"}, {Kind: LineOnChip, Name: "1-0020", Number: 0}},
		BinarySelector:  true,
		ServiceLED:      Line{Kind: LineLED, Name: "mmc0::", Polarity: "active-low"},
		TransmitLED:     Line{Kind: LineOnChip, Name: "INT34C6:00", Number: 23},
		ReceiveLED:      Line{Kind: LineNone},
		EmergencyLED:    Line{Kind: LineNone},
		EmergencyHold:   time.Second,
	}, loadText(t, base+`[board]
profile = "RPi5"
ptt_button = "Pin: 11 ,no-pull, Active-High"
emergency_button = "Red button"
next_group_button = "name:J1:3"
selector = ["GPIO5", "1-0020:0"]
selector_code = "binary"
service_led = "led:mmc0::, active-low"
transmit_led = "INT34C6:00:23"
receive_led = "none"
emergency_led = "None"
debounce = "0s"
emergency_hold = "1s"
`).Board)
}

func TestBadBoardLines(t *testing.T) {
	for keys, want := range map[string]string{
		`ptt_button = 17`:                               "board.ptt_button: is not text",
		`ptt_button = "17"`:                             "does not say which line",
		`ptt_button = "led:"`:                           "does not say which line",
		`ptt_button = "pin:41"`:                         "is not a pin of the header",
		`ptt_button = "gpiochip0:17"`:                   "changes with the kernel",
		`ptt_button = "/dev/gpiochip0 17"`:              "changes with the kernel",
		`ptt_button = "pinctrl-rp1:-1"`:                 "is not a line",
		`ptt_button = "led:ACT"`:                        "cannot be read",
		`ptt_button = "GPIO17 active-high"`:             "a comma before each option",
		`ptt_button = "GPIO17, inverted"`:               `unknown option "inverted"`,
		`ptt_button = "GPIO17, pull-up, pull-down"`:     "has both pull-up and pull-down",
		`service_led = "GPIO17, pull-up"`:               "only a button can use",
		`service_led = "led:../../x"`:                   "is not the name of an LED",
		`selector = ["GPIO5", "none"]`:                  "an item that is no line",
		"ptt_button = 'pin:11'\nreceive_led = 'pin:11'": "board.receive_led: names a line that ptt_button already has",

		"selector_code = 'binary'\nselector = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h', 'i']": "more than the 8 lines",
	} {
		if _, err := inMemory(base+"[board]\n"+keys, nil).load(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", keys, want, err)
		}
	}
}
