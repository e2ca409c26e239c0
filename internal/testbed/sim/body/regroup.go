package body

import (
	"encoding/xml"
	"strings"
)

// RegroupType is the media type of a Regroup.
const RegroupType = "application/vnd.3gpp.mcptt-regroup+xml"

// The actions of a Regroup.
const (
	Create = "create"
	Remove = "remove"
)

// Regroup is an mcptt-regroup document (TS 24.379 F.7).
type Regroup struct {
	Action        string
	URI           string // the temporary group's identity
	Preconfigured string
	Groups, Users []string // one or the other
}

// Part returns the document.
func (r Regroup) Part() Part {
	return Part{RegroupType, []byte(xml.Header + `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>` +
		within("preconfigured-group", escape(r.Preconfigured)) + within("mcptt-regroup-uri", escape(r.URI)) +
		within("groups-for-regroup", each("group", r.Groups)) + within("users-for-regroup", each("user", r.Users)) +
		within("regroup-action", escape(r.Action)) + "</mcpttregroup-Params></mcpttregroup>")}
}

// Regroup reads the body's mcptt-regroup document.
func (p Parts) Regroup() (Regroup, error) {
	root, err := decodeTree(p, RegroupType, "mcpttregroup")
	params := root.child("mcpttregroup-Params")
	return Regroup{
		Action: params.child("regroup-action").value(), URI: params.child("mcptt-regroup-uri").value(),
		Preconfigured: params.child("preconfigured-group").value(),
		Groups:        params.child("groups-for-regroup").values("group"),
		Users:         params.child("users-for-regroup").values("user"),
	}, err
}

// each returns an element for each text.
func each(name string, texts []string) string {
	var b strings.Builder
	for _, text := range texts {
		b.WriteString(within(name, escape(text)))
	}
	return b.String()
}

// values undoes each.
func (e element) values(name string) (texts []string) {
	for _, child := range e.all(name) {
		texts = append(texts, child.value())
	}
	return texts
}
