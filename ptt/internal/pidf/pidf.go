// Package pidf writes and reads the presence bodies that carry affiliations
// (TS 24.379 9.3) and functional aliases (9A.3).
package pidf

import (
	"encoding/xml"
	"io"
	"strings"
)

// The media types.
const (
	ContentType = "application/pidf+xml"
	FilterType  = "application/simple-filter+xml"
)

const (
	presenceNamespace    = "urn:ietf:params:xml:ns:pidf"
	affiliationNamespace = "urn:3gpp:ns:mcpttPresInfo:1.0"
)

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder never fails
	return b.String()
}

// Affiliations returns the body that says which groups a client wants (9.3.1.2).
func Affiliations(user, client, publication string, groups []string) string {
	var b strings.Builder
	b.WriteString(xml.Header + `<presence xmlns="` + presenceNamespace + `" xmlns:mcpttPI10="` + affiliationNamespace +
		`" entity="` + escape(user) + `"><tuple id="` + escape(client) + `"><status>`)
	for _, group := range groups {
		b.WriteString(`<mcpttPI10:affiliation group="` + escape(group) + `"/>`)
	}
	b.WriteString(`</status></tuple><mcpttPI10:p-id>` + escape(publication) + `</mcpttPI10:p-id></presence>`)
	return b.String()
}

// Filter returns the body that asks to be told of one client alone (9.3.2.2).
func Filter(client string) string {
	return xml.Header + `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>` +
		`<ns-binding prefix="pidf" urn="` + presenceNamespace + `"/>` +
		`<ns-binding prefix="mcpttPI10" urn="` + affiliationNamespace + `"/></ns-bindings>` +
		`<filter id="client"><what><include>//pidf:presence/pidf:tuple[@id="` + escape(client) + `"]</include></what></filter>` +
		`</filter-set>`
}

// A Presence is what the server says of a user. Any namespace is taken.
type Presence struct {
	Publication      string `xml:"p-id"` // that it results from, if any
	AliasPublication string `xml:"p-id-fa"`
	Clients          []struct {
		ID           string `xml:"id,attr"`
		Affiliations []struct {
			Group  string `xml:"group,attr"`
			Status string `xml:"status,attr"`
		} `xml:"status>affiliation"`
		Aliases []Alias `xml:"status>functionalAlias"`
	} `xml:"tuple"`
}

// Parse reads a body.
func Parse(content string) (Presence, error) {
	var p Presence
	// What matters here is URIs, which are ASCII in any encoding that SIP peers use.
	decoder := xml.NewDecoder(strings.NewReader(strings.ToValidUTF8(content, "?")))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	err := decoder.Decode(&p)
	return p, err
}
