package body

import (
	"encoding/xml"
	"fmt"
	"slices"
)

// Presence is a user's affiliations (TS 24.379 9.3.1) or functional aliases (9A.3.1).
type Presence struct {
	User      string  `xml:"entity,attr"` // the MCPTT ID
	Clients   []Tuple `xml:"tuple"`
	PublishID string  `xml:"p-id"` // ties a NOTIFY to the PUBLISH that caused it

	AliasPublishID string `xml:"p-id-fa"` // likewise
}

// A Tuple is the affiliations or aliases at one client.
type Tuple struct {
	ClientID     string        `xml:"id,attr"`
	Affiliations []Affiliation `xml:"status>affiliation"`
	Aliases      []Alias       `xml:"status>functionalAlias"`
	TakeOver     bool          `xml:"status>take-over"`
}

// An Alias is a user's interest in a functional alias.
type Alias struct {
	ID     string `xml:"functionalAliasID,attr"`
	Status string `xml:"status,attr"` // empty in a PUBLISH
}

// The statuses of an Alias that last.
const (
	Activated        = "activated"
	TakeOverPossible = "take-over-possible"
)

// AboutAliases tells the two kinds of document apart.
func (p Presence) AboutAliases() bool {
	return p.AliasPublishID != "" || slices.ContainsFunc(p.Clients, func(t Tuple) bool { return len(t.Aliases) > 0 })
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
		`xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" xmlns:mcpttPIFA10="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="%s">`, escape(p.User))
	interest := func(start, id, status string) {
		b = fmt.Appendf(b, `<%s="%s"`, start, escape(id))
		if status != "" {
			b = fmt.Appendf(b, ` status="%s"`, escape(status))
		}
		b = append(b, "/>"...)
	}
	for _, client := range p.Clients {
		b = fmt.Appendf(b, `<tuple id="%s"><status>`, escape(client.ClientID))
		for _, a := range client.Affiliations {
			interest("mcpttPI10:affiliation group", a.Group, a.Status)
		}
		for _, a := range client.Aliases {
			interest("mcpttPIFA10:functionalAlias functionalAliasID", a.ID, a.Status)
		}
		if client.TakeOver {
			b = append(b, within("mcpttPIFA10:take-over", "true")...)
		}
		b = append(b, "</status></tuple>"...)
	}
	b = append(b, within("mcpttPI10:p-id", escape(p.PublishID))+within("mcpttPIFA10:p-id-fa", escape(p.AliasPublishID))...)
	return Part{PresenceType, append(b, "</presence>"...)}
}

// Presence reads the body's presence document.
func (p Parts) Presence() (Presence, error) { return decode[Presence](p, PresenceType) }
