package mcpttinfo

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"mcpttgw/internal/sip/mimebody"
)

// An author writes a document twice over: as a client might, and as it must leave.
type author struct {
	*rand.Rand
	prefix        string
	before, after strings.Builder
}

func pick[T any](a *author, choices ...T) T { return choices[a.IntN(len(choices))] }

// spell puts the document's prefix in the place of each "~".
func (a *author) spell(text string) string { return strings.ReplaceAll(text, "~", a.prefix) }

func (a *author) both(text string) {
	a.before.WriteString(a.spell(text))
	a.after.WriteString(a.spell(text))
}

const ownFlag = "<~gw-mcptt-usage>true</~gw-mcptt-usage>"

// gap is what may stand between elements.
func (a *author) gap() string {
	return pick(a, "", "", " ", "\r\n\t", "\n", "<!-- é "+ownFlag+" -->", "<?p "+ownFlag+"?>")
}

func (a *author) flag() string {
	return a.spell(pick(a, ownFlag, "<~gw-mcptt-usage/>", "<~gw-mcptt-usage>false</~gw-mcptt-usage>", "<~gw-mcptt-usage >0</~gw-mcptt-usage\n>",
		"<~gw-mcptt-usage><![CDATA[true]]></~gw-mcptt-usage>", "<~gw-mcptt-usage><!-->true</-->false</~gw-mcptt-usage>",
		"<~gw-mcptt-usage>not>true</~gw-mcptt-usage>", `<gw-mcptt-usage xmlns="">true</gw-mcptt-usage>`,
		"<~gw-mcptt-usage><~mcpttBoolean>true</~mcpttBoolean></~gw-mcptt-usage>"))
}

// strayFlags writes some that are to go.
func (a *author) strayFlags() {
	for a.IntN(5) == 0 {
		a.before.WriteString(a.flag())
		a.both(a.gap())
	}
}

func (a *author) element(name string) string {
	content := pick(a, "ü&amp;&#x41;", "<~mcpttString>a</~mcpttString>", "<![CDATA[</~"+name+">"+ownFlag+"]]>", a.gap(), ownFlag)
	attributes := pick(a, "", ` type="Normal"`, "\ttype = 'Encrypted' ", ` a="/>"`)
	return "<~" + name + attributes + pick(a, "/>", ">"+content+"</~"+name+">", ">"+content+"</~"+name+" >")
}

// foreign is an element that the sequence does not have.
func (a *author) foreign() string {
	return pick(a, a.element("unknown"), `<x:gw-mcptt-usage xmlns:x="urn:x">false</x:gw-mcptt-usage>`, `<mc-org xmlns="urn:x"/>`)
}

func (a *author) write(charset string) {
	a.prefix = pick(a, "", "", "m:", "é-1:")
	declaration := ` xmlns="` + namespace + `"`
	if a.prefix != "" {
		declaration = " xmlns:" + strings.TrimSuffix(a.prefix, ":") + "='" + namespace + "'"
	} else if a.IntN(3) == 0 {
		declaration = ""
	}
	if charset != "" {
		a.both(`<?xml version="1.0" encoding="` + charset + `"?>` + a.gap())
	}
	a.both("<~mcpttinfo" + declaration + ">" + a.gap() + "<~mcptt-Params" + pick(a, ">", "\n>", ` a=">">`))

	names := []string{AccessToken}
	for _, name := range sequence[1:] {
		if name != GatewayUsage && a.IntN(6) == 0 {
			names = append(names, name)
		}
	}
	if a.IntN(3) == 0 {
		a.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	}
	for _, name := range names {
		a.both(a.gap())
		a.strayFlags()
		a.both(pick(a, "", "", "", a.foreign()) + a.element(name))
	}

	// The flag takes the place of one that comes next, or else follows at once.
	if a.IntN(2) == 0 {
		a.both(a.gap())
		a.before.WriteString(a.flag())
		a.after.WriteString(a.spell(ownFlag))
		a.strayFlags()
	} else {
		a.after.WriteString(a.spell(ownFlag))
	}
	if a.both(a.gap()); a.IntN(2) == 0 {
		a.both(a.foreign())
		a.strayFlags()
	}
	if a.IntN(2) == 0 {
		a.both("<~anyExt>" + a.element(RequestType))
		a.strayFlags()
		a.both("</~anyExt>")
	}
	a.both("</~mcptt-Params>" + pick(a, "", "<~anyExt><~a/></~anyExt>") + "</~mcpttinfo>" + a.gap())
}

var charsets = []struct {
	declared, parameter string
	encoding.Encoding
}{
	{"", "", unicode.UTF8},
	{"utf-8", ";charset=UTF-8", unicode.UTF8},
	{"UTF-8", "", unicode.UTF8BOM},
	{"ISO-8859-1", "", charmap.ISO8859_1},
	{"", `;charset="windows-1252"`, charmap.Windows1252},
	{"UTF-16", "", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
	{"", ";charset=utf-16", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
	{"UTF-16LE", "", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"UTF-16BE", "", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// wrapping returns one way to make a document a message's body.
func (a *author) wrapping(contentType string) (outerType string, wrap func(string) string) {
	outerType, wrap = contentType, func(content string) string { return content }
	for depth := range a.IntN(3) {
		innerType, inner, boundary := outerType, wrap, fmt.Sprint("b", depth)
		eol, sized, margin := pick(a, "\r\n", "\n"), a.IntN(2) == 0, pick(a, "", flag+"\r\n")
		other := pick(a, "", "--"+boundary+eol+"Content-Type: application/xml"+eol+eol+document(token)+eol)
		outerType, wrap = "multipart/mixed;boundary="+boundary, func(content string) string {
			content, head := inner(content), "content-type:"+innerType+eol
			if sized {
				head += fmt.Sprint("Content-Length:  ", len(content), eol)
			}
			return margin + other + "--" + boundary + eol + head + eol + content + eol + other + "--" + boundary + "--" + eol + margin
		}
	}
	return outerType, wrap
}

func TestMarkingChangesOnlyTheFlagAndOnlyOnce(t *testing.T) {
	for seed := range uint64(500) {
		a := &author{Rand: rand.New(rand.NewPCG(seed, 0))}
		charset := pick(a, charsets...)
		a.write(charset.declared)
		contentType, wrap := a.wrapping(ContentType + charset.parameter)
		before, errBefore := charset.NewEncoder().String(a.before.String())
		after, errAfter := charset.NewEncoder().String(a.after.String())
		if err := errors.Join(errBefore, errAfter); err != nil {
			t.Fatal(err)
		}
		for _, text := range []string{wrap(before), wrap(after)} {
			body, err := mimebody.Parse(contentType, text, 16)
			if err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			part := body.Find(ContentType)[0]
			if part.Content = marked(t, part.Content, part.Charset); body.String() != wrap(after) {
				t.Fatalf("seed %d:\nfrom %q\ngot  %q\nwant %q", seed, text, body.String(), wrap(after))
			}
		}
	}
}

// An outline is a document as encoding/xml finds it.
type outline struct {
	rest     string   // its bytes, less the flags of <mcptt-Params>
	flags    []string // each as "{namespace} value"
	params   xml.Name
	children []string // of that, in its own namespace
}

func outlineOf(text string) (o outline, err error) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	own := func(n xml.Name) bool { return n.Space == o.params.Space || n.Space == namespace || n.Space == "" }
	var path []xml.Name
	for inParams := false; ; {
		start := decoder.InputOffset()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return o, nil
		} else if err != nil {
			return o, err
		}
		switch e := token.(type) {
		case xml.StartElement:
			child := inParams && len(path) == 2 && own(e.Name)
			extension := inParams && len(path) == 3 && own(e.Name) && own(path[2]) && path[2].Local == "anyExt"
			if child {
				o.children = append(o.children, e.Name.Local)
			}
			if (child || extension) && e.Name.Local == GatewayUsage {
				var value string
				if err := decoder.DecodeElement(&value, &e); err != nil {
					return o, err
				}
				o.flags = append(o.flags, "{"+e.Name.Space+"} "+value)
				continue
			}
			if path = append(path, e.Name); len(path) == 2 && e.Name.Local == "mcptt-Params" && o.params.Local == "" {
				o.params, inParams = e.Name, true
			}
		case xml.EndElement:
			path = path[:len(path)-1]
			inParams = inParams && len(path) >= 2
		}
		o.rest += text[start:decoder.InputOffset()]
	}
}

// FuzzMarking checks that a marked document has one true flag after the rest of
// the sequence, that nothing else has changed, and that marking it again does nothing.
func FuzzMarking(f *testing.F) {
	for _, c := range markings {
		f.Add(document(c.before), "")
	}
	for seed := range uint64(2 * len(charsets)) {
		a, charset := &author{Rand: rand.New(rand.NewPCG(seed, 0))}, charsets[seed/2]
		a.write(charset.declared)
		text, _ := charset.NewEncoder().String(a.before.String())
		f.Add(text, strings.Trim(strings.TrimPrefix(charset.parameter, ";charset="), `"`))
	}
	f.Fuzz(func(t *testing.T, text, charset string) {
		d, err := Parse(text, charset, 32)
		if err != nil || !d.Has(AccessToken) {
			return
		}
		once := d.Marked()
		again, err := Parse(once, charset, 32)
		if err != nil || !again.True(GatewayUsage) || again.Marked() != once {
			t.Fatalf("marked as %q: %v", once, err)
		}
		before, errBefore := outlineOf(Scannable(text, charset))
		after, errAfter := outlineOf(Scannable(once, charset))
		if err := errors.Join(errBefore, errAfter); err != nil {
			t.Fatal(err)
		}
		if strings.ReplaceAll(after.rest, spacer, "") != strings.ReplaceAll(before.rest, spacer, "") ||
			!slices.Equal(after.flags, []string{"{" + after.params.Space + "} true"}) {
			t.Fatalf("marked as %q, with the flags %q", once, after.flags)
		}
		at := slices.Index(after.children, GatewayUsage)
		if at < 0 || slices.ContainsFunc(after.children[at+1:], func(name string) bool { return slices.Contains(sequence, name) }) {
			t.Errorf("the order is %q", after.children)
		}
	})
}
