package mcpttinfo

import (
	"encoding/xml"
	"maps"
	"slices"
	"strings"
)

// Params are the children of <mcptt-Params> that a body is to have, with their
// values. Those that the schema's sequence lacks go into <anyExt>, and empty ones
// are left out.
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

// String returns the body.
func (p Params) String() string {
	var known, extensions strings.Builder
	for _, name := range sequence {
		writeElement(&known, name, p[name])
	}
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if !slices.Contains(sequence, name) {
			writeElement(&extensions, name, p[name])
		}
	}
	if extensions.Len() > 0 {
		known.WriteString("<anyExt>" + extensions.String() + "</anyExt>")
	}
	return xml.Header + `<mcpttinfo xmlns="` + namespace + `"><mcptt-Params>` + known.String() + "</mcptt-Params></mcpttinfo>"
}

func writeElement(b *strings.Builder, name, value string) {
	if value == "" {
		return
	}
	opening, closing := "<"+name+">", "</"+name+">"
	if wrapper, ok := wrappers[name]; ok {
		opening, closing = "<"+name+` type="Normal"><`+wrapper+">", "</"+wrapper+">"+closing
	}
	b.WriteString(opening)
	_ = xml.EscapeText(b, []byte(value)) // a Builder never fails
	b.WriteString(closing)
}
