package mimebody

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"testing"

	"mcpttgw/internal/sipmsg"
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

func FuzzUneditedBodyStaysTheSame(f *testing.F) {
	for _, form := range forms {
		f.Add(form.contentType, form.body)
	}
	f.Fuzz(func(t *testing.T, contentType, text string) {
		if body, err := Parse(contentType, text, 16); err == nil && body.String() != text {
			t.Errorf("became %q", body.String())
		}
	})
}
