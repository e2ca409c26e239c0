package hostedtest

import (
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The location body, who asks for it, and one position as it is configured and as it is reported.
const (
	LocationType = "application/vnd.3gpp.mcptt-location-info+xml"
	LocationPSI  = "sip:location@" + labtest.Domain

	// By TS 23.032 6.1: 2^23 + floor(33.8568 * 2^23 / 90), and floor(151.2153 * 2^24 / 360).
	AtSydney = `ptt.position = [-33.8568, 151.2153]`
	Sydney   = `<CurrentCoordinate><longitude type="Normal"><threebytes>7047143</threebytes></longitude>` +
		`<latitude type="Normal"><threebytes>11544290</threebytes></latitude></CurrentCoordinate>`
)

// SendLocation sends the client a location body, which must get a status.
func (r *Rig) SendLocation(code int, content string) peer.Message {
	r.t.Helper()
	return r.Server.Ask(code, r.Request("MESSAGE").Plus("P-Asserted-Identity: <tel:+1555>, <"+LocationPSI+">").WithBody(peer.Multipart(
		Info("mcptt-request-uri="+labtest.MCPTTID),
		peer.Body{Type: LocationType, Text: `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`},
	)))
}

// Reported answers the next MESSAGE that has a mark, and checks what else it has.
func (r *Rig) Reported(code int, mark string, more ...string) peer.Message {
	r.t.Helper()
	m := r.Server.Await("a report with "+mark, func(m peer.Message) bool { return m.Method() == "MESSAGE" && strings.Contains(m.Body, mark) })
	r.Server.Send(m.Reply(code, "x"))
	labtest.Contains(r.t, "the report", m.Part(LocationType), more...)
	return m
}
