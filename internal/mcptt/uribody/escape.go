package uribody

import (
	"encoding/hex"
	"html"
	"net/url"
	"strings"
)

// An escaping is a way to write text within other text.
type escaping struct {
	mark     string                                     // begins each escape
	unescape func(raw string) (letter string, size int) // of the one that raw begins with; else the mark and 1
	encode   func(string) string
	lineEnd  string
}

var (
	percent = escaping{
		mark: "%", unescape: unescapePercent, lineEnd: "\n",
		encode: func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") },
	}
	entities = escaping{mark: "&", unescape: unescapeEntity, encode: html.EscapeString, lineEnd: "%"}
)

func unescapePercent(raw string) (letter string, size int) {
	var b [1]byte
	if len(raw) >= 3 {
		if _, err := hex.Decode(b[:], []byte(raw[1:3])); err == nil {
			return string(b[:]), 3
		}
	}
	return "%", 1
}

func unescapeEntity(raw string) (letter string, size int) {
	name := strings.TrimPrefix(raw[1:], "#")
	end := strings.IndexFunc(name, func(r rune) bool { return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z') })
	if end <= 0 || name[end] != ';' {
		return "&", 1
	}
	size = len(raw) - len(name) + end + 1
	return html.UnescapeString(raw[:size]), size
}

func (e escaping) decode(raw string) string {
	if !strings.Contains(raw, e.mark) {
		return raw
	}
	var b strings.Builder
	for at := strings.Index(raw, e.mark); at >= 0; at = strings.Index(raw, e.mark) {
		letter, size := e.unescape(raw[at:])
		b.WriteString(raw[:at])
		b.WriteString(letter)
		raw = raw[at+size:]
	}
	return b.String() + raw
}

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
			if letters[line[i]] == "" {
				letters[line[i]] = e.encode(line[i : i+1])
			}
			b.WriteString(letters[line[i]])
		}
	}
	// A mark that the author left bare may now begin an escape.
	if e.decode(b.String()) != edited {
		return e.encode(edited)
	}
	return b.String()
}

// spellings returns how raw writes each of its lines, in order, and each letter.
func (e escaping) spellings(raw string) (lines map[string][]string, letters *[256]string) {
	lines, letters = map[string][]string{}, new([256]string)
	for start, end := 0, 0; end < len(raw); {
		letter, size := raw[end:end+1], 1
		if letter == e.mark {
			letter, size = e.unescape(raw[end:])
		}
		// A bare angle bracket is not to be copied: two would enclose another URI.
		if len(letter) == 1 && raw[end] != '<' && raw[end] != '>' {
			letters[letter[0]] = raw[end : end+size]
		}
		if end += size; letter == e.lineEnd || end == len(raw) {
			line := e.decode(raw[start:end])
			lines[line], start = append(lines[line], raw[start:end]), end
		}
	}
	return lines, letters
}
