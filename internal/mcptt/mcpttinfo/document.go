// Package mcpttinfo reads, marks and writes the mcptt-info body (TS 24.379 F.1).
package mcpttinfo

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// The media types of the body, and of a signature over it (6.6.3).
const (
	ContentType = "application/vnd.3gpp.mcptt-info+xml"
	SignedType  = "application/vnd.3gpp.mcptt-signed+xml"
)

const namespace = "urn:3gpp:ns:mcpttInfo:1.0"

// Children of <mcptt-Params>.
const (
	AccessToken     = "mcptt-access-token"
	SessionType     = "session-type"
	RequestURI      = "mcptt-request-uri"
	CallingUser     = "mcptt-calling-user-id"
	CallingGroup    = "mcptt-calling-group-id"
	Emergency       = "emergency-ind"
	Alert           = "alert-ind"
	ImminentPeril   = "imminentperil-ind"
	Broadcast       = "broadcast-ind"
	Organisation    = "mc-org"
	OriginatedBy    = "originated-by"
	AlertReceived   = "alert-ind-rcvd"
	ClientID        = "mcptt-client-id"
	GatewayUsage    = "gw-mcptt-usage"
	CalledParty     = "mcptt-called-party-id"
	PartnerID       = "partner-mcptt-id"
	MigrationResult = "migration-auth-result"
)

// Children of its <anyExt>.
const (
	RequestType       = "request-type"
	ResponseType      = "response-type"
	ReqType           = "req-type" // takes the values that <request-type> could not be extended by
	RespType          = "resp-type"
	Alias             = "functional-alias-URI"
	CalledAlias       = "called-functional-alias-URI"
	ToAlias           = "call-to-functional-alias-ind"
	PrimaryID         = "primary-mcptt-id"
	ProfileIndex      = "selected-user-profile-index"
	RemotelyInitiated = "remotely-initiated-call-request-ind"
)

// Root returns the name, for reading and writing, of an element that stands in
// the <anyExt> of <mcpttinfo> itself. A reader also finds it in <mcptt-Params>.
func Root(name string) string { return rootMark + name }

const rootMark = "/"

// sequence is the order that the schema gives them (F.1.2). Elements of other
// namespaces follow, and then <anyExt>.
var sequence = []string{
	AccessToken, SessionType, RequestURI, CallingUser, CalledParty, CallingGroup, "required",
	Emergency, Alert, ImminentPeril, Broadcast, Organisation, "floor-state", "associated-group-id",
	OriginatedBy, "MKFC-GKTPs", ClientID, AlertReceived, PartnerID, MigrationResult,
	GatewayUsage,
}

// A Document is a body as a peer wrote it. It need not be valid: peers leave out
// the namespace, the wrappers around values, and the order.
type Document struct {
	source source

	// Of <mcptt-Params>:
	prefix        extent    // with its colon
	paramsContent int       // where its start tag ends
	elements      []element // its children, those of its <anyExt> and those of the root's, as they end
}

// An extent is a piece of source.scan.
type extent struct{ start, end int }

type element struct {
	name      string // "" in a foreign namespace
	extension bool   // within <anyExt>
	text      string // at any depth
	encrypted bool
	entries   []Params // if it is a list
	extent
}

// ErrTooDeep is the error of a document that is nested past the limit.
var ErrTooDeep = errors.New("the XML is nested too deeply")

// Parse reads a body. charset is the parameter of its Content-Type, if it has
// one. Entities are never expanded.
func Parse(content, charset string, maxDepth int) (*Document, error) {
	d := &Document{source: newSource(content, charset)}
	decoder := xml.NewDecoder(strings.NewReader(d.source.scan))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	w := walker{doc: d}
	for {
		start := int(decoder.InputOffset())
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && w.roots == 1 {
			return d, nil
		}
		if err != nil || w.roots > 1 {
			line, _ := decoder.InputPos() // the decoder's own text could quote a token
			return nil, fmt.Errorf("the XML is not well-formed at line %d", line)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if w.open(token, extent{start, int(decoder.InputOffset())}); len(w.path) > maxDepth {
				return nil, fmt.Errorf("%w: over %d levels (limits.xml_depth)", ErrTooDeep, maxDepth)
			}
		case xml.EndElement:
			w.close(int(decoder.InputOffset()))
		case xml.CharData:
			w.text = append(w.text, token...)
		}
	}
}

// A walker collects the elements of the first <mcptt-Params>.
type walker struct {
	doc   *Document
	roots int
	path  []openElement
	text  []byte // all so far

	entries []Params // of the list that is open

	params     xml.Name
	paramsOpen bool
}

type openElement struct {
	name        string
	start, text int
	encrypted   bool
}

const paramsDepth = 2

func (w *walker) open(token xml.StartElement, tag extent) {
	name := token.Name
	own := name.Space == w.params.Space || name.Space == namespace || name.Space == ""
	e := openElement{start: tag.start, text: len(w.text)}
	e.encrypted = slices.ContainsFunc(token.Attr, func(a xml.Attr) bool {
		return a.Name.Local == "type" && strings.EqualFold(a.Value, "Encrypted")
	})
	if own {
		e.name = name.Local
	}
	switch w.path = append(w.path, e); {
	case len(w.path) == 1:
		w.roots++
	case e.name == "entry" && w.inList():
		w.entries = append(w.entries, Params{})
	case len(w.path) == paramsDepth && name.Local == "mcptt-Params" && w.params.Local == "":
		w.params, w.paramsOpen = name, true
		nameEnd := tag.start + strings.IndexAny(w.doc.source.scan[tag.start:], " \t\r\n/>")
		w.doc.prefix = extent{tag.start + len("<"), nameEnd - len(name.Local)}
		w.doc.paramsContent = tag.end
	}
}

func (w *walker) close(end int) {
	depth := len(w.path)
	e := w.path[depth-1]
	extension := depth == paramsDepth+2 && w.path[paramsDepth].name == "anyExt"
	atRoot := depth == paramsDepth+1 && w.path[paramsDepth-1].name == "anyExt"
	switch {
	case atRoot || w.paramsOpen && (depth == paramsDepth+1 || extension):
		if atRoot {
			e.name = Root(e.name)
		}
		if n := len(w.doc.elements); n == cap(w.doc.elements) { // append would copy thousands many times over
			w.doc.elements = slices.Grow(w.doc.elements, max(2*n, 8))
		}
		w.doc.elements = append(w.doc.elements, element{
			name: e.name, extension: extension || atRoot, text: w.textOf(e), encrypted: e.encrypted, entries: w.entries,
			extent: extent{e.start, end},
		})
		w.entries = nil
	case w.entries != nil && e.name != "entry" && e.name != "anyExt" && e.name != "":
		w.entries[len(w.entries)-1][e.name] = w.textOf(e)
	}
	w.paramsOpen = w.paramsOpen && depth > paramsDepth
	w.path = w.path[:depth-1]
}

func (w *walker) textOf(e openElement) string { return strings.TrimSpace(string(w.text[e.text:])) }

// inList reports whether the innermost open element is the child of a list.
func (w *walker) inList() bool { return slices.Contains(lists, w.path[len(w.path)-2].name) }

// Has reports whether <mcptt-Params> or its <anyExt> has an element. Here and
// below, a nil Document has none.
func (d *Document) Has(name string) bool { return d.index(name) >= 0 }

// Text returns an element's value, whatever wraps it.
func (d *Document) Text(name string) string {
	if i := d.index(name); i >= 0 {
		return d.elements[i].text
	}
	return ""
}

// True reports whether an element is there and true.
func (d *Document) True(name string) bool {
	text := d.Text(name)
	return strings.EqualFold(text, "true") || text == "1"
}

// False reports whether an element is there and false.
func (d *Document) False(name string) bool {
	text := d.Text(name)
	return strings.EqualFold(text, "false") || text == "0"
}

// Encrypted reports whether an element is type="Encrypted" (F.1.3). Its text is
// then not its value.
func (d *Document) Encrypted(name string) bool {
	i := d.index(name)
	return i >= 0 && d.elements[i].encrypted
}

// AnyEncrypted reports whether some element is Encrypted.
func (d *Document) AnyEncrypted() bool {
	return d != nil && slices.ContainsFunc(d.elements, func(e element) bool { return e.encrypted })
}

// Entries returns those of a list, each with its EntryURI and what its <anyExt> has.
func (d *Document) Entries(name string) []Params {
	if i := d.index(name); i >= 0 {
		return d.elements[i].entries
	}
	return nil
}

func (d *Document) index(name string) int {
	if d == nil {
		return -1
	}
	return slices.IndexFunc(d.elements, func(e element) bool { return e.name == name || Root(e.name) == name })
}
