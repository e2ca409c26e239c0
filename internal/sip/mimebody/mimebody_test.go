package mimebody

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/sip/sipmsg"
)

const sdp = "application/sdp"

// In each form, the SDP is the text "OLD".
var forms = map[string]struct{ contentType, body string }{
	"alone":  {"Application/SDP", "OLD"},
	"tidy":   {"multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\n\r\nOLD\r\n--b--\r\n"},
	"quoted": {`multipart/mixed ; Boundary="a;b"`, "\r\npreamble\r\n--a;b \r\nc:application/sdp\r\n\r\nOLD\r\n--a;b--\r\nepilogue"},
	"LF":     {"multipart/mixed;boundary=--=_1", "----=_1\nContent-Type:\n application/sdp\n\nOLD\n----=_1--"},
	"open":   {"multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\n\r\nOLD"},
	"among others": {"multipart/mixed;boundary=b", "--b\r\n\r\nx--b\r\n--bb\x00\xff\r\n--b\r\n--b\r\n" +
		"Content-Type: application/sdp\r\n\r\nOLD\r\n--b\r\nContent-Length:  1\r\n\r\n1\r\n--b--"},
	"nested": {"multipart/mixed;boundary=b", "--b\r\nContent-Type: multipart/alternative;boundary=c\r\n\r\n" +
		"--c\r\nContent-Type: application/sdp\r\n\r\nOLD\r\n--c--\r\n--b--"},
}

func TestOnlyTheEditedPartChanges(t *testing.T) {
	for name, form := range forms {
		t.Run(name, func(t *testing.T) {
			body, err := Parse(form.contentType, form.body, 16)
			if err != nil {
				t.Fatal(err)
			}
			parts := body.Find(sdp)
			if len(parts) != 1 || parts[0].Content != "OLD" {
				t.Fatalf("found %+v", parts)
			}
			parts[0].Content = "LONGER"
			if got := body.String(); got != strings.Replace(form.body, "OLD", "LONGER", 1) {
				t.Errorf("became %q", got)
			}
		})
	}
}

func TestAPartKeepsATrueLength(t *testing.T) {
	body, err := Parse("multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\ncontent-length:    3\r\n\r\nOLD\r\n--b--", 16)
	if err != nil {
		t.Fatal(err)
	}
	body.Find(sdp)[0].Content = "0123456789"
	if got := body.String(); !strings.Contains(got, "content-length:    10\r\n") {
		t.Errorf("became %q", got)
	}
}

func TestNestedPartsCountTowardTheLimit(t *testing.T) {
	form := forms["nested"]
	if _, err := Parse(form.contentType, form.body, 1); !errors.Is(err, ErrTooManyParts) {
		t.Errorf("error %v", err)
	}
}

func TestTheStandardLibraryReadsWhatAttachWrites(t *testing.T) {
	m := sipmsg.NewRequest("PUBLISH", "sip:x")
	parts := []Part{{Type: "a/b", Content: "one\r\n"}, {Type: "c/d", Content: "two"}}
	Attach(m, parts...)
	_, params, _ := mime.ParseMediaType(m.Get("Content-Type"))
	r := multipart.NewReader(strings.NewReader(m.Body), params["boundary"])
	for _, want := range parts {
		p, err := r.NextPart()
		if err != nil {
			t.Fatal(err)
		}
		if content, _ := io.ReadAll(p); string(content) != want.Content || p.Header.Get("Content-Type") != want.Type {
			t.Errorf("read %v %q", p.Header, content)
		}
	}
}

// FuzzEdit checks that a body comes back as it was, and that an edit of one part
// changes no other.
func FuzzEdit(f *testing.F) {
	for _, form := range forms {
		f.Add(form.contentType, form.body)
	}
	f.Add("multipart/mixed;boundary=b", "--b\nc:multipart/x;boundary=c\nl: 15\n\n--c\nl:1\n\n1\n--c--\n--b--")
	f.Fuzz(func(t *testing.T, contentType, text string) {
		body, err := Parse(contentType, text, 16)
		if err != nil {
			return
		}
		if body.String() != text {
			t.Fatalf("unedited, it became %q", body.String())
		}
		const edit = "\x00edited\x00"
		for _, part := range body.Leaves() {
			old := part.Content
			if old == "" {
				continue // Find returns no such part
			}
			part.Content = edit
			edited, want := body.String(), contents(body)
			part.Content = old
			if again, err := Parse(contentType, edited, 16); err != nil || !slices.Equal(contents(again), want) {
				t.Fatalf("%q does not have the parts %q: %v", edited, want, err)
			}
			if !onlyDigitsDiffer(strings.ReplaceAll(edited, edit, old), strings.ReplaceAll(text, edit, old)) {
				t.Fatalf("more than the part and its lengths changed in %q", edited)
			}
		}
	})
}

func contents(body *Part) (all []string) {
	for _, part := range body.Leaves() {
		all = append(all, part.Type, part.Content)
	}
	return all
}

func onlyDigitsDiffer(a, b string) bool {
	digit := func(r rune) bool { return '0' <= r && r <= '9' }
	return slices.Equal(strings.FieldsFunc(a, digit), strings.FieldsFunc(b, digit))
}

// FuzzWhatTheStandardLibraryWrites checks that the parts are found where another
// writer put them, whatever the boundary and however nearly they resemble it.
func FuzzWhatTheStandardLibraryWrites(f *testing.F) {
	f.Add("b", "--bb\r\n --b\r\n--b-\r\n", "\r\n\r\nx--b--\r")
	f.Add("a b=(c)", "", "\x00\xff\n")
	f.Fuzz(func(t *testing.T, boundary, first, second string) {
		var text strings.Builder
		w := multipart.NewWriter(&text)
		if w.SetBoundary(boundary) != nil {
			return
		}
		var want []string
		for _, content := range []string{first, second} {
			for line := range strings.Lines(content) {
				if line = strings.TrimRight(line, " \t\r\n"); line == "--"+boundary || line == "--"+boundary+"--" {
					return // no writer may choose this boundary
				}
			}
			part, _ := w.CreatePart(textproto.MIMEHeader{"Content-Type": {sdp}}) // a Builder never fails
			_, _ = io.WriteString(part, content)
			want = append(want, sdp, content)
		}
		_ = w.Close()
		body, err := Parse(w.FormDataContentType(), text.String(), 2)
		if err != nil {
			t.Fatal(err)
		}
		if got := contents(body); !slices.Equal(got, want) {
			t.Errorf("read %q", got)
		}
	})
}
