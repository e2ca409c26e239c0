package uribody_test

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/uribody"
	"mcpttgw/internal/sip/mimebody"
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

func TestBodiesCountTowardTheLimit(t *testing.T) {
	seen := 0
	err := uribody.Parse("sip:a@b?"+strings.Repeat("body=a&", 9000)).EditBody(8, func(*mimebody.Part) error {
		seen++
		return nil
	})
	if !errors.Is(err, mimebody.ErrTooManyParts) || seen != 8 {
		t.Errorf("after %d bodies: %v", seen, err)
	}
}

// bodies returns the bodies and the targets of the URIs that edit finds in text.
func bodies(edit func(string, func(uribody.URI)) string, text string) (contents, targets []string) {
	edit(text, func(u uribody.URI) {
		contents, targets = append(contents, u.Values("body")...), append(targets, u.Target)
	})
	return contents, targets
}

// FuzzEdit checks that a reader finds just the edit that was made, however the
// author has escaped the rest.
func FuzzEdit(f *testing.F) {
	f.Add(`<e uri="sip:a@b?body=v=0%0Ac=0&amp;Content-Length=7&#38;c"/> <e uri='sip:0@b?%62ody=0"'/>`, "\n&")
	f.Add("<sip:a@b?body=0%>;x=\xff", "<'\"")
	f.Add("sip:a@b?body=0%25%", "%41")
	f.Add(`<e uri="sip:a@b?x=&amp;&body=0;"/>`, "&lt;")
	f.Add(`<e uri="sip:a@b?c=multipart/x;boundary=b&amp;body=--b%0A%0Av=0%0A--b--"/>`, "1")
	f.Fuzz(func(t *testing.T, text, with string) {
		for _, edit := range []func(string, func(uribody.URI)) string{uribody.EditList, uribody.EditAddress} {
			if got := edit(text, replacing("0", "0")); got != text {
				t.Errorf("with no change, it became %q", got)
			}
			var want []string
			edited := edit(text, func(u uribody.URI) {
				var changed []string
				_ = u.EditBody(8, func(body *mimebody.Part) error {
					for _, part := range body.Leaves() {
						part.Content = strings.ReplaceAll(part.Content, "0", with)
					}
					changed = append(changed, body.String())
					return nil
				})
				want = append(append(want, changed...), u.Values("body")[len(changed):]...) // those after a fault stay
			})
			_, targets := bodies(edit, text)
			if got, gotTargets := bodies(edit, edited); !slices.Equal(got, want) || !slices.Equal(gotTargets, targets) {
				t.Errorf("%q has the bodies %q and the targets %q; want %q and %q", edited, got, gotTargets, want, targets)
			}
		}
		u := uribody.Parse("sip:a@b")
		u.Add("body", text)
		_, query, _ := strings.Cut(u.String(), "?")
		theirs, err := url.ParseQuery(query)
		if got := uribody.Parse(u.String()).Values("body"); err != nil || theirs.Get("body") != text || !slices.Equal(got, []string{text}) {
			t.Errorf("it came back as %q, and from net/url as %q, %v", got, theirs, err)
		}
	})
}
