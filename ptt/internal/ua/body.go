package ua

import (
	"encoding/xml"
	"io"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
)

// A Body is that of a message from the server, parsed.
type Body struct {
	*mimebody.Part
	Info *mcpttinfo.Document // nil if there is none
}

// Parse parses a message's body, which may be protected.
func (a *Agent) Parse(m *sipmsg.Message) (Body, error) {
	part, err := mimebody.Parse(m.Get("Content-Type"), m.Body, a.Config.Limits.BodyParts)
	if err != nil {
		return Body{Part: &mimebody.Part{}}, err
	}
	b := Body{Part: part}
	if parts := part.Find(mcpttinfo.ContentType); parts != nil {
		b.Info, err = mcpttinfo.Parse(parts[0].Content, parts[0].Charset, a.Config.Limits.XMLDepth)
	}
	return b, err
}

// Read returns a message's body, less any XML that is protected or cannot be parsed.
func (a *Agent) Read(m *sipmsg.Message) Body {
	body, _ := a.Parse(m)
	a.withhold(body)
	return body
}

// Text returns the first part of a type, or "".
func (b Body) Text(mediaType string) string {
	if parts := b.Find(mediaType); parts != nil {
		return parts[0].Content
	}
	return ""
}

// Decoder reads a part of which only URIs matter. Those are ASCII in any encoding
// that SIP peers use.
func (b Body) Decoder(mediaType string) *xml.Decoder {
	d := xml.NewDecoder(strings.NewReader(strings.ToValidUTF8(b.Text(mediaType), "?")))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

// HasValue reports whether an element, such as <request-type>, has a value, in any of the
// spellings that the schema and the prose give it.
func HasValue(info *mcpttinfo.Document, element string, spellings ...string) bool {
	return slices.Contains(spellings, strings.ToLower(info.Text(element)))
}
