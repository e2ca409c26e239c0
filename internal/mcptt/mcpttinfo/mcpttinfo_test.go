package mcpttinfo

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	token = `<mcptt-access-token type="Normal"><mcpttString>t</mcpttString></mcptt-access-token>`
	flag  = `<gw-mcptt-usage>true</gw-mcptt-usage>`
)

func document(params string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
}

var markings = map[string]struct{ before, after string }{
	"last":            {token + "\n<mcptt-client-id/>\n", token + "\n<mcptt-client-id/>" + flag + "\n"},
	"before anyExt":   {token + "<anyExt><x/></anyExt>", token + flag + "<anyExt><x/></anyExt>"},
	"before foreign":  {token + `<mc-org xmlns="urn:x"/>`, token + flag + `<mc-org xmlns="urn:x"/>`},
	"out of order":    {"<mcptt-client-id/>" + token, "<mcptt-client-id/>" + token + flag},
	"in a comment":    {token + "<!--" + flag + "-->", token + flag + "<!--" + flag + "-->"},
	"already true":    {token + " <gw-mcptt-usage >true</gw-mcptt-usage>", token + " <gw-mcptt-usage >true</gw-mcptt-usage>"},
	"false":           {token + " <gw-mcptt-usage>false</gw-mcptt-usage> ", token + " " + flag + " "},
	"empty":           {token + "<gw-mcptt-usage/>", token + flag},
	"wrapped":         {token + "<gw-mcptt-usage><mcpttBoolean>true</mcpttBoolean></gw-mcptt-usage>", token + flag},
	"twice":           {token + flag + "<gw-mcptt-usage>0</gw-mcptt-usage>", token + flag},
	"ends like true":  {token + "<gw-mcptt-usage>not>true</gw-mcptt-usage>", token + flag},
	"no namespace":    {token + `<gw-mcptt-usage xmlns="">true</gw-mcptt-usage>`, token + flag},
	"in stray text":   {"]]" + flag + ">" + token, "]]<!---->>" + token + flag},
	"too early":       {flag + token, token + flag},
	"within anyExt":   {token + "<anyExt>" + flag + "</anyExt>", token + flag + "<anyExt></anyExt>"},
	"a foreign twin":  {token + `<x:gw-mcptt-usage xmlns:x="urn:x"/>`, token + flag + `<x:gw-mcptt-usage xmlns:x="urn:x"/>`},
	"text in a CDATA": {token + "<mc-org><![CDATA[</mc-org>]]></mc-org>", token + "<mc-org><![CDATA[</mc-org>]]></mc-org>" + flag},
}

func marked(t *testing.T, text, charset string) string {
	t.Helper()
	d, err := Parse(text, charset, 32)
	if err != nil || !d.Has(AccessToken) {
		t.Fatalf("%q: %v", text, err)
	}
	return d.Marked()
}

func TestMarking(t *testing.T) {
	for name, c := range markings {
		t.Run(name, func(t *testing.T) {
			if got := marked(t, document(c.before), ""); got != document(c.after) {
				t.Errorf("got  %s\nwant %s", got, document(c.after))
			}
		})
	}
}

func TestMarkingKeepsPrefixAndEncoding(t *testing.T) {
	const text = `<?xml version="1.0" encoding="%"?><!--é--><é:mcpttinfo xmlns:é="urn:3gpp:ns:mcpttInfo:1.0"><é:mcptt-Params>` +
		`<é:mcptt-access-token>ü</é:mcptt-access-token>|</é:mcptt-Params></é:mcpttinfo>`
	for name, codec := range map[string]encoding.Encoding{
		"UTF-8":      unicode.UTF8BOM,
		"ISO-8859-1": charmap.ISO8859_1,
		"UTF-16":     unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":   unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		encode := func(flag string) string {
			s, _ := codec.NewEncoder().String(strings.NewReplacer("%", name, "|", flag).Replace(text))
			return s
		}
		if got := marked(t, encode(""), ""); got != encode("<é:gw-mcptt-usage>true</é:gw-mcptt-usage>") {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestUnreadable(t *testing.T) {
	for _, text := range []string{
		"", "secret", document(token + "<secret>"), document(token) + document(token), document(token + "\xe9"),
		`<!DOCTYPE a [<!ENTITY secret "x">]>` + document(token+"&secret;"),
	} {
		if _, err := Parse(text, "", 32); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: error %v", text, err)
		}
	}
	if _, err := Parse(document(token), "", 3); !errors.Is(err, ErrTooDeep) {
		t.Errorf("four levels with a limit of three: %v", err)
	}
}

func TestWriteOrdersAndEscapes(t *testing.T) {
	text := Params{ClientID: "id", AccessToken: "<a&b>"}.String()
	d, err := Parse(text, "", 32)
	if err != nil || d.Text(AccessToken) != "<a&b>" || strings.Index(text, AccessToken) > strings.Index(text, ClientID) {
		t.Errorf("%s: %v", text, err)
	}
}
