package relaytest

import (
	"fmt"
	"html"
	"net/url"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const listType = "application/resource-lists+xml"

// PreEstablish sets up a session of alice's that has no call in it (TS 24.379 8.2.1).
func (r *Rig) PreEstablish() *Call {
	c := r.Outgoing(r.Alice)
	c.Invite = c.Invite.WithBody(c.Caller.Media.Describe(SessionLines + `m=audio RTP_PORT RTP/AVP 97
		a=candidate:1 1 UDP 2130706431 HOST RTP_PORT typ host
		m=application FLOOR_PORT udp MCPTT
		a=candidate:1 1 UDP 2130706431 HOST FLOOR_PORT typ host`))
	return c.Connect()
}

// Refer returns a REFER for the session, with its URI in Refer-To.
func (c *Call) Refer(uri string) peer.Message {
	return c.Caller.Request("REFER", peer.URI(c.Answered.Header("Contact"))).Plus("Refer-Sub: false", "Refer-To: <"+uri+">",
		fmt.Sprintf("Target-Dialog: %s;local-tag=%s;remote-tag=%s", c.Invite.CallID(), c.Answered.Tag("From"), c.Answered.Tag("To")))
}

// ReferByList has the URI in a resource list (10.1.2.2.2.1).
func (c *Call) ReferByList(uri string) peer.Message {
	return c.Refer("cid:list@example.org").Plus("Content-ID: <list@example.org>").WithBody(peer.Body{Type: listType,
		Text: `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri = '` + html.EscapeString(uri) + `'/></list></resource-lists>`})
}

// Escaped returns text as the value of a header in a URI.
func Escaped(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// Carrying returns the group's URI, with a body in its headers.
func Carrying(body peer.Body) string {
	return GroupID + "?Answer-Mode=Auto&Content-Type=" + Escaped(body.Type) + "&body=" + Escaped(body.Text)
}

// SendControl has the core send an MCPC message, which must reach the client unchanged.
func (c *Call) SendControl(m floor.Message) {
	c.T.Helper()
	datagram, err := m.Marshal()
	labtest.Must(c.T, err)
	c.Callee.Media.Floor.Send(c.Callee.Floor().Addr, string(datagram))
	c.Caller.Media.Floor.Expect(c.Caller.Floor().Addr, string(datagram))
}

// ShowsCall waits for status to show one call, with the given peer.
func (c *Call) ShowsCall(with string, emergency bool) {
	c.T.Helper()
	c.backend.Await(fmt.Sprint("a call with ", with, ", emergency: ", emergency), func(report status.Report) bool {
		return len(report.Calls) == 1 && report.Calls[0].Peer == with && report.Calls[0].Emergency == emergency
	})
}
