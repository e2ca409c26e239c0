package config

import (
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A form turns a raw value into a typed one, or says how to fix it.
type form[T any] func(*node) (T, error)

// text is the form of a string that parse understands. Parse gets it trimmed,
// never empty, and free of control characters.
func text[T any](parse func(string) (T, error)) form[T] {
	return func(n *node) (value T, err error) {
		if n.kind != unstable.String {
			return value, errNotText
		}
		s := strings.TrimSpace(n.text)
		if err := checkText(s); err != nil {
			return value, err
		}
		return parse(s)
	}
}

var errNotText = remedy("is not text", "write one value, in double quotes")

func checkText(s string) error {
	switch {
	case s == "":
		return remedy("is empty", "give it a value, or remove the key")
	case strings.ContainsRune(s, unicode.ReplacementChar):
		return remedy("holds a character that is not UTF-8", "save the file as UTF-8")
	case strings.ContainsFunc(s, unicode.IsControl):
		return remedy("holds a line break or control character", "remove it")
	}
	return nil
}

func boolean(n *node) (bool, error) {
	if n.kind != unstable.Bool {
		return false, remedy("is neither true nor false", "write one of them, without quotes")
	}
	return n.text == "true", nil
}

func integer(least, most int) form[int] {
	return func(n *node) (int, error) {
		value, err := strconv.ParseInt(n.text, 0, 0)
		if n.kind != unstable.Integer || err != nil || int(value) < least || int(value) > most {
			return 0, remedy(fmt.Sprintf("is not a whole number from %d to %d", least, most), "write one, without quotes")
		}
		return int(value), nil
	}
}

// octet is integer for a field of one byte.
func octet(least, most uint8) form[uint8] {
	return func(n *node) (uint8, error) {
		value, err := integer(int(least), int(most))(n)
		return uint8(value), err
	}
}

func duration(least, most time.Duration) form[time.Duration] {
	return func(n *node) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(n.text), "")))
		if n.kind != unstable.String || err != nil {
			return 0, remedy("is not a duration", `write a number and its unit in quotes, such as "500ms", "20s", "10m" or "1h"`)
		}
		if d < least || d > most {
			return 0, remedy("is out of range", fmt.Sprintf("choose from %s to %s", least, strings.TrimSuffix(most.String(), "0m0s")))
		}
		return d, nil
	}
}

// oneOf is the form of an enumeration, in any letter case.
func oneOf[T ~string](choices ...T) form[T] {
	return text(func(s string) (T, error) {
		var quoted []string
		for _, choice := range choices {
			if strings.EqualFold(s, string(choice)) {
				return choice, nil
			}
			quoted = append(quoted, strconv.Quote(string(choice)))
		}
		return "", remedy("is not one of the choices", "write "+strings.Join(quoted, " or "))
	})
}

// trueFor is the form of a flag that is written as one of two words.
func trueFor(word string, words form[string]) form[bool] {
	return func(n *node) (bool, error) {
		chosen, err := words(n)
		return chosen == word, err
	}
}

func logLevel(n *node) (level slog.Level, err error) {
	name, err := oneOf("debug", "info", "warn", "error")(n)
	if err == nil {
		err = level.UnmarshalText([]byte(name))
	}
	return level, err
}

// device is the form of a microphone or speaker.
func (s *source) device(value string) (string, error) {
	kind, name, _ := strings.Cut(value, ":")
	switch {
	case name == "":
	case strings.EqualFold(kind, "alsa"):
		return "alsa:" + name, nil
	case strings.EqualFold(kind, "file"):
		path, err := s.path(name)
		return "file:" + path, err
	}
	return "", remedy("names neither a sound card nor a file", `write "alsa:hw:1,0" or "file:voice.wav"`)
}
