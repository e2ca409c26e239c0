package mcpttinfo

import (
	"regexp"
	"strings"
)

// A source is a document in its own encoding, and a copy that encoding/xml can
// scan. The copy has one byte for each code unit, so that an offset in it is
// also a position in the original. All markup is ASCII; outside UTF-8, other
// characters are only stood in for.
type source struct {
	raw   string
	scan  string
	bom   int // its length in raw
	width int // of a code unit
	low   int // which byte of a unit holds ASCII
}

var declaredEncoding = regexp.MustCompile(`^<\?xml[^>]*encoding\s*=\s*["']([^"']*)`)

const maxDeclaration = 1024 // far past any real one, and a bound on the search

func newSource(raw, charset string) source {
	s := source{raw: raw, width: 1}
	switch {
	case strings.HasPrefix(raw, "\xef\xbb\xbf"):
		s.bom, charset = 3, "utf-8"
	case strings.HasPrefix(raw, "\xff\xfe"):
		s.bom, s.width = 2, 2
	case strings.HasPrefix(raw, "\xfe\xff"):
		s.bom, s.width, s.low = 2, 2, 1
	case strings.HasPrefix(raw, "<\x00"):
		s.width = 2
	case strings.HasPrefix(raw, "\x00<"):
		s.width, s.low = 2, 1
	default:
		start := strings.TrimLeft(raw, space)
		if m := declaredEncoding.FindStringSubmatch(start[:min(len(start), maxDeclaration)]); m != nil && isUTF8(charset) {
			charset = m[1]
		}
	}
	if s.width == 1 && isUTF8(charset) {
		s.scan = raw[s.bom:]
		return s
	}
	scan := make([]byte, (len(raw)-s.bom)/s.width)
	for i := range scan {
		unit := raw[s.offset(i):s.offset(i+1)]
		if scan[i] = unit[s.low]; scan[i] >= 0x80 || s.width == 2 && unit[1-s.low] != 0 {
			scan[i] = '_'
		}
	}
	s.scan = string(scan)
	return s
}

// Scannable returns any XML body in a form that encoding/xml can read. Outside
// UTF-8, an underscore stands in for each character that is not ASCII.
func Scannable(content, charset string) string { return newSource(content, charset).scan }

func isUTF8(charset string) bool { return charset == "" || strings.EqualFold(charset, "utf-8") }

// offset turns a position in scan into one in raw.
func (s source) offset(i int) int { return s.bom + i*s.width }

// encode writes ASCII in the document's encoding.
func (s source) encode(ascii string) string {
	encoded := make([]byte, len(ascii)*s.width)
	for i := range len(ascii) {
		encoded[i*s.width+s.low] = ascii[i]
	}
	return string(encoded)
}
