package e2e_test

import (
	"fmt"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	infoType      = "application/vnd.3gpp.mcptt-info+xml"
	infoNamespace = "urn:3gpp:ns:mcpttInfo:1.0"
	settingsType  = "application/poc-settings+xml"

	clientToken     = "the-client-token"
	tokenElement    = `<mcptt-access-token type="Normal"><mcpttString>` + clientToken + `</mcpttString></mcptt-access-token>`
	clientIDElement = `<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1b4e28ba-2fa1-41d2-883f-0016d3cca427</mcpttString></mcptt-client-id>`
	usageElement    = `<gw-mcptt-usage>true</gw-mcptt-usage>`
)

// info returns an mcptt-info body (TS 24.379 F.1) with the given parameters.
func info(params string) peer.Body {
	return peer.Body{Type: infoType, Text: `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" +
		`<mcpttinfo xmlns="` + infoNamespace + `"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`}
}

// indication returns an element such as emergency-ind.
func indication(name string, value bool) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%t</mcpttBoolean></%[1]s>`, name, value)
}

var (
	authorisationInfo = info(tokenElement + clientIDElement)
	groupCallInfo     = info(`<session-type>prearranged</session-type>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>` + groupID + `</mcpttURI></mcptt-request-uri>`)
	settings = peer.Body{Type: settingsType, Text: `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
		`<entity id="a"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`}

	// binaryPart has every byte value, and lines that look like a boundary and like SDP.
	binaryPart = peer.Body{Type: "application/mikey", Text: everyByte() + "\r\n--par\r\nc=IN IP4 192.0.2.1\r\n\r\n\n"}
)

func everyByte() string {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	return string(all)
}

// authorisation returns a client's PUBLISH for service authorisation (7.2.2).
func authorisation(client *peer.Agent, body peer.Body) peer.Message {
	return client.Request("PUBLISH", labtest.PSI).Plus("Event: poc-settings", "Expires: 4294967295").WithBody(body)
}
