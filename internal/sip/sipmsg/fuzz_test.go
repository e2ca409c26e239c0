package sipmsg

import (
	"bufio"
	"errors"
	"net/textproto"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func headers(m *Message) (all []string) {
	for name, value := range m.All() {
		if !strings.EqualFold(name, "Content-Length") {
			all = append(all, name+": "+value)
		}
	}
	return all
}

// FuzzParse checks that a message is passed on with the meaning that it came with,
// to this reader on either transport and to net/textproto, and that a refusal is
// never more than its own headers.
func FuzzParse(f *testing.F) {
	f.Add(tidy)
	f.Add(untidy)
	f.Add(strings.ReplaceAll(untidy, "\r", ""))
	f.Add("\r\n" + strings.Replace(tidy, "MESSAGE sip:bob@example.org SIP/2.0", "SIP/2.0 200 OK", 1) + "more")
	f.Add(strings.Replace(tidy, "Content-Length: 2", "v: SIP/2.0/TLS [2001:db8::1]:5061\r\nc: a/b", 1))
	f.Add(strings.Replace(tidy, "Call-ID: a", "Call-ID: a\rX: y\r\nl: 99", 1))
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Parse(text, limit)
		if _, ok := errors.AsType[*Error](err); err != nil && !ok {
			t.Fatalf("the error is %#v", err)
		}
		checkLines(t, m.Refusal(400, text))
		if streamed, err := Read(bufio.NewReaderSize(strings.NewReader(text), 16), limit); err == nil {
			checkPassedOn(t, streamed)
		}
		if err == nil {
			checkPassedOn(t, m)
		}
	})
}

func checkPassedOn(t *testing.T, m *Message) {
	t.Helper()
	checkLines(t, m)
	wire := string(m.Bytes())
	if m.Size() < len(wire) && len(m.Values("Content-Length")) < 2 {
		t.Errorf("Size is %d for %d bytes", m.Size(), len(wire))
	}
	stream := bufio.NewReaderSize(strings.NewReader(wire+tidy), 16)
	streamed, streamErr := Read(stream, len(wire))
	parsed, err := Parse(wire, len(wire))
	if err := errors.Join(err, streamErr); err != nil {
		t.Fatalf("%q: %v", wire, err)
	}
	for _, again := range []*Message{parsed, streamed} {
		if string(again.Bytes()) != wire || again.Body != m.Body || !slices.Equal(headers(again), headers(m)) {
			t.Fatalf("%q is read back as %q", wire, again.Bytes())
		}
	}
	if next, err := Read(stream, limit); err != nil || string(next.Bytes()) != tidy {
		t.Errorf("the message after %q is lost: %v", wire, err)
	}
}

// checkLines sees that another reader finds the headers of m, and no others.
func checkLines(t *testing.T, m *Message) {
	t.Helper()
	wire := string(m.Bytes())
	head := strings.TrimSuffix(wire, m.Body)
	if bare := strings.ReplaceAll(head, "\r\n", ""); strings.ContainsAny(bare, "\r\n") {
		t.Fatalf("a line of %q has no CRLF", head)
	}
	r := textproto.NewReader(bufio.NewReader(strings.NewReader(wire)))
	_, _ = r.ReadLine()
	var theirs []string
	for {
		line, err := r.ReadContinuedLine()
		if err != nil || line == "" {
			break
		}
		name, value, _ := strings.Cut(line, ":")
		if name = longName(trim(name)); !strings.EqualFold(name, "Content-Length") {
			theirs = append(theirs, name+": "+value)
		}
	}
	sameWords := func(a, b string) bool { return slices.Equal(strings.Fields(a), strings.Fields(b)) }
	if !slices.EqualFunc(theirs, headers(m), sameWords) {
		t.Fatalf("net/textproto reads %q as %q", head, theirs)
	}
}

// FuzzAddress checks that what the gateway writes back of an address, a URI or a
// Via is what it has read there.
func FuzzAddress(f *testing.F) {
	for _, text := range []string{
		`"A; <b>, \"c\"" <sips:a%40b:pw@example.org:5061;x=y?h=v> ; tag = "1"`, "sip:+1555;npdi@[2001:db8::1]:5070;lr",
		"Bob <tel:+1-555;phone-context=x>", "<urn:service:sos>", `SIP / 2.0 / udp [::1] : 5070 ; branch = z ; x="a, b", SIP/2.0/TCP b`,
		"<sip:@example.org;x=eve@example.net>", "sip:[::1:0",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := ParseURI(text); err == nil {
			if again, err := ParseURI(u.String()); err != nil || !cmp.Equal(u, again) {
				t.Errorf("%#v comes back as %#v, %v", u, again, err)
			}
		}
		if a, err := ParseAddress(text); err == nil {
			if again, err := ParseAddress(a.String()); err != nil || !cmp.Equal(a, again) {
				t.Errorf("%#v comes back as %#v, %v", a, again, err)
			}
		}
		m := NewRequest(OPTIONS, "sip:a")
		m.Add("Via", text)
		if v, ok := m.TopVia(); ok {
			m.SetTopVia(v)
			if again, ok := m.TopVia(); !ok || again.String() != v.String() {
				t.Errorf("%#v comes back as %#v", v, again)
			}
		}
	})
}
