package pidf

import (
	"encoding/xml"
	"strings"
)

const aliasNamespace = "urn:3gpp:ns:mcpttPresInfoFA:1.0"

// An Alias is what the server says of a functional alias (9A.3.1.2).
type Alias struct {
	ID      string `xml:"functionalAliasID,attr"`
	Status  string `xml:"status,attr"`
	Expires string `xml:"expires,attr"`
}

// Aliases returns the body that says which functional aliases a user wants. To
// take over is to take over all of them.
func Aliases(user, client, publication string, aliases []string, takeOver bool) string {
	var b strings.Builder
	b.WriteString(xml.Header + `<presence xmlns="` + presenceNamespace + `" xmlns:mcpttPIFA10="` + aliasNamespace +
		`" entity="` + escape(user) + `"><tuple id="` + escape(client) + `"><status>`)
	for _, alias := range aliases {
		b.WriteString(`<mcpttPIFA10:functionalAlias functionalAliasID="` + escape(alias) + `"/>`)
	}
	if takeOver {
		b.WriteString(`<mcpttPIFA10:take-over>true</mcpttPIFA10:take-over>`)
	}
	b.WriteString(`</status></tuple><mcpttPIFA10:p-id-fa>` + escape(publication) + `</mcpttPIFA10:p-id-fa></presence>`)
	return b.String()
}
