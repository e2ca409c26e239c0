package uribody_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/mimebody"
	"mcpttgw/internal/uribody"
)

func replacing(old, with string) func(uribody.URI) {
	return func(u uribody.URI) {
		_ = u.EditBody(8, func(body *mimebody.Part) error {
			for _, part := range body.Leaves() {
				part.Content = strings.ReplaceAll(part.Content, old, with)
			}
			return nil
		})
	}
}

func TestAnEditKeepsTheAuthorsEscapes(t *testing.T) {
	for list, want := range map[string]string{
		`<e uri="sip:a@b?x=old&#38;body=v%3d0%0ac=old%0a%41A+"/>`: `<e uri="sip:a@b?x=old&#38;body=v%3d0%0ac=a%20b%0a%41A+"/>`,
		`<e uri='sip:a@b?l=1&amp;%62ody=old&#37;0A"'/>`:           `<e uri='sip:a@b?l=1&amp;%62ody=a&#37;20b&#37;0A"'/>`,
		`<e uri="sip:old@b"/><e uri="sip:a@b?body=%zz%old"/>`:     `<e uri="sip:old@b"/><e uri="sip:a@b?body=%zz%a%20b"/>`,
	} {
		if got := uribody.EditList(list, replacing("old", "a b")); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func FuzzEdit(f *testing.F) {
	f.Add(`<e uri="sip:a@b?body=--x%0A%0Av=0%0A--x--&amp;c"/>`)
	f.Add("<sip:a@b?body=%>;x=\xff")
	f.Fuzz(func(t *testing.T, text string) {
		for _, edit := range []func(string, func(uribody.URI)) string{uribody.EditList, uribody.EditAddress} {
			if got := edit(text, replacing("v", "v")); got != text {
				t.Errorf("with no change, %q became %q", text, got)
			}
			edit(text, replacing("0", "\n&"))
		}
		u := uribody.Parse("sip:a@b")
		u.Add("body", text)
		if got := uribody.Parse(u.String()).Values("body"); len(got) != 1 || got[0] != text {
			t.Errorf("%q came back as %q", text, got)
		}
	})
}
