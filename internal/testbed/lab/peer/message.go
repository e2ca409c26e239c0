// Package peer plays the gateway's neighbours in tests: SIP agents that send
// exactly the bytes they are given, and media endpoints.
//
// It shares no code with the gateway, so that a misreading of the protocol
// cannot hide by being made on both sides. It has no transaction layer and
// repeats nothing: a message that the gateway loses stays lost.
package peer

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// A Message is a SIP request or response, kept as the text that it is made of.
// Methods that change one return a copy.
type Message struct {
	StartLine string
	Lines     []string // one header field each, folds included, without the CRLF
	Body      string

	// Where a received message came from. A reply inherits them, and goes there.
	Source    netip.AddrPort
	Transport Transport
	conn      net.Conn
}

// Parse reads a whole message. It insists on CRLF and on a true Content-Length.
func Parse(text string) (Message, error) {
	head, body, found := strings.Cut(text, "\r\n\r\n")
	if !found {
		return Message{}, errors.New("no empty line ends the header")
	}
	m, length, err := parseHead(head)
	if err == nil && length != len(body) {
		err = fmt.Errorf("the body has %d bytes, and Content-Length says %d", len(body), length)
	}
	m.Body = body
	return m, err
}

func parseHead(head string) (m Message, bodyLength int, err error) {
	lines := strings.Split(head, "\r\n")
	m.StartLine = lines[0]
	if m.Code() == 0 && (len(strings.Fields(m.StartLine)) != 3 || !strings.HasSuffix(m.StartLine, " SIP/2.0")) {
		return m, 0, fmt.Errorf("%q is no start line", m.StartLine)
	}
	for _, line := range lines[1:] {
		switch folded := strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t"); {
		case strings.ContainsAny(line, "\r\n"):
			return m, 0, fmt.Errorf("%q holds a bare line end", line)
		case folded && len(m.Lines) > 0:
			m.Lines[len(m.Lines)-1] += "\r\n" + line
		case strings.Contains(line, ":"):
			m.Lines = append(m.Lines, line)
		default:
			return m, 0, fmt.Errorf("%q is no header field", line)
		}
	}
	lengths := m.Headers("Content-Length")
	if len(lengths) != 1 {
		return m, 0, fmt.Errorf("%d Content-Length fields", len(lengths))
	}
	length, err := strconv.ParseUint(lengths[0], 10, 24)
	return m, int(length), err
}

// String returns the message as it is sent.
func (m Message) String() string {
	return m.StartLine + "\r\n" + strings.Join(m.Lines, "\r\n") + "\r\n\r\n" + m.Body
}

// Code returns the status code of a response, and 0 for a request.
func (m Message) Code() int {
	var code int
	if _, err := fmt.Sscanf(m.StartLine, "SIP/2.0 %d", &code); err != nil {
		return 0
	}
	return code
}

// Method returns the method of a request, and "" for a response.
func (m Message) Method() string {
	if m.Code() != 0 {
		return ""
	}
	method, _, _ := strings.Cut(m.StartLine, " ")
	return method
}

// URI returns the Request-URI.
func (m Message) URI() string { return strings.Fields(m.StartLine)[1] }

// CallID returns the Call-ID.
func (m Message) CallID() string { return m.Header("Call-ID") }

// CSeq returns the two halves of the CSeq, or zero values if it has not two.
func (m Message) CSeq() (number int, method string) {
	if _, err := fmt.Sscan(strings.ReplaceAll(m.Header("CSeq"), "\r\n", ""), &number, &method); err != nil {
		return 0, ""
	}
	return number, method
}

// Tag returns the tag of the From or To field.
func (m Message) Tag(field string) string { return Param(m.Header(field), "tag") }

// Header returns the value of the first field of that name, in any spelling.
func (m Message) Header(name string) string {
	if values := m.Headers(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Headers returns the value of every field of that name.
func (m Message) Headers(name string) []string {
	var values []string
	name = nameOf(name)
	for _, line := range m.Lines {
		// Only a compact name needs nameOf, which is slow for so many lines.
		field, value, _ := strings.Cut(line, ":")
		if field = strings.TrimSpace(field); strings.EqualFold(field, name) || len(field) == 1 && nameOf(field) == name {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// List returns the comma-separated items of every field of that name.
func (m Message) List(name string) []string {
	var items []string
	for _, value := range m.Headers(name) {
		items = append(items, split(value, ',')...)
	}
	return items
}

// With sets header fields, each given as a whole line. They take the place of
// all fields of their names.
func (m Message) With(lines ...string) Message {
	return m.Without(lines...).Plus(lines...)
}

// Plus adds header fields, each given as a whole line.
func (m Message) Plus(lines ...string) Message {
	m.Lines = slices.Concat(m.Lines, lines)
	return m
}

// Without removes all fields of the given names.
func (m Message) Without(names ...string) Message {
	m.Lines = slices.DeleteFunc(slices.Clone(m.Lines), func(line string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return nameOf(name) == nameOf(line) })
	})
	return m
}

// WithURI sets the Request-URI.
func (m Message) WithURI(uri string) Message {
	m.StartLine = m.Method() + " " + uri + " SIP/2.0"
	return m
}

// WithBody sets the body, its type and its length.
func (m Message) WithBody(body Body) Message {
	m.Body = body.Text
	return m.With("Content-Type: "+body.Type, "Content-Length: "+strconv.Itoa(len(body.Text)))
}

// Reply returns a bare response to a request. Unless it is a 100 or the
// request's To has a tag, it gets the given one.
func (m Message) Reply(code int, tag string) Message {
	reply := m
	reply.StartLine, reply.Lines, reply.Body = fmt.Sprintf("SIP/2.0 %d Scripted", code), nil, ""
	for _, line := range m.Lines {
		switch nameOf(line) {
		case "to":
			if code != 100 && m.Tag("To") == "" {
				line += ";tag=" + tag
			}
			fallthrough
		case "via", "from", "call-id", "cseq", "record-route":
			reply.Lines = append(reply.Lines, line)
		}
	}
	return reply.Plus("Content-Length: 0")
}

// Cancel returns the CANCEL of an INVITE.
func (m Message) Cancel() Message { return m.sibling("CANCEL", m.Header("To")) }

// Ack returns the ACK for an INVITE's failure. That for a 2xx comes from a Dialog.
func (m Message) Ack(failure Message) Message { return m.sibling("ACK", failure.Header("To")) }

func (m Message) sibling(method, to string) Message {
	number, _ := m.CSeq()
	return Message{StartLine: method + " " + m.URI() + " SIP/2.0", Lines: []string{
		"Via: " + m.List("Via")[0],
		"Max-Forwards: 70",
		"From: " + m.Header("From"),
		"To: " + to,
		"Call-ID: " + m.CallID(),
		fmt.Sprintf("CSeq: %d %s", number, method),
		"Content-Length: 0",
	}}
}

// IsMethod returns what matches the requests of a method.
func IsMethod(method string) func(Message) bool {
	return func(m Message) bool { return m.Method() == method }
}
