package config

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Board is the buttons and LEDs. It is zero if the file has no [board].
type Board struct {
	Profile string // "auto", "rpi4", "rpi5", "qemu" or "none"

	PTTButton, EmergencyButton, NextGroupButton       Line
	ServiceLED, TransmitLED, ReceiveLED, EmergencyLED Line

	Selector       []Line // of a rotary switch
	BinarySelector bool   // its lines are bits, lowest first, and not one for each position

	Debounce      time.Duration
	EmergencyHold time.Duration
}

// Enabled reports whether the gateway is to touch the board at all.
func (b Board) Enabled() bool { return b.Profile != "" }

// A LineKind is a way to name a line.
type LineKind int

// The kinds.
const (
	LineOfProfile LineKind = iota // the file does not say
	LineNone                      // not wired
	LineNamed                     // Name is the line's
	LineOnChip                    // Name is the chip's label, and Number the offset
	LineOnHeader                  // Number is the pin of the 40-pin header
	LineLED                       // Name is in /sys/class/leds
)

// A Line is where a button or an LED is wired, and how.
type Line struct {
	Kind     LineKind
	Name     string
	Number   int
	Polarity string // "active-high", "active-low", or "" for the usual one
	Bias     string // "pull-up", "pull-down", "no-pull", "keep-pull", or "" to pull toward inactive
}

// String returns the line as the file names it, without its options.
func (l Line) String() string {
	switch l.Kind {
	case LineNamed:
		return l.Name
	case LineOnChip:
		return l.Name + ":" + strconv.Itoa(l.Number)
	case LineOnHeader:
		return "pin:" + strconv.Itoa(l.Number)
	case LineLED:
		return "led:" + l.Name
	default:
		return "none"
	}
}

func readBoard(t *table, b *Board) {
	taken := map[string]string{} // the key that has each line
	once := func(key string, parse func(string) (Line, error)) form[Line] {
		return text(func(s string) (Line, error) {
			l, err := parse(s)
			if err != nil || l.Kind == LineNone {
				return l, err
			}
			if other, used := taken[l.String()]; used {
				return l, remedy("names a line that "+other+" already has", "give each a line of its own")
			}
			taken[l.String()] = key
			return l, nil
		})
	}
	wired := func(field *Line, key string, parse func(string) (Line, error), marks ...mark) {
		optional(t, field, key, Line{}, once(key, parse), marks...)
	}

	optional(t, &b.Profile, "profile", "auto", oneOf("auto", "rpi4", "rpi5", "qemu", "none"), bundle)
	wired(&b.PTTButton, "ptt_button", inputLine, bundle)
	wired(&b.EmergencyButton, "emergency_button", inputLine, bundle)
	wired(&b.NextGroupButton, "next_group_button", inputLine, bundle)
	list(t, &b.Selector, "selector", once("selector", selectorLine), bundle)
	optional(t, &b.BinarySelector, "selector_code", false, trueFor("binary", oneOf("position", "binary")), bundle)
	wired(&b.ServiceLED, "service_led", outputLine, bundle)
	wired(&b.TransmitLED, "transmit_led", outputLine, bundle)
	wired(&b.ReceiveLED, "receive_led", outputLine, bundle)
	wired(&b.EmergencyLED, "emergency_led", outputLine, bundle)
	optional(t, &b.Debounce, "debounce", 10*time.Millisecond, duration(0, time.Second), bundle)
	optional(t, &b.EmergencyHold, "emergency_hold", 2*time.Second, duration(100*time.Millisecond, 30*time.Second), bundle)
	if b.BinarySelector && len(b.Selector) > 8 {
		t.fail("selector", remedy("has more than the 8 lines that a binary switch may have", `list fewer, or write selector_code = "position"`))
	}
}

func inputLine(s string) (Line, error) {
	l, err := wiredLine(s)
	if err == nil && l.Kind == LineLED {
		err = remedy("names an LED, which cannot be read", `name a GPIO line, such as "pin:11"`)
	}
	return l, err
}

func selectorLine(s string) (Line, error) {
	l, err := inputLine(s)
	if err == nil && l.Kind == LineNone {
		err = remedy("has an item that is no line", "name a line, or remove the item")
	}
	return l, err
}

func outputLine(s string) (Line, error) {
	l, err := wiredLine(s)
	if err == nil && l.Bias != "" {
		err = remedy("has "+l.Bias+", which only a button can use", "remove it")
	}
	return l, err
}

// wiredLine reads a line and its options, as in "pin:11, active-high, no-pull".
func wiredLine(s string) (Line, error) {
	words := strings.Split(s, ",")
	l, err := lineName(strings.TrimSpace(words[0]))
	if err != nil {
		return l, err
	}
	for _, word := range words[1:] {
		setting := &l.Bias
		switch word = strings.ToLower(strings.TrimSpace(word)); word {
		case "active-high", "active-low":
			setting = &l.Polarity
		case "pull-up", "pull-down", "no-pull", "keep-pull":
		default:
			return l, remedy("has the unknown option "+strconv.Quote(word), "choose from active-high, active-low, pull-up, pull-down, no-pull and keep-pull")
		}
		if *setting != "" {
			return l, remedy("has both "+*setting+" and "+word, "keep one")
		}
		*setting = word
	}
	return l, nil
}

var (
	chipNumberPattern = regexp.MustCompile(`^(/dev/)?gpiochip[0-9]+\b`)
	chipLinePattern   = regexp.MustCompile(`^(.+):([0-9]{1,5})$`)
	lostCommaPattern  = regexp.MustCompile(`(?i)(^|\s)(active-|pull-|\w+-pull)`)
)

func lineName(s string) (Line, error) {
	const forms = `write "pin:11" for a header pin, "GPIO17" for a line's name, "LABEL:17" for a chip's label and offset, or "led:ACT"`
	kind, rest, hasKind := strings.Cut(s, ":")
	kind, rest = strings.ToLower(kind), strings.TrimSpace(rest)
	switch onChip := chipLinePattern.FindStringSubmatch(s); {
	case lostCommaPattern.MatchString(s):
		return Line{}, remedy("has an option in the place of its line", `write the line, then a comma before each option: "pin:11, active-high"`)
	case strings.EqualFold(s, "none"):
		return Line{Kind: LineNone}, nil
	case strings.Trim(s, "0123456789") == "", hasKind && rest == "":
		return Line{}, remedy("does not say which line it means", forms)
	case hasKind && kind == "pin":
		n, err := strconv.Atoi(rest)
		if err != nil || n < 1 || n > 40 {
			return Line{}, remedy("is not a pin of the header", `write "pin:1" to "pin:40"`)
		}
		return Line{Kind: LineOnHeader, Number: n}, nil
	case hasKind && kind == "led":
		if strings.Contains(rest, "/") || strings.Trim(rest, ".") == "" {
			return Line{}, remedy("is not the name of an LED", "write one that `ls /sys/class/leds` shows")
		}
		return Line{Kind: LineLED, Name: rest}, nil
	case hasKind && kind == "name":
		return Line{Kind: LineNamed, Name: rest}, nil
	case chipNumberPattern.MatchString(s):
		return Line{}, remedy("names a chip by its number, which changes with the kernel", "write the label that `gpiodetect` shows in brackets, as in \"pinctrl-bcm2711:17\"")
	case onChip != nil:
		offset, err := strconv.Atoi(onChip[2])
		return Line{Kind: LineOnChip, Name: onChip[1], Number: offset}, err
	case hasKind:
		return Line{}, remedy("is not a line", forms)
	}
	return Line{Kind: LineNamed, Name: s}, nil
}
