package sipmsg

import (
	"slices"
	"strings"
	"unicode"
)

// Split cuts s at each sep that is outside quotes and angle brackets. The
// pieces are trimmed, and empty ones left out.
func Split(s string, sep byte) []string {
	var pieces []string
	for s != "" {
		end := indexBare(s, sep)
		if end < 0 {
			end = len(s)
		}
		if piece := trim(s[:end]); piece != "" {
			pieces = append(pieces, piece)
		}
		s = s[min(end+1, len(s)):]
	}
	return pieces
}

// indexBare finds the first c outside quotes and angle brackets.
func indexBare(s string, c byte) int {
	quoted, bracketed := false, false
	for i := 0; i < len(s); i++ {
		switch {
		case quoted && s[i] == '\\':
			i++
		case quoted:
			quoted = s[i] != '"'
		case bracketed:
			bracketed = s[i] != '>'
		case s[i] == c:
			return i
		default:
			quoted, bracketed = s[i] == '"', s[i] == '<'
		}
	}
	return -1
}

// Params are the parameters of a URI or a header value, each as it was
// written, without its semicolon.
type Params []string

// CutParams separates a value from the parameters that follow it.
func CutParams(s string) (value string, params Params) {
	if i := indexBare(s, ';'); i >= 0 {
		return trim(s[:i]), Split(s[i+1:], ';')
	}
	return trim(s), nil
}

// DigestParams returns the parameters of a digest challenge or of digest credentials
// (22.4), or nil for another scheme. Any white space may follow the scheme.
func DigestParams(value string) Params {
	gap := strings.IndexAny(value, " \t")
	if gap < 0 || !strings.EqualFold(value[:gap], "Digest") {
		return nil
	}
	return Split(value[gap:], ',')
}

// Text returns the value of a parameter, or "".
func (p Params) Text(name string) string {
	value, _ := p.Get(name)
	return value
}

// Get returns the value of a parameter, without its quotes.
func (p Params) Get(name string) (string, bool) {
	for _, param := range p {
		if key, value, _ := strings.Cut(param, "="); strings.EqualFold(trim(key), name) {
			return Unquote(trim(value)), true
		}
	}
	return "", false
}

// Without returns p less the named parameters.
func (p Params) Without(names ...string) Params {
	return slices.DeleteFunc(slices.Clone(p), func(param string) bool {
		key, _, _ := strings.Cut(param, "=")
		return slices.Contains(names, strings.ToLower(trim(key)))
	})
}

// With returns p with one parameter set.
func (p Params) With(name, value string) Params {
	return append(p.Without(name), name+"="+value)
}

func (p Params) String() string {
	if len(p) == 0 {
		return ""
	}
	return ";" + strings.Join(p, ";")
}

// Quote makes any text a quoted string that cannot end its header.
func Quote(text string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			b.WriteByte('\\')
		case unicode.IsControl(r):
			r = ' '
		}
		b.WriteRune(r)
	}
	b.WriteByte('"')
	return b.String()
}

// Unquote returns the text of a quoted string, and anything else as it is.
func Unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	var b strings.Builder
	for i := 1; i < len(s)-1; i++ {
		if s[i] == '\\' && i < len(s)-2 {
			i++
		}
		b.WriteByte(s[i])
	}
	return b.String()
}

func trim(s string) string { return strings.Trim(s, " \t") }

func isToken(s string) bool {
	for _, c := range []byte(s) {
		alphanumeric := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9'
		if !alphanumeric && strings.IndexByte("-.!%*_+`'~", c) < 0 {
			return false
		}
	}
	return s != ""
}
