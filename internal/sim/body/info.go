package body

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"strings"
)

// The session types of group calls.
const (
	Prearranged = "prearranged"
	Chat        = "chat"
)

// A Flag is a boolean element, which may also be absent: "".
type Flag string

// The values of a Flag that is there.
const (
	True  Flag = "true"
	False Flag = "false"
)

// Info is an mcptt-info document (TS 24.379 F.1), in the clear.
type Info struct {
	AccessToken  string
	SessionType  string
	RequestURI   string
	CallingUser  string
	CallingGroup string
	ClientID     string
	GatewayUsage bool // <gw-mcptt-usage>

	Emergency, Alert, ImminentPeril Flag
	Broadcast                       Flag
	OriginatedBy                    string // whose alert is cancelled
	AlertReceived                   Flag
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
	add("emergency-ind", "mcpttBoolean", string(i.Emergency))
	add("alert-ind", "mcpttBoolean", string(i.Alert))
	add("imminentperil-ind", "mcpttBoolean", string(i.ImminentPeril))
	add("broadcast-ind", "", string(i.Broadcast))
	add("originated-by", "mcpttURI", i.OriginatedBy)
	add("mcptt-client-id", "mcpttString", i.ClientID)
	add("alert-ind-rcvd", "", string(i.AlertReceived))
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

	Emergency     content `xml:"mcptt-Params>emergency-ind"`
	Alert         content `xml:"mcptt-Params>alert-ind"`
	ImminentPeril content `xml:"mcptt-Params>imminentperil-ind"`
	Broadcast     content `xml:"mcptt-Params>broadcast-ind"`
	OriginatedBy  content `xml:"mcptt-Params>originated-by"`
	AlertReceived content `xml:"mcptt-Params>alert-ind-rcvd"`
}

// content is a value in one of the schema's wrappers, or in none.
type content struct {
	URI  string `xml:"mcpttURI"`
	Text string `xml:"mcpttString"`
	Bool string `xml:"mcpttBoolean"`
	Bare string `xml:",chardata"`
}

func (c content) value() string { return strings.TrimSpace(cmp.Or(c.URI, c.Text, c.Bool, c.Bare)) }

func (c content) flag() Flag {
	return map[string]Flag{"true": True, "1": True, "false": False, "0": False}[c.value()]
}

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

		Emergency:     d.Emergency.flag(),
		Alert:         d.Alert.flag(),
		ImminentPeril: d.ImminentPeril.flag(),
		Broadcast:     d.Broadcast.flag(),
		OriginatedBy:  d.OriginatedBy.value(),
		AlertReceived: d.AlertReceived.flag(),
	}, nil
}
