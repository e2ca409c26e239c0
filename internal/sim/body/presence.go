package body

import (
	"encoding/xml"
	"fmt"
)

// Presence is a user's affiliations (TS 24.379 9.3.1).
type Presence struct {
	User      string  `xml:"entity,attr"` // the MCPTT ID
	Clients   []Tuple `xml:"tuple"`
	PublishID string  `xml:"p-id"` // ties a NOTIFY to the PUBLISH that caused it
}

// A Tuple is the affiliations at one client.
type Tuple struct {
	ClientID     string        `xml:"id,attr"`
	Affiliations []Affiliation `xml:"status>affiliation"`
}

// An Affiliation is a user's interest in a group.
type Affiliation struct {
	Group  string `xml:"group,attr"`
	Status string `xml:"status,attr"` // empty in a PUBLISH
}

// Affiliated is the status of an affiliation that holds.
const Affiliated = "affiliated"

// Part returns the document.
func (p Presence) Part() Part {
	b := fmt.Appendf(nil, xml.Header+`<presence xmlns="urn:ietf:params:xml:ns:pidf" `+
		`xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="%s">`, escape(p.User))
	for _, client := range p.Clients {
		b = fmt.Appendf(b, `<tuple id="%s"><status>`, escape(client.ClientID))
		for _, a := range client.Affiliations {
			b = fmt.Appendf(b, `<mcpttPI10:affiliation group="%s"`, escape(a.Group))
			if a.Status != "" {
				b = fmt.Appendf(b, ` status="%s"`, escape(a.Status))
			}
			b = append(b, "/>"...)
		}
		b = append(b, "</status></tuple>"...)
	}
	if p.PublishID != "" {
		b = fmt.Appendf(b, "<mcpttPI10:p-id>%s</mcpttPI10:p-id>", escape(p.PublishID))
	}
	return Part{PresenceType, append(b, "</presence>"...)}
}

// Presence reads the body's affiliation document.
func (p Parts) Presence() (Presence, error) { return decode[Presence](p, PresenceType) }
