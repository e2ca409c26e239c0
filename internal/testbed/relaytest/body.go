package relaytest

import (
	"fmt"
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The types of MCPTT's bodies, and the elements of a request for service authorisation.
const (
	InfoType      = "application/vnd.3gpp.mcptt-info+xml"
	InfoNamespace = "urn:3gpp:ns:mcpttInfo:1.0"
	SettingsType  = "application/poc-settings+xml"

	ClientToken     = "the-client-token"
	TokenElement    = `<mcptt-access-token type="Normal"><mcpttString>` + ClientToken + `</mcpttString></mcptt-access-token>`
	ClientIDElement = `<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1b4e28ba-2fa1-41d2-883f-0016d3cca427</mcpttString></mcptt-client-id>`
	UsageElement    = `<gw-mcptt-usage>true</gw-mcptt-usage>`
)

// Info returns an mcptt-info body (TS 24.379 F.1) with the given parameters.
func Info(params string) peer.Body {
	return peer.Body{Type: InfoType, Text: `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" +
		`<mcpttinfo xmlns="` + InfoNamespace + `"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`}
}

// Indication returns an element such as emergency-ind.
func Indication(name string, value bool) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%t</mcpttBoolean></%[1]s>`, name, value)
}

// Bodies that many tests send.
var (
	AuthorisationInfo = Info(TokenElement + ClientIDElement)
	GroupCallInfo     = Info(`<session-type>prearranged</session-type>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>` + GroupID + `</mcpttURI></mcptt-request-uri>`)
	Settings = peer.Body{Type: SettingsType, Text: `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
		`<entity id="a"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`}

	// BinaryPart has every byte value, and lines that look like a boundary and like SDP.
	BinaryPart = peer.Body{Type: "application/mikey", Text: EveryByte() + "\r\n--par\r\nc=IN IP4 192.0.2.1\r\n\r\n\n"}
)

// EveryByte returns the 256 byte values, in order.
func EveryByte() string {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	return string(all)
}

// Authorisation returns a client's PUBLISH for service authorisation (7.2.2).
func Authorisation(client *peer.Agent, body peer.Body) peer.Message {
	return client.Request("PUBLISH", labtest.PSI).Plus("Event: poc-settings", "Expires: 4294967295").WithBody(body)
}

// SessionLines begin a template for peer.Media.Describe.
const SessionLines = "v=0\no=- 1 1 IN IP4 HOST\ns=-\nc=IN IP4 HOST\nt=0 0\n"

// Filler returns a body of so many bytes.
func Filler(size int) peer.Body {
	return peer.Body{Type: "text/plain", Text: strings.Repeat("x", size)}
}
