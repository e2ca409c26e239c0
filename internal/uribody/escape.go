package uribody

import (
	"html"
	"net/url"
	"regexp"
	"strings"
)

// An escaping is a way to write text within other text.
type escaping struct {
	escape   *regexp.Regexp
	unescape func(string) string // one match of escape
	encode   func(string) string
	lineEnd  string
}

var (
	percent = escaping{
		escape: regexp.MustCompile(`%[0-9a-fA-F]{2}`),
		unescape: func(s string) string {
			plain, _ := url.PathUnescape(s) // the pattern has checked it
			return plain
		},
		encode:  func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") },
		lineEnd: "\n",
	}
	entities = escaping{
		escape: regexp.MustCompile(`&#?\w+;`), unescape: html.UnescapeString, encode: html.EscapeString, lineEnd: "%",
	}
)

func (e escaping) decode(raw string) string { return e.escape.ReplaceAllStringFunc(raw, e.unescape) }

// edit applies change to the text that raw stands for. There are many ways to
// escape one text, so a line that stays is copied, and a new one is spelt as the
// author spelt the rest.
func (e escaping) edit(raw string, change func(string) string) string {
	plain := e.decode(raw)
	edited := change(plain)
	if edited == plain {
		return raw
	}
	lines, letters := e.spellings(raw)
	var b strings.Builder
	for line := range strings.SplitAfterSeq(edited, e.lineEnd) {
		if known := lines[line]; len(known) > 0 {
			b.WriteString(known[0])
			lines[line] = known[1:]
			continue
		}
		for i := range len(line) {
			spelt, known := letters[line[i:i+1]]
			if !known {
				spelt = e.encode(line[i : i+1])
			}
			b.WriteString(spelt)
		}
	}
	return b.String()
}

// spellings returns how raw writes each of its lines, in order, and each letter.
func (e escaping) spellings(raw string) (lines map[string][]string, letters map[string]string) {
	lines, letters = map[string][]string{}, map[string]string{}
	escapes := e.escape.FindAllStringIndex(raw, -1)
	for start, at := 0, 0; at < len(raw); {
		end := at + 1
		if len(escapes) > 0 && escapes[0][0] == at {
			end, escapes = escapes[0][1], escapes[1:]
		}
		letter := raw[at:end]
		if len(letter) > 1 {
			letter = e.unescape(letter)
		}
		letters[letter], at = raw[at:end], end
		if letter == e.lineEnd || end == len(raw) {
			line := e.decode(raw[start:end])
			lines[line], start = append(lines[line], raw[start:end]), end
		}
	}
	return lines, letters
}
