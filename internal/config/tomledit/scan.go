package tomledit

import (
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// This file finds where things are, which go-toml does not tell for arrays,
// inline tables and commas. It is given only text that go-toml has accepted.

type span struct{ start, end int }

// An entry is a key with its value, or an item of an array.
type entry struct {
	span
	key   []string
	value span
	items []*entry // if the value is an array or an inline table
	comma int      // the offset of the one that follows it, or 0
}

// A section is a header and the entries below it. The top of the file is one
// with no header.
type section struct {
	header   span
	key      []string
	repeated bool
	entries  []*entry
	end      int // where the next begins
}

type layout struct {
	sections []*section
	comments []span
}

type scanner struct {
	layout
	text string
	at   int
}

func scan(text string) layout {
	s := scanner{text: text}
	current := &section{}
	for s.skip(); s.at < len(text); s.skip() {
		if text[s.at] != '[' {
			current.entries = append(current.entries, s.entry(true))
			continue
		}
		current.end = s.at
		s.sections = append(s.sections, current)
		current = s.header()
	}
	current.end = len(text)
	s.sections = append(s.sections, current)
	return s.layout
}

// skip passes white space and comments.
func (s *scanner) skip() {
	for s.at < len(s.text) {
		switch s.text[s.at] {
		case ' ', '\t', '\r', '\n':
			s.at++
		case '#':
			start := s.at
			s.until("\r\n")
			s.comments = append(s.comments, span{start, s.at})
		default:
			return
		}
	}
}

func (s *scanner) until(stops string) {
	for s.at < len(s.text) && strings.IndexByte(stops, s.text[s.at]) < 0 {
		s.at++
	}
}

func (s *scanner) take(word string) bool {
	found := strings.HasPrefix(s.text[s.at:], word)
	if found {
		s.at += len(word)
	}
	return found
}

func (s *scanner) header() *section {
	start := s.at
	s.take("[")
	repeated := s.take("[")
	key := s.key()
	s.take("]")
	s.take("]")
	return &section{header: span{start, s.at}, key: key, repeated: repeated}
}

func (s *scanner) key() (parts []string) {
	for more := true; more; more = s.take(".") {
		s.skip()
		start := s.at
		if s.quoted() {
			var decoded struct{ V string }
			_ = toml.Unmarshal([]byte("V="+s.text[start:s.at]), &decoded) // a valid key is a valid string
			parts = append(parts, decoded.V)
		} else {
			s.until(" \t.=]")
			parts = append(parts, s.text[start:s.at])
		}
		s.skip()
	}
	return parts
}

// quoted passes a string, if one begins here.
func (s *scanner) quoted() bool {
	for _, quote := range []string{`"""`, `'''`, `"`, `'`} {
		if !s.take(quote) {
			continue
		}
		for !s.take(quote) {
			if quote[0] == '"' && s.text[s.at] == '\\' {
				s.at++
			}
			s.at++
		}
		if len(quote) > 1 { // its text may end in one or two quotes
			s.take(quote[:1])
			s.take(quote[:1])
		}
		return true
	}
	return false
}

func (s *scanner) entry(keyed bool) *entry {
	e := &entry{span: span{start: s.at}}
	if keyed {
		e.key = s.key()
		s.take("=")
		s.skip()
	}
	e.value.start = s.at
	switch {
	case s.quoted():
	case s.take("["):
		e.items = s.items("]")
	case s.take("{"):
		e.items = s.items("}")
	default:
		s.until(",]}#\r\n")
		s.at = len(strings.TrimRight(s.text[:s.at], blanks))
	}
	e.end, e.value.end = s.at, s.at
	return e
}

func (s *scanner) items(closer string) (items []*entry) {
	for s.skip(); !s.take(closer); s.skip() {
		if s.take(",") {
			items[len(items)-1].comma = s.at - 1
		} else {
			items = append(items, s.entry(closer == "}"))
		}
	}
	return items
}
