package tomledit

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\ufeff"

// A coding is how an editor saved a file.
type coding struct {
	wide encoding.Encoding // UTF-16; nil if the bytes are taken as they are
	mark string
}

// decode returns a file's text, without its byte-order mark. Bytes of a legacy
// code page stay in it as they are.
func decode(data []byte) (c coding, text string, err error) {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		c.wide = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		c.wide = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	text = string(data)
	if c.wide != nil {
		if text, err = c.wide.NewDecoder().String(text); err != nil || !bytes.Equal(c.encode(text), data) {
			return c, "", errors.New("its UTF-16 is damaged; save it again, as UTF-8")
		}
	}
	text, marked := strings.CutPrefix(text, byteOrderMark)
	if marked {
		c.mark = byteOrderMark
	}
	return c, text, nil
}

func (c coding) encode(text string) []byte {
	data := []byte(c.mark + text)
	if c.wide != nil {
		data, _ = c.wide.NewEncoder().Bytes(data) // UTF-16 has every character
	}
	return data
}

// legible returns text as a TOML parser takes it, with every offset unchanged.
func legible(text string) string {
	out := []byte(text)
	for i, r := range text {
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)):
			out[i] = '?'
		case r == '\r' && !strings.HasPrefix(text[i:], "\r\n"):
			out[i] = '\n'
		}
	}
	return string(out)
}

// lineEnding returns the first line end of text.
func lineEnding(text string) string {
	switch i := strings.IndexAny(text, "\r\n"); {
	case i < 0:
		return "\n"
	case strings.HasPrefix(text[i:], "\r\n"):
		return "\r\n"
	default:
		return text[i : i+1]
	}
}
