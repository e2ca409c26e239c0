package sipmsg

import (
	"errors"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Has reports whether m has a header of that name. Here and below, a name
// matches in any letter case and in its compact form.
func (m *Message) Has(name string) bool { return m.index(name) >= 0 }

// Get returns the value of the first header of that name, or "".
func (m *Message) Get(name string) string {
	if i := m.index(name); i >= 0 {
		return m.fields[i].value
	}
	return ""
}

// Values returns the value of each header of that name.
func (m *Message) Values(name string) []string {
	var values []string
	for _, f := range m.fields {
		if f.is(name) {
			values = append(values, f.value)
		}
	}
	return values
}

// List returns the comma-separated items of all headers of that name.
func (m *Message) List(name string) []string {
	var items []string
	for _, f := range m.fields {
		if f.is(name) {
			items = append(items, Split(f.value, ',')...)
		}
	}
	return items
}

// All yields the name and value of each header, in order.
func (m *Message) All() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, f := range m.fields {
			if !yield(f.name, f.value) {
				return
			}
		}
	}
}

// Add puts a header after the others, but before a closing Content-Length.
func (m *Message) Add(name, value string) {
	m.fields = slices.Insert(m.fields, m.end(), field{name: name, value: value})
}

func (m *Message) end() int {
	if last := len(m.fields) - 1; last >= 0 && m.fields[last].is("Content-Length") {
		return last
	}
	return len(m.fields)
}

// Prepend puts a header before those of its name, or with none, before all.
func (m *Message) Prepend(name, value string) {
	m.fields = slices.Insert(m.fields, max(m.index(name), 0), field{name: name, value: value})
}

// Set replaces all headers of that name by one for each value, where the first
// of them stood.
func (m *Message) Set(name string, values ...string) {
	at := m.index(name)
	m.Delete(name)
	if at < 0 {
		at = m.end()
	}
	m.fields = slices.Insert(m.fields, at, make([]field, len(values))...)
	for i, value := range values {
		m.fields[at+i] = field{name: name, value: value}
	}
}

// Delete removes all headers of that name.
func (m *Message) Delete(name string) {
	m.fields = slices.DeleteFunc(m.fields, func(f field) bool { return f.is(name) })
}

// Edit passes the value of each header of that name through edit. An empty
// result removes the header, and an equal one leaves its bytes alone.
func (m *Message) Edit(name string, edit func(value string) string) {
	kept := m.fields[:0]
	for _, f := range m.fields {
		if f.is(name) {
			value := edit(f.value)
			if value == "" {
				continue
			}
			if value != f.value {
				f = field{name: name, value: value}
			}
		}
		kept = append(kept, f)
	}
	m.fields = kept
}

// EditList is Edit for each comma-separated item.
func (m *Message) EditList(name string, edit func(item string) string) {
	m.Edit(name, func(value string) string {
		var items []string
		changed := false
		for _, item := range Split(value, ',') {
			edited := edit(item)
			changed = changed || edited != item
			if edited != "" {
				items = append(items, edited)
			}
		}
		if !changed {
			return value
		}
		return strings.Join(items, ", ")
	})
}

// CallID returns the Call-ID header.
func (m *Message) CallID() string { return m.Get("Call-ID") }

// FromTag returns the tag of the From header, or "".
func (m *Message) FromTag() string { return Tag(m.Get("From")) }

// ToTag returns the tag of the To header, or "".
func (m *Message) ToTag() string { return Tag(m.Get("To")) }

// CSeq returns the two halves of the CSeq header; the method is "" if it has
// another form.
func (m *Message) CSeq() (number uint32, method string) {
	value := m.Get("CSeq")
	gap := strings.IndexAny(value, " \t")
	if gap < 0 {
		return 0, ""
	}
	n, err := strconv.ParseUint(value[:gap], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(n), trim(value[gap:])
}

// SetCSeq writes the CSeq header.
func (m *Message) SetCSeq(number uint32, method string) {
	m.Set("CSeq", strconv.FormatUint(uint64(number), 10)+" "+method)
}

// Seconds reads the count of seconds that a value such as Expires, Retry-After
// or Session-Expires begins with. MCPTT uses the largest, 2³²-1, which does not
// fit the int of a 32-bit board.
func Seconds(value string) (time.Duration, bool) {
	if end := strings.IndexAny(value, " \t;("); end >= 0 {
		value = value[:end]
	}
	n, err := strconv.ParseUint(value, 10, 32)
	if errors.Is(err, strconv.ErrRange) {
		n, err = math.MaxUint32, nil
	}
	return time.Duration(n) * time.Second, err == nil
}

// FormatSeconds is the inverse of Seconds. It rounds up.
func FormatSeconds(d time.Duration) string {
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}

// Expiry returns how long a REGISTER asks that a contact be bound, or how long
// its response grants (10.2.1.1).
func (m *Message) Expiry(contact Address) (time.Duration, bool) {
	if value, ok := contact.Params.Get("expires"); ok {
		return Seconds(value)
	}
	return Seconds(m.Get("Expires"))
}

// longName expands the compact forms in IANA's registry of SIP headers.
func longName(name string) string {
	if len(name) == 1 {
		if long, ok := compactNames[name[0]|0x20]; ok {
			return long
		}
	}
	return name
}

var compactNames = map[byte]string{
	'a': "Accept-Contact",
	'b': "Referred-By",
	'c': "Content-Type",
	'd': "Request-Disposition",
	'e': "Content-Encoding",
	'f': "From",
	'i': "Call-ID",
	'j': "Reject-Contact",
	'k': "Supported",
	'l': "Content-Length",
	'm': "Contact",
	'o': "Event",
	'r': "Refer-To",
	's': "Subject",
	't': "To",
	'u': "Allow-Events",
	'v': "Via",
	'x': "Session-Expires",
	'y': "Identity",
}

// Lists reports whether a header such as Allow or Require has a token among its items.
func (m *Message) Lists(name, token string) bool {
	return slices.ContainsFunc(m.List(name), func(item string) bool { return strings.EqualFold(item, token) })
}

// Encoded reports whether m has a body that is compressed (20.12).
func (m *Message) Encoded() bool {
	return m.Body != "" && slices.ContainsFunc(m.List("Content-Encoding"), func(coding string) bool {
		return !strings.EqualFold(coding, "identity")
	})
}

// Warnings returns the texts of the Warning headers. Each hop may add one.
func (m *Message) Warnings() []string {
	var texts []string
	for _, value := range m.List("Warning") {
		texts = append(texts, Unquote(value[max(strings.IndexByte(value, '"'), 0):]))
	}
	return texts
}

// Warning returns the first of Warnings, or "".
func (m *Message) Warning() string {
	if texts := m.Warnings(); texts != nil {
		return texts[0]
	}
	return ""
}

// RouteStrictly prepares a request within a dialog for a first Route that has no lr
// parameter (12.2.1.1, 16.6 step 6). Such a proxy expects itself as the Request-URI,
// and the target as the last Route.
func (m *Message) RouteStrictly() {
	routes := m.List("Route")
	if routes == nil || m.ToTag() == "" {
		return
	}
	first, err := ParseAddress(routes[0])
	_, loose := first.URI.Params.Get("lr")
	_, misplaced := first.Params.Get("lr") // by a proxy that leaves out the angle brackets
	if err != nil || loose || misplaced {
		return
	}
	m.Set("Route", append(routes[1:], "<"+m.URI+">")...)
	first.URI.Params, first.URI.Headers = first.URI.Params.Without("method"), ""
	m.URI = first.URI.String()
}
