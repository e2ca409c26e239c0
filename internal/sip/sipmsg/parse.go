package sipmsg

import (
	"bufio"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// An Error is a fault in a message, and the status that answers it.
type Error struct {
	Status int
	Why    string // quotes nothing of the message, which may hold a secret

	// Unread is how much of the message is still to come on its stream, or Lost.
	Unread int64
}

// Lost says that the next message on a stream cannot be found.
const Lost = -1

func (e *Error) Error() string { return e.Why }

func malformed(why string) *Error { return &Error{Status: 400, Why: why} }

func tooLarge(limit int) *Error {
	return &Error{Status: 513, Why: fmt.Sprintf("the message is over %d bytes (limits.message_bytes)", limit)}
}

// Parse reads the message in a datagram. Its error is an *Error, and comes with
// as much of the message as could be read, which may be enough to answer it.
func Parse(datagram string, limit int) (*Message, error) {
	m, body, fault := parseHead(strings.TrimLeft(datagram, "\r\n"))
	length, known, lengthFault := m.contentLength()
	switch {
	case len(datagram) > limit:
		return m, tooLarge(limit)
	case fault != nil:
		return m, fault
	case lengthFault != nil:
		return m, lengthFault
	case length > int64(len(body)):
		return m, malformed("the body is shorter than Content-Length")
	case known:
		body = body[:length]
	}
	m.Body = body
	return m, m.check()
}

// Read reads the message that a stream is at the start of. An *Error is as for
// Parse; any other error is the stream's.
func Read(r *bufio.Reader, limit int) (*Message, error) {
	head, err := readHead(r, limit)
	if err != nil {
		return nil, err
	}
	m, _, fault := parseHead(head)
	length, _, lengthFault := m.contentLength()
	switch {
	case len(head) > limit:
		fault, length = tooLarge(limit), Lost
	case lengthFault != nil:
		fault, length = lengthFault, Lost
	case !m.IsRequest() && m.Status == 0:
		length = Lost
	case int64(len(head))+length > int64(limit):
		fault = tooLarge(limit)
	}
	if fault != nil {
		fault.Unread = length
		return m, fault
	}
	// The body grows as it arrives: a header alone must not reserve the limit.
	var body strings.Builder
	for left := int(length); left > 0; left = int(length) - body.Len() {
		chunk, err := r.Peek(min(left, r.Size()))
		if err != nil {
			return nil, err
		}
		body.Write(chunk)
		_, _ = r.Discard(len(chunk)) // cannot fail after Peek
	}
	m.Body = body.String()
	return m, m.check()
}

// readHead reads up to the empty line, or until it has more than limit.
func readHead(r *bufio.Reader, limit int) (string, error) {
	var head strings.Builder
	for atStart := true; head.Len() <= limit; {
		line, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return "", err
		}
		head.Write(line)
		if atStart && (string(line) == "\r\n" || string(line) == "\n") {
			break
		}
		atStart = err == nil
	}
	return head.String(), nil
}

// parseHead reads the start line and every header that it can. It reports the
// first fault, and returns what follows the empty line.
func parseHead(text string) (m *Message, rest string, fault *Error) {
	m = &Message{fields: make([]field, 0, 12)}
	line, rest, _ := cutLine(text)
	fault = m.parseStartLine(line)
	for {
		var whole bool
		line, rest, whole = cutHeader(rest)
		var lineFault *Error
		switch name, value, ok := strings.Cut(line, ":"); {
		case line == "" && whole:
			return m, rest, fault
		case !whole:
			lineFault = malformed("no empty line ends the headers")
		case line[0] == ' ' || line[0] == '\t': // it would continue a header that is put before it
			lineFault = malformed("the first header begins with white space")
		case !ok || !isToken(trim(name)):
			lineFault = malformed("a header has no name and colon")
		default:
			lineFault = m.addField(trim(name), value, line)
		}
		if fault == nil {
			fault = lineFault
		}
		if !whole {
			return m, "", fault
		}
	}
}

func (m *Message) addField(name, value, raw string) *Error {
	if strings.Contains(value, "\n") {
		if strings.Count(raw, "\n") != strings.Count(raw, "\r\n") {
			raw = ""
		}
		value = unfolder.Replace(value)
	}
	// Some readers end a line at a lone CR, and would find a header after it.
	if strings.Contains(value, "\r") {
		return malformed("a header holds a lone carriage return")
	}
	if len(m.fields) == cap(m.fields) { // append would copy thousands of headers many times over
		m.fields = slices.Grow(m.fields, 2*len(m.fields))
	}
	m.fields = append(m.fields, field{name: longName(name), value: trim(value), raw: raw})
	return nil
}

var unfolder = strings.NewReplacer("\r\n", "", "\n", "")

// cutLine takes a line ended by CRLF or, from a lax peer, by LF.
func cutLine(text string) (line, rest string, whole bool) {
	line, rest, whole = strings.Cut(text, "\n")
	return strings.TrimSuffix(line, "\r"), rest, whole
}

// cutHeader takes a line and those that continue it (7.3.1).
func cutHeader(text string) (header, rest string, whole bool) {
	header, rest, whole = cutLine(text)
	for header != "" && rest != "" && (rest[0] == ' ' || rest[0] == '\t') {
		start := len(text) - len(rest)
		var more string
		more, rest, whole = cutLine(rest)
		header = text[:start+len(more)]
	}
	return header, rest, whole
}

func (m *Message) parseStartLine(line string) *Error {
	first, rest, _ := strings.Cut(line, " ")
	second, third, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	if strings.EqualFold(first, version) {
		status, err := strconv.Atoi(second)
		if err != nil || status < 100 || status > 699 || strings.Contains(third, "\r") {
			return malformed("the status line is not valid")
		}
		m.Status, m.Reason = status, third
		return nil
	}
	if !isToken(first) || !strings.Contains(strings.ToUpper(rest), "SIP/") {
		return malformed("the first line is not SIP")
	}
	m.Method, m.URI = first, second
	switch third = strings.ToUpper(trim(third)); {
	case third == version:
		return nil
	case strings.HasPrefix(third, "SIP/"):
		return &Error{Status: 505, Why: "the version is not " + version}
	}
	return malformed("the request line is not valid")
}

func (m *Message) contentLength() (length int64, known bool, fault *Error) {
	for _, value := range m.Values("Content-Length") {
		n, err := strconv.ParseUint(value, 10, 62)
		if err != nil || known && int64(n) != length {
			return 0, false, malformed("Content-Length is not one number")
		}
		length, known = int64(n), true
	}
	return length, known, nil
}

// check refuses a message that lacks what every message needs (8.1.1), or that
// two readers could understand differently.
func (m *Message) check() error {
	if _, ok := m.TopVia(); !ok {
		return malformed("Via is missing or not valid")
	}
	for _, name := range []string{"From", "To", "Call-ID", "CSeq"} {
		if values := m.Values(name); len(values) != 1 || values[0] == "" {
			return malformed("there is not exactly one " + name + " header")
		}
	}
	if len(m.Values("Content-Type")) > 1 {
		return malformed("there is more than one Content-Type header")
	}
	for _, name := range []string{"From", "To"} {
		if _, err := ParseAddress(m.Get(name)); err != nil {
			return malformed(name + " is " + err.Error())
		}
	}
	_, method := m.CSeq()
	if !isToken(method) || m.IsRequest() && method != m.Method {
		return malformed("CSeq is not a number and the request's method")
	}
	if _, err := ParseURI(m.URI); err != nil && m.IsRequest() {
		return malformed("the Request-URI is not valid")
	}
	return nil
}
