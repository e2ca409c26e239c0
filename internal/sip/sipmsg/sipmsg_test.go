package sipmsg

import (
	"bufio"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/go-cmp/cmp"
)

const limit = 64 << 10

func crlf(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }

var tidy = crlf(`MESSAGE sip:bob@example.org SIP/2.0
Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1
From: <sip:alice@example.org>;tag=1
To: <sip:bob@example.org>
Call-ID: a
CSeq: 7 MESSAGE
Content-Length: 2

hi`)

var untidy = crlf(`mEssage sip:bob@example.org SIP/2.0
v  :  SIP / 2.0 / udp  192.0.2.1 : 5070 ; branch = z9hG4bK1 ; x="a, b" ,
  SIP/2.0/TCP other
f:"A; <b>, \"c\"" <sip:alice@example.org;x=y> ; tag = 1
T	:sip:bob@example.org
i:a
cseq:   007	mEssage
m: <sip:a@192.0.2.1>;x="a b", <sip:b,c@192.0.2.1>
Route: <sip:p;lr>;after=1
X-Empty:
l:   2

hi`)

func mustParse(t *testing.T, text string) *Message {
	t.Helper()
	m, err := Parse(text, limit)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestAMessageIsWrittenAsItCame(t *testing.T) {
	for _, text := range []string{tidy, untidy} {
		m := mustParse(t, text)
		if got := string(m.Bytes()); got != text {
			t.Errorf("written back as:\n%s", got)
		}
		if m.Size() < len(text) {
			t.Errorf("Size is %d for %d bytes", m.Size(), len(text))
		}
	}
}

func TestUntidyHeadersAreUnderstood(t *testing.T) {
	m := mustParse(t, untidy)
	via, _ := m.TopVia()
	number, method := m.CSeq()
	got := []any{via.Transport, via.Host, via.Port, via.Branch(), m.FromTag(), m.ToTag(), m.CallID(), number, method, m.List("contact")}
	want := []any{
		"UDP", "192.0.2.1", uint16(5070), "z9hG4bK1", "1", "", "a", uint32(7), "mEssage",
		[]string{`<sip:a@192.0.2.1>;x="a b"`, "<sip:b,c@192.0.2.1>"},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestAnEditTouchesOnlyItsHeader(t *testing.T) {
	m := mustParse(t, untidy)
	m.EditList("Route", func(item string) string { return item })
	m.EditList("Contact", func(item string) string { return strings.TrimPrefix(item, "<sip:b,c@192.0.2.1>") })
	m.Body = "hello"
	want := strings.NewReplacer(`m: <sip:a@192.0.2.1>;x="a b", <sip:b,c@192.0.2.1>`, `Contact: <sip:a@192.0.2.1>;x="a b"`,
		"l:   2", "Content-Length: 5", "\nhi", "\nhello").Replace(untidy)
	if diff := cmp.Diff(want, string(m.Bytes())); diff != "" {
		t.Error(diff)
	}
}

func TestFaults(t *testing.T) {
	for name, c := range map[string]struct {
		old, with string
		status    int
	}{
		"two From headers":    {"To:", "f: <sip:eve@example.org>\r\nTo:", 400},
		"two From addresses":  {";tag=1", ";tag=1, <sip:eve@example.org>", 400},
		"address in a param":  {";tag=1", ";x=<sip:eve@example.org>", 400},
		"hidden header":       {"Call-ID: a", "Call-ID: a\rFrom: <sip:eve@example.org>", 400},
		"continues nothing":   {"Via", " X: , SIP/2.0/UDP other\r\nVia", 400},
		"two lengths":         {"Call-ID", "l: 1\r\nCall-ID", 400},
		"negative length":     {"Length: 2", "Length: -2", 400},
		"short body":          {"Length: 2", "Length: 3", 400},
		"other CSeq method":   {"7 MESSAGE", "7 BYE", 400},
		"CSeq past 32 bits":   {"7 MESSAGE", "4294967296 MESSAGE", 400},
		"no Via":              {"Via", "X", 400},
		"no colon":            {"Call-ID: a", "Call-ID: a\r\nnonsense", 400},
		"bracketed target":    {"sip:bob@example.org SIP", "<sip:bob@example.org> SIP", 400},
		"another version":     {"org SIP/2.0", "org SIP/3.0", 505},
		"past the size limit": {"Call-ID", "X: " + strings.Repeat("x", limit) + "\r\nCall-ID", 513},
	} {
		t.Run(name, func(t *testing.T) {
			m, err := Parse(strings.Replace(tidy, c.old, c.with, 1), limit)
			if fault, ok := errors.AsType[*Error](err); !ok || fault.Status != c.status {
				t.Fatalf("error %v, want status %d", err, c.status)
			}
			if m.Get("To") == "" {
				t.Error("the headers that an answer needs are lost")
			}
		})
	}
}

func TestReadFindsTheNextMessage(t *testing.T) {
	large := strings.Replace(tidy, "Length: 2", "Length: 1002", 1) + strings.Repeat("x", 1000)
	r := bufio.NewReaderSize(strings.NewReader(untidy+large+tidy), 16)
	if m, err := Read(r, 1000); err != nil || string(m.Bytes()) != untidy {
		t.Fatalf("first message: %v", err)
	}
	_, err := Read(r, 1000)
	fault, ok := errors.AsType[*Error](err)
	if !ok || fault.Status != 513 || fault.Unread != 1002 {
		t.Fatalf("second message: %#v", err)
	}
	_, _ = r.Discard(int(fault.Unread))
	if m, err := Read(r, 1000); err != nil || string(m.Bytes()) != tidy {
		t.Fatalf("third message: %v", err)
	}
}

func TestURIsAreReadAsSipgoReadsThem(t *testing.T) {
	for _, text := range []string{
		"sip:example.org", "sips:alice@example.org:5061;transport=tls;lr", "sip:+1555;npdi@[2001:db8::1]:5070",
		"sip:a%40b@192.0.2.1?Subject=x&body=y", "sip:[2001:db8::1];lr",
	} {
		var theirs sip.Uri
		ours, err := ParseURI(text)
		if err := errors.Join(err, sip.ParseUri(text, &theirs)); err != nil {
			t.Fatal(text, err)
		}
		if ours.User != theirs.User || ours.Host != theirs.Host || int(ours.Port) != theirs.Port || ours.String() != text {
			t.Errorf("%s: %#v, but sipgo has %#v", text, ours, theirs)
		}
	}
}

func TestIdentity(t *testing.T) {
	for text, want := range map[string]string{
		"SIPS:%61lice@Example.ORG:5061;user=ip": "sip:alice@example.org",
		"sip:Alice@example.org":                 "sip:Alice@example.org",
		"tel:+1-555-(01).00;phone-context=x":    "tel:+15550100",
	} {
		if u, err := ParseURI(text); err != nil || u.Identity() != want {
			t.Errorf("%s is %q, %v; want %s", text, u.Identity(), err, want)
		}
	}
}

func TestSecondsTakesTheLargestExpiry(t *testing.T) {
	const largest = 4294967295 * time.Second
	for text, want := range map[string]time.Duration{
		"4294967295": largest, "99999999999999999999": largest, "90;refresher=uac": 90 * time.Second, "5 (busy)": 5 * time.Second,
	} {
		if got, ok := Seconds(text); !ok || got != want {
			t.Errorf("%s is %v, %v", text, got, ok)
		}
	}
	if _, ok := Seconds("-1"); ok {
		t.Error("-1 is taken")
	}
}

func TestQuotedTextCannotEndItsHeader(t *testing.T) {
	resp := mustParse(t, tidy).Refusal(403, "a\"\r\nX: \\")
	if again := mustParse(t, string(resp.Bytes())); again.Has("X") || again.Warning() != `a"  X: \` {
		t.Errorf("read back as %q", again.Warning())
	}
}

// A status that is not known counts as the first of its class (RFC 3261 8.1.3.2).
func TestEveryResponseHasAReasonPhrase(t *testing.T) {
	req, err := Parse(tidy, limit)
	if err != nil {
		t.Fatal(err)
	}
	for status, want := range map[int]string{
		202: "Accepted", 412: "Conditional Request Failed", 482: "Loop Detected", 504: "Server Time-out", 603: "Decline",
		299: "OK", 499: "Bad Request", 699: "Busy Everywhere",
	} {
		if got := req.Response(status).Reason; got != want {
			t.Errorf("%d has the phrase %q, want %q", status, got, want)
		}
	}
	for status := 100; status < 700; status++ {
		if req.Response(status).Reason == "" {
			t.Errorf("%d has no phrase", status)
		}
	}
}
