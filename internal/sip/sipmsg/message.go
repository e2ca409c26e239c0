// Package sipmsg reads, edits and writes SIP messages (RFC 3261 7). A header
// that is not edited is written back as it came, spacing and letter case
// included, which is what lets procedures that the gateway does not know work
// through it.
package sipmsg

import (
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
)

// The methods that the gateway tells apart. It relays every other one too.
const (
	ACK       = "ACK"
	BYE       = "BYE"
	CANCEL    = "CANCEL"
	INVITE    = "INVITE"
	MESSAGE   = "MESSAGE"
	NOTIFY    = "NOTIFY"
	OPTIONS   = "OPTIONS"
	PRACK     = "PRACK"
	PUBLISH   = "PUBLISH"
	REFER     = "REFER"
	REGISTER  = "REGISTER"
	SUBSCRIBE = "SUBSCRIBE"
	UPDATE    = "UPDATE"
)

const version = "SIP/2.0"

// A Message is a request or a response. The strings of a parsed one share its
// memory: clone those that are to outlive it.
type Message struct {
	Method string // of a request
	URI    string
	Status int // of a response
	Reason string
	Body   string

	fields []field
}

// A field is one header.
type field struct {
	name  string // never the compact form
	value string // unfolded and trimmed
	raw   string // as received; empty if written here
}

// NewRequest returns a request with no headers.
func NewRequest(method, uri string) *Message {
	return &Message{Method: method, URI: uri}
}

// Response returns a response to m (8.2.6.2). A final one gets a To tag if m
// has none.
func (m *Message) Response(status int) *Message {
	r := &Message{Status: status, Reason: reason(status)}
	for _, f := range m.fields {
		if f.is("Via") || f.is("From") || f.is("To") || f.is("Call-ID") || f.is("CSeq") {
			r.fields = append(r.fields, f)
		}
	}
	if status >= 200 && m.Has("To") && m.ToTag() == "" {
		r.Set("To", m.Get("To")+";tag="+NewToken())
	}
	return r
}

// Refusal returns a response to m whose Warning header says why.
func (m *Message) Refusal(status int, why string) *Message {
	r := m.Response(status)
	r.Add("Warning", "399 mcpttgw "+Quote(why))
	return r
}

// RefuseEncoding returns the response to a request that is Encoded (8.2.3).
func (m *Message) RefuseEncoding() *Message {
	r := m.Refusal(415, "the body is compressed")
	r.Add("Accept-Encoding", "identity")
	return r
}

// NewToken returns 80 random bits, fit for a tag, a branch or a Call-ID.
func NewToken() string { return strings.ToLower(rand.Text()[:16]) }

// IsRequest reports whether m is a request.
func (m *Message) IsRequest() bool { return m.Method != "" }

// Provisional reports whether m is a 1xx response.
func (m *Message) Provisional() bool { return m.Status/100 == 1 }

// Success reports whether m is a 2xx response.
func (m *Message) Success() bool { return m.Status/100 == 2 }

// Clone returns a copy that can be edited on its own.
func (m *Message) Clone() *Message {
	c := *m
	c.fields = append(make([]field, 0, len(m.fields)+4), m.fields...)
	return &c
}

// Size returns the length of Bytes, or a few bytes more.
func (m *Message) Size() int {
	size := len(m.Method) + len(m.URI) + len(m.Reason) + len(m.Body) + len("SIP/2.0 200 \r\nContent-Length: 65535\r\n\r\n")
	for _, f := range m.fields {
		size += max(len(f.raw), len(f.name)+len(f.value)+2) + 2
	}
	return size
}

// Bytes returns m as it goes on the wire, with a true Content-Length.
func (m *Message) Bytes() []byte {
	b := make([]byte, 0, m.Size())
	if m.IsRequest() {
		b = appendLine(b, m.Method, " ", m.URI, " ", version)
	} else {
		b = appendLine(b, version, " ", strconv.Itoa(m.Status), " ", m.Reason)
	}
	length := field{name: "Content-Length", value: strconv.Itoa(len(m.Body))}
	for _, f := range m.fields {
		if f.is(length.name) && f.value != length.value {
			f = length
		}
		b = f.appendTo(b)
	}
	if !m.Has(length.name) {
		b = length.appendTo(b)
	}
	return append(appendLine(b), m.Body...)
}

func (f field) appendTo(b []byte) []byte {
	if f.raw != "" {
		return appendLine(b, f.raw)
	}
	return appendLine(b, f.name, ": ", f.value)
}

func appendLine(b []byte, parts ...string) []byte {
	for _, p := range parts {
		b = append(b, p...)
	}
	return append(b, '\r', '\n')
}

func (f field) is(name string) bool {
	return len(f.name) == len(name) && strings.EqualFold(f.name, name)
}

func (m *Message) index(name string) int {
	return slices.IndexFunc(m.fields, func(f field) bool { return f.is(name) })
}
