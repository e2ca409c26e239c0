package body

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"strings"
)

// Prearranged is the session type of a prearranged group call.
const Prearranged = "prearranged"

// Info is an mcptt-info document (TS 24.379 F.1), in the clear.
type Info struct {
	AccessToken  string
	SessionType  string
	RequestURI   string
	CallingUser  string
	CallingGroup string
	ClientID     string
	GatewayUsage bool // <gw-mcptt-usage>
}

// Part returns the document, with its elements in the schema's order.
func (i Info) Part() Part {
	b := []byte(xml.Header + `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`)
	add := func(name, wrapper, value string) {
		switch {
		case value == "":
		case wrapper == "":
			b = fmt.Appendf(b, "<%s>%s</%[1]s>", name, escape(value))
		default:
			b = fmt.Appendf(b, `<%s type="Normal"><%s>%s</%[2]s></%[1]s>`, name, wrapper, escape(value))
		}
	}
	add("mcptt-access-token", "mcpttString", i.AccessToken)
	add("session-type", "", i.SessionType)
	add("mcptt-request-uri", "mcpttURI", i.RequestURI)
	add("mcptt-calling-user-id", "mcpttURI", i.CallingUser)
	add("mcptt-calling-group-id", "mcpttURI", i.CallingGroup)
	add("mcptt-client-id", "mcpttString", i.ClientID)
	if i.GatewayUsage {
		add("gw-mcptt-usage", "", "true")
	}
	return Part{InfoType, append(b, "</mcptt-Params></mcpttinfo>"...)}
}

type infoDocument struct {
	XMLName      xml.Name `xml:"mcpttinfo"`
	AccessToken  content  `xml:"mcptt-Params>mcptt-access-token"`
	SessionType  content  `xml:"mcptt-Params>session-type"`
	RequestURI   content  `xml:"mcptt-Params>mcptt-request-uri"`
	CallingUser  content  `xml:"mcptt-Params>mcptt-calling-user-id"`
	CallingGroup content  `xml:"mcptt-Params>mcptt-calling-group-id"`
	ClientID     content  `xml:"mcptt-Params>mcptt-client-id"`
	GatewayUsage []bool   `xml:"mcptt-Params>gw-mcptt-usage"`
}

// content is a value in one of the schema's wrappers, or in none.
type content struct {
	URI  string `xml:"mcpttURI"`
	Text string `xml:"mcpttString"`
	Bare string `xml:",chardata"`
}

func (c content) value() string { return strings.TrimSpace(cmp.Or(c.URI, c.Text, c.Bare)) }

// Info reads the body's mcptt-info document.
func (p Parts) Info() (Info, error) {
	d, err := decode[infoDocument](p, InfoType)
	if err != nil {
		return Info{}, err
	}
	if n := len(d.GatewayUsage); n > 1 {
		return Info{}, fmt.Errorf("reading %s: <gw-mcptt-usage> is there %d times", InfoType, n)
	}
	return Info{
		AccessToken:  d.AccessToken.value(),
		SessionType:  d.SessionType.value(),
		RequestURI:   d.RequestURI.value(),
		CallingUser:  d.CallingUser.value(),
		CallingGroup: d.CallingGroup.value(),
		ClientID:     d.ClientID.value(),
		GatewayUsage: len(d.GatewayUsage) == 1 && d.GatewayUsage[0],
	}, nil
}
