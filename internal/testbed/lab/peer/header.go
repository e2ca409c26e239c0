package peer

import "strings"

// longNames maps the compact header names to the full ones.
var longNames = map[string]string{
	"a": "accept-contact", "b": "referred-by", "c": "content-type", "e": "content-encoding",
	"f": "from", "i": "call-id", "k": "supported", "l": "content-length", "m": "contact",
	"o": "event", "r": "refer-to", "s": "subject", "t": "to", "v": "via", "x": "session-expires",
}

// nameOf returns the one spelling of a name, or of a whole line's name.
func nameOf(line string) string {
	name, _, _ := strings.Cut(line, ":")
	name = strings.ToLower(strings.TrimSpace(name))
	if long, compact := longNames[name]; compact {
		return long
	}
	return name
}

// split cuts value at each separator outside quotes and angle brackets.
func split(value string, separator byte) []string {
	var items []string
	var quoted, bracketed bool
	start := 0
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			items = append(items, strings.TrimSpace(value[start:i]))
			start = i + 1
		}
	}
	return append(items, strings.TrimSpace(value[start:]))
}

// Params returns the parameters of a header value, such as a Contact, as written.
func Params(value string) []string { return split(value, ';')[1:] }

// Param returns one parameter of a header value, without its quotes.
func Param(value, name string) string { return lookUp(Params(value), name) }

func lookUp(params []string, name string) string {
	for _, param := range params {
		if key, value, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return ""
}

// URI returns the URI of a header value such as a Contact or a Route.
func URI(value string) string {
	address := split(value, ';')[0]
	if open := strings.LastIndexByte(address, '<'); open >= 0 {
		return strings.TrimSuffix(address[open+1:], ">")
	}
	return address
}

// HostPort returns the host and port of a SIP URI, as written.
func HostPort(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	rest, _, _ = strings.Cut(rest[strings.LastIndexByte(rest, '@')+1:], ";")
	return rest
}
