package e2e_test

import (
	"fmt"
	"html"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const listType = "application/resource-lists+xml"

// preEstablish sets up a session of alice's that has no call in it (TS 24.379 8.2.1).
func (r *rig) preEstablish() *call {
	c := r.outgoing(r.alice)
	c.invite = c.invite.WithBody(c.caller.media.Describe(sessionLines + `m=audio RTP_PORT RTP/AVP 97
		a=candidate:1 1 UDP 2130706431 HOST RTP_PORT typ host
		m=application FLOOR_PORT udp MCPTT
		a=candidate:1 1 UDP 2130706431 HOST FLOOR_PORT typ host`))
	return c.connect()
}

// refer returns a REFER for the session, with its URI in Refer-To.
func (c *call) refer(uri string) peer.Message {
	return c.caller.Request("REFER", peer.URI(c.answered.Header("Contact"))).Plus("Refer-Sub: false", "Refer-To: <"+uri+">",
		fmt.Sprintf("Target-Dialog: %s;local-tag=%s;remote-tag=%s", c.invite.CallID(), c.answered.Tag("From"), c.answered.Tag("To")))
}

// referByList has the URI in a resource list (10.1.2.2.2.1).
func (c *call) referByList(uri string) peer.Message {
	return c.refer("cid:list@example.org").Plus("Content-ID: <list@example.org>").WithBody(peer.Body{Type: listType,
		Text: `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri = '` + html.EscapeString(uri) + `'/></list></resource-lists>`})
}

func escaped(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func carrying(body peer.Body) string {
	return groupID + "?Answer-Mode=Auto&Content-Type=" + escaped(body.Type) + "&body=" + escaped(body.Text)
}

func (c *call) sendControl(m floor.Message) {
	c.t.Helper()
	datagram, err := m.Marshal()
	labtest.Must(c.t, err)
	c.callee.media.Floor.Send(c.callee.floor().Addr, string(datagram))
	c.caller.media.Floor.Expect(c.caller.floor().Addr, string(datagram))
}

func (c *call) showsCall(with string, emergency bool) {
	c.t.Helper()
	c.gateway.Await(fmt.Sprint("a call with ", with, ", emergency: ", emergency), func(report status.Report) bool {
		return len(report.Calls) == 1 && report.Calls[0].Peer == with && report.Calls[0].Emergency == emergency
	})
}

// The offer in a REFER must leave just as the session's own did, in the client's spelling.
func TestOfferInAReferIsAnchored(t *testing.T) {
	r := start(t)
	c := r.preEstablish()
	lacks(t, "the session's offer", c.offered.Body, lanSubnet)
	lowerCase := func(s string) string { return regexp.MustCompile(`%..`).ReplaceAllStringFunc(s, strings.ToLower) }
	for name, uri := range map[string]func(peer.Body) string{
		"alone":      carrying,
		"multipart":  func(sdp peer.Body) string { return carrying(peer.Multipart(groupCallInfo, sdp, binaryPart)) },
		"lower case": func(sdp peer.Body) string { return lowerCase(carrying(sdp)) },
		"dots too": func(sdp peer.Body) string {
			return groupID + "?BODY=" + strings.ReplaceAll(escaped(sdp.Text), ".", "%2E")
		},
		"no type": func(sdp peer.Body) string {
			return groupID + "?body=" + escaped(peer.Multipart(sdp, groupCallInfo).Text)
		},
		"length": func(sdp peer.Body) string { return fmt.Sprint(carrying(sdp), "&Content-Length=", len(sdp.Text)) },
	} {
		r.step(name, func(t *currentTest) {
			sent, want := uri(peer.Body{Type: peer.SDPType, Text: c.invite.Body}), uri(peer.Body{Type: peer.SDPType, Text: c.offered.Body})
			got, _ := exchange(r.alice, r.core, c.refer(sent))
			equal(t, "Refer-To", got.Header("Refer-To"), "<"+want+">")
			got, _ = exchange(r.alice, r.core, c.referByList(sent))
			equal(t, "the list", got.Body, c.referByList(want).Body)
		})
	}
	c.talkInKernel()
	c.hangUp(c.caller)
	r.expectNothingLeft()
}

func TestReferMovesTheMediaOnlyIfAccepted(t *testing.T) {
	r := start(t)
	c := r.preEstablish()
	moved := r.newMedia(r.alice)
	refused := r.alice.Pass(r.core, c.referByList(carrying(moved.SDP())))
	r.core.Pass(r.alice, r.core.Reply(403, refused))
	c.talk()

	accepted := r.alice.Pass(r.core, c.referByList(carrying(moved.SDP())))
	c.caller.media, c.callee.media = moved, r.newMedia(r.core)
	c.pass(c.callee, r.core.Reply(200, accepted).WithBody(c.callee.media.SDP()))
	c.talkInKernel()
}

func TestReferWhoseOfferCannotBeAnchored(t *testing.T) {
	r := start(t)
	c := r.preEstablish()
	offer := carrying(c.caller.media.SDP())
	r.refused(r.alice, 488, c.referByList(carrying(peer.Body{Type: peer.SDPType, Text: "no SDP"})), "v=")
	r.refused(r.alice, 400, c.referByList(carrying(peer.Body{Type: "multipart/mixed", Text: "no parts"})), "boundary")
	r.refused(r.alice, 481, c.referByList(offer).With("Target-Dialog: gone;local-tag=1;remote-tag=2"), "pre-established")

	unrelated, _ := exchange(r.alice, r.core, c.refer(offer).Without("Target-Dialog").WithURI(groupID))
	lacks(t, "a REFER for no session", unrelated.Header("Refer-To"), lanSubnet)
	c.talk()
}

func TestCallsOfAPreEstablishedSessionAreShown(t *testing.T) {
	r := start(t)
	c := r.preEstablish()
	urgent := carrying(peer.Multipart(c.caller.media.SDP(), info(indication("emergency-ind", true))))
	exchange(r.alice, r.core, c.referByList(urgent))
	c.showsCall(groupID, true)
	exchange(r.alice, r.core, c.refer("sip:session@example.org;method=BYE"))
	c.showsCall(labtest.PSI, false)

	exchange(r.alice, r.core, c.refer(groupID+"?Resource-Priority=mcpttp.15"))
	c.showsCall(groupID, true)
	session := floor.SessionIdentity{Kind: floor.SessionPrivate, URI: "sip:session@example.org"}
	c.sendControl(floor.New(floor.Disconnect, session))
	c.showsCall(labtest.PSI, false)
	c.sendControl(floor.New(floor.Connect, session, floor.InvitingUser("sip:carol@example.org")))
	c.showsCall("sip:carol@example.org", false)
}

func TestEmergencyInAReferPassesTheRateLimit(t *testing.T) {
	r := start(t, "limits.requests_per_second = 5")
	c := r.preEstablish()
	r.flood(r.alice)
	exchange(r.alice, r.core, c.referByList(carrying(info(indication("emergency-ind", true)))))
	c.showsCall(groupID, true)
}
