package mcpttinfo

import (
	"cmp"
	"encoding/xml"
	"maps"
	"slices"
	"strings"
)

// Params are the children of <mcptt-Params> that a body is to have, with their
// values. Those that the schema's sequence lacks go into <anyExt>, those named by
// Root into the root's, and empty ones are left out.
type Params map[string]string

// The values of a boolean.
const (
	True  = "true"
	False = "false"
)

// wrappers hold the values of the elements that could be encrypted (F.1.3).
var wrappers = map[string]string{
	AccessToken: "mcpttString", ClientID: "mcpttString",
	RequestURI: "mcpttURI", CallingUser: "mcpttURI", CallingGroup: "mcpttURI", OriginatedBy: "mcpttURI",
	Emergency: "mcpttBoolean", Alert: "mcpttBoolean", ImminentPeril: "mcpttBoolean", RemotelyInitiated: "mcpttBoolean",
	CalledParty: "mcpttURI", PartnerID: "mcpttURI", PrimaryID: "mcpttURI", Alias: "mcpttURI", CalledAlias: "mcpttURI",
	ReqType: "mcpttString", RespType: "mcpttString", ProfileIndex: "mcpttUnsignedByte",
}

// The lists of a call's forwardings, and what names the user of an <entry>.
const (
	ImmediateForwardings = "forwarding-immediate-list"
	OtherForwardings     = "forwarding-other-list"
	EntryURI             = "uri-entry"
)

// lists have entries where other elements have text.
var lists = []string{ImmediateForwardings, OtherForwardings}

// List returns the value of a list, which must be made in no other way. All but
// an entry's EntryURI goes into its <anyExt>.
func List(entries []Params) string {
	var b strings.Builder
	for _, entry := range entries {
		b.WriteString("<entry>")
		writeElement(&b, EntryURI, entry[EntryURI])
		b.WriteString(entry.anyExt(func(name string) bool { return name != EntryURI }) + "</entry>")
	}
	return cmp.Or(b.String(), " ") // an empty list is still written
}

// String returns the body.
func (p Params) String() string {
	var known strings.Builder
	for _, name := range sequence {
		writeElement(&known, name, p[name])
	}
	atRoot := func(name string) bool { return strings.HasPrefix(name, rootMark) }
	extensions := p.anyExt(func(name string) bool { return !atRoot(name) && !slices.Contains(sequence, name) })
	return xml.Header + `<mcpttinfo xmlns="` + namespace + `"><mcptt-Params>` + known.String() + extensions + "</mcptt-Params>" +
		p.anyExt(atRoot) + "</mcpttinfo>"
}

// anyExt returns an <anyExt> of the elements that belong, or "" if none does.
func (p Params) anyExt(belongs func(name string) bool) string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if belongs(name) {
			writeElement(&b, strings.TrimPrefix(name, rootMark), p[name])
		}
	}
	if b.Len() == 0 {
		return ""
	}
	return "<anyExt>" + b.String() + "</anyExt>"
}

func writeElement(b *strings.Builder, name, value string) {
	if value == "" {
		return
	}
	opening, closing := "<"+name+">", "</"+name+">"
	if slices.Contains(lists, name) {
		b.WriteString(opening + value + closing)
		return
	}
	if wrapper, ok := wrappers[name]; ok {
		opening, closing = "<"+name+` type="Normal"><`+wrapper+">", "</"+wrapper+">"+closing
	}
	b.WriteString(opening)
	_ = xml.EscapeText(b, []byte(value)) // a Builder never fails
	b.WriteString(closing)
}
