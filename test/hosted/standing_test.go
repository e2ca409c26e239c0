package hosted_test

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // as STUN has it
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/client"
)

const preEstablished = "ptt.pre_established = true"

// stand accepts the client's pre-established session.
func (r *rig) stand() *call {
	r.t.Helper()
	s := r.called().accept()
	r.awaitStanding(status.SessionReady)
	return s
}

func (r *rig) awaitStanding(state string) {
	r.t.Helper()
	r.await("the pre-established session to be "+state, func(p status.PTT) bool { return p.PreEstablished == state })
}

// nextRefer takes a REFER, and checks what all have in common.
func (c *call) nextRefer() peer.Message {
	c.t.Helper()
	refer := c.server.AwaitRequest("REFER")
	equal(c.t, "the Request-URI of the REFER", refer.URI(), c.identity)
	equal(c.t, "its To tag", refer.Tag("To"), "")
	c.hasHeaders(refer, "Refer-Sub: false", "Supported: norefersub", "P-Preferred-Service: "+icsi,
		fmt.Sprintf("Target-Dialog: %s;local-tag=%s;remote-tag=%s", c.invite.CallID(), c.dialog.Request("INFO").Tag("From"), c.invite.Tag("From")))
	return refer
}

// referred takes the REFER for a call, and returns it and the INVITE that it describes.
func (c *call) referred() (refer, invite peer.Message) {
	c.t.Helper()
	refer = c.nextRefer()
	c.hasHeaders(refer, "Refer-To: <cid:"+strings.TrimPrefix(refer.Header("Content-ID"), "<"))
	var list struct {
		Entry struct {
			URI string `xml:"uri,attr"`
		} `xml:"list>entry"`
	}
	labtest.Must(c.t, xml.Unmarshal([]byte(refer.Part("application/resource-lists+xml")), &list))
	target, query, _ := strings.Cut(list.Entry.URI, "?")
	headers, err := url.ParseQuery(query)
	labtest.Must(c.t, err)
	invite = c.server.Request("INVITE", target).WithBody(peer.Body{Type: headers.Get("Content-Type"), Text: headers.Get("body")})
	for _, name := range []string{"Accept-Contact", "Answer-Mode", "Priv-Answer-Mode"} {
		for _, value := range headers[name] {
			invite = invite.Plus(name + ": " + value)
		}
	}
	if dir, exists := schemaFolder(); exists { // checkBodies does not look inside URIs
		c.Run(c.Core, "xmllint", "--noout", "--nonet", "--schema", filepath.Join(dir, "mcpttinfo.xsd"), c.File("*.xml", invite.Part(infoType)))
	}
	return refer, invite
}

func named(kind floor.SessionKind, name string) floor.SessionIdentity {
	return floor.SessionIdentity{Kind: kind, URI: "sip:" + name + "@" + labtest.Domain}
}

// control sends an MCPC message, whose Acknowledgement must give a reason.
func (c *call) control(want floor.ReasonCode, t floor.Type, fields ...floor.Field) {
	c.t.Helper()
	m := floor.New(t, fields...)
	m.WantAck = true
	c.sendMessage(m)
	reason, given := floor.Get[floor.ReasonCode](c.expect(floor.Acknowledgement))
	if !given || reason != want {
		c.t.Fatalf("the reason code for %v is %d (given: %t), want %d", t, reason, given, want)
	}
}

// leftByRefer follows 6.2.4.2.
func (c *call) leftByRefer(id floor.SessionIdentity) {
	c.t.Helper()
	refer := c.nextRefer()
	c.hasHeaders(refer, "Refer-To: <"+id.URI+";method=BYE>")
	c.server.Send(c.server.Reply(200, refer))
	c.control(floor.Accepted, floor.Disconnect, id)
	c.awaitStanding(status.SessionReady)
}

// 8.2.1, 10.1.1.2.2.1, 6.4 and 8.4.1.1.
func TestPressInAPreEstablishedSession(t *testing.T) {
	r := start(t, preEstablished)
	s := r.stand()
	equal(t, "the Request-URI", s.invite.URI(), labtest.PSI)
	r.hasHeaders(s.invite, "Content-Type: application/sdp", "Supported: timer", "Session-Expires: 1800",
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+icsiTag+";require;explicit")
	equal(t, "an implicit request in the session's offer", strings.Contains(s.invite.Body, "mc_implicit_request"), false)

	for _, id := range []floor.SessionIdentity{named(floor.SessionPrearranged, "first"), named(floor.SessionPrearranged, "second")} {
		s.media.RTP.Drain()
		r.do("ptt press")
		refer, invite := s.referred()
		equal(t, "the entry", invite.URI(), fire)
		r.hasHeaders(invite, "Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+icsiTag+";require;explicit")
		r.hasInfo(invite, "session-type=prearranged", "mcptt-request-uri="+fire, clientID)
		contains(t, "the offer", invite.Part(peer.SDPType), "mc_implicit_request", fmt.Sprint("m=audio ", s.client[0].Addr.Port()))
		r.server.Send(r.server.Reply(200, refer))
		for range 2 {
			s.control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
		}
		s.send(floor.Granted, floor.Duration(30))
		s.hear()
		s.release() // which finds no Floor Request before it
		r.do("call end")
		s.leftByRefer(id)
	}
	equal(t, "the calls that had an INVITE", len(r.server.Received(func(m peer.Message) bool {
		return m.Method() == "INVITE" && m.CallID() != s.invite.CallID()
	})), 0)
	r.gateway.Stop()
	s.next("BYE")
}

// 10.1.2.2.2.1 and 11.1.1.2.2.1.
func TestOtherCallsInAPreEstablishedSession(t *testing.T) {
	r := start(t, preEstablished, twoGroups)
	s, id := r.stand(), named(floor.SessionPrivate, "private")
	r.do("call private " + carol)
	refer, invite := s.referred()
	equal(t, "the entry", invite.URI(), carol)
	r.hasHeaders(refer, "Require: multiple-refer")
	contains(t, "the mcptt-info", invite.Part(infoType), "<session-type>private<")
	equal(t, "the offer of a call with no press", invite.Part(peer.SDPType), "")
	s.control(floor.Accepted, floor.Connect, id) // it overtakes the 200
	r.server.Send(r.server.Reply(200, refer))
	s.showsPriority("normal")

	r.do("call group " + police)
	second := r.called().accept()
	r.hasInfo(second.invite, "session-type=prearranged", "mcptt-request-uri="+police, clientID)
	second.hangUp()
	for range 2 {
		s.control(floor.Accepted, floor.Disconnect, id)
	}
	r.awaitNoCall()

	r.do("call peril")
	refer, invite = s.referred()
	r.hasHeaders(refer, "Resource-Priority: mcpttp.14")
	contains(t, "the mcptt-info", invite.Part(infoType), "<imminentperil-ind")
	r.server.Send(r.server.Reply(403, refer).Plus(warning("101 not today")))
	r.awaitNotice("101 not today")
	r.awaitStanding(status.SessionReady)
}

// TS 24.380 9.2.2 and 10.1.1.2.2.2.
func TestIncomingCallsInAPreEstablishedSession(t *testing.T) {
	r := start(t, preEstablished)
	s, id := r.stand(), named(floor.SessionPrearranged, "first")
	s.control(floor.NotAccepted, floor.Connect)
	s.control(floor.NotAccepted, floor.Connect, id)
	s.control(floor.NotAccepted, floor.Connect, id, floor.GroupIdentity(fire), floor.MediaStreams{Audio: 1})
	for range 2 {
		s.control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire), floor.InvitingUser(carol))
	}
	equal(t, "the caller", s.showsPriority("normal").Caller, carol)
	other := named(floor.SessionPrivate, "other")
	s.control(floor.Busy, floor.Connect, other, floor.InvitingUser(dave))
	s.control(floor.Accepted, floor.Disconnect, other)
	s.talk(floor.NormalCall)

	r.do("call peril")
	upgrade := s.next("INVITE")
	contains(t, "the upgrade", upgrade.Part(infoType), "<imminentperil-ind")
	s.ok(upgrade, s.sdp())
	s.showsPriority("imminent_peril")
	s.control(floor.Accepted, floor.Disconnect, id)
	r.awaitNoCall()

	call := info("session-type=prearranged", "mcptt-calling-user-id="+dave, "mcptt-calling-group-id="+fire)
	reinvite := s.dialog.Request("INVITE").With(s.contact(), "Answer-Mode: Manual").WithBody(peer.Multipart(s.sdp(), call))
	r.server.Send(reinvite)
	r.server.Expect(183, reinvite)
	r.do("ptt press")
	r.server.Send(s.dialog.Ack(r.server.Expect(200, reinvite)))
	r.do("ptt release")
	id = named(floor.SessionPrearranged, "second")
	s.control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
	equal(t, "the caller", s.showsPriority("normal").Caller, dave)
	s.talk(floor.NormalCall)
	r.do("call end")
	s.leftByRefer(id)

	s.control(floor.Accepted, floor.Connect, other, floor.InvitingUser(dave))
	equal(t, "the type", s.showsPriority("normal").Type, "private")
	s.hangUp() // 8.4.1.2
	r.awaitNoCall()
}

func TestPreEstablishedSessionIsKeptUp(t *testing.T) {
	r := start(t, preEstablished)
	refused := r.called()
	refused.refuse(refused.invite, 403, warning("100 function not allowed"))
	r.await("the cause", func(p status.PTT) bool { return strings.Contains(p.PreEstablishedFault, "100 function not allowed") })

	unanswered := r.called()
	onDemand := r.place()
	r.hasInfo(onDemand.invite, "session-type=prearranged", "mcptt-request-uri="+fire, clientID)
	onDemand.hangUp()
	s := unanswered.accept("Session-Expires: 4;refresher=uac")
	s.ok(s.next("INVITE"), s.sdp(), "Session-Expires: 1800;refresher=uac")

	r.loseUplink()
	r.awaitStanding(status.SessionDown)
	r.regainUplink()
	equal(t, "the new session's address", r.stand().client[0].Addr.Addr(), r.address)
	s.left()
}

func TestCallOutlivesAPreEstablishedSessionThatTheServerHasLost(t *testing.T) {
	r := start(t, preEstablished)
	s := r.stand()
	r.do("ptt press")
	refer, _ := s.referred()
	r.server.Send(r.server.Reply(481, refer))
	c := r.called()
	contains(t, "the INVITE", c.invite.Body, "mc_implicit_request", fire)
	c.acceptWithFloor().hear()
	c.release()
	s.left()
	c.hangUp()

	// A call that Connect has not yet named can be left only with the whole session.
	s = r.stand()
	r.do("call group")
	s.referred()
	r.do("call end")
	s.left()
	r.stand()
}

// RFC 8445 7.3.
func TestPreEstablishedSessionAnswersConnectivityChecks(t *testing.T) {
	r := start(t, preEstablished)
	s := r.stand()
	voice, control := s.client[0].Addr, s.client[1].Addr
	candidate := func(component int, port uint16) string {
		return fmt.Sprintf("a=candidate:1 %d UDP %d %v %d typ host", component, 2130706432-component, r.address, port)
	}
	contains(t, "the offer", s.invite.Body, "a=ice-lite", candidate(1, voice.Port()), candidate(2, voice.Port()+1), candidate(1, control.Port()))
	password := regexp.MustCompile(`a=ice-pwd:(\S+)`).FindStringSubmatch(s.invite.Body)[1]
	signed := func(message, key string) string {
		mac := hmac.New(sha1.New, []byte(key))
		mac.Write([]byte(message[:3] + string(rune(len(message)+4)) + message[4:]))
		return "\x00\x08\x00\x14" + string(mac.Sum(nil))
	}
	checker := peer.NewSocket(t, r.Core, onPort(lab.CoreAddr, 5000))
	const request = "\x00\x01\x00\x18\x21\x12\xa4\x42"
	checker.Send(control, request+"a bad one..."+signed(request+"a bad one...", "another password"))
	checker.Send(control, request+"a good one.."+signed(request+"a good one..", password))
	response, from := checker.Next("the response to the check")
	equal(t, "its source", from, control)
	equal(t, "its header", response[:20], "\x01\x01\x00\x2c\x21\x12\xa4\x42a good one..")
	equal(t, "its mapped port", binary.BigEndian.Uint16([]byte(response[26:]))^0x2112, 5000)
	equal(t, "its integrity", response[32:56], signed(response[:32], password))
}

// 10.1.2.2.2.1 and RFC 4488 4.
func TestChatGroupInAPreEstablishedSession(t *testing.T) {
	r := start(t, preEstablished, chatGroup)
	s := r.stand()
	r.do("call group " + lounge)
	refer, invite := s.referred()
	r.hasInfo(invite, "session-type=chat", "mcptt-request-uri="+lounge, clientID)
	accepted := r.server.Reply(200, refer)
	r.server.Send(accepted)
	s.showsPriority("normal")
	r.server.Ask(200, r.server.Callee(refer, accepted).Request("NOTIFY").Plus("Event: refer", "Subscription-State: terminated").
		WithBody(peer.Body{Type: "message/sipfrag", Text: "SIP/2.0 486 Busy Here\r\n"}))
	r.awaitNotice("could not set it up (486)")

	r.do("call group " + lounge)
	refer, _ = s.referred()
	r.server.Send(r.server.Reply(200, refer))
	s.control(floor.Accepted, floor.Disconnect, named(floor.SessionChat, "chat"), floor.WarningText("122 too many participants"))
	r.awaitNotice("122 too many participants")
	r.awaitStanding(status.SessionReady)
}

func TestPreEstablishedSessionWithTheSimulator(t *testing.T) {
	b := simulate(t, sim.Config{}, preEstablished)
	for _, command := range []string{"call group", "call private sip:alice@" + labtest.Domain + " auto", "", "call emergency"} {
		b.awaitStanding(status.SessionReady)
		var a *client.Call
		if command == "" {
			a = b.inCall(b.alice.Call(b.ctx, "fire"))
		} else {
			b.do(command)
			a = b.inCall(b.alice.Answered(b.ctx))
		}
		b.awaitStanding(status.SessionInUse)
		b.turn(a)
		b.do("call end")
		select {
		case <-a.Done():
		case <-b.ctx.Done():
			t.Fatalf("after %q, the call did not end for alice", command)
		}
	}
}

func TestEmergencyOutlivesAPreEstablishedSession(t *testing.T) {
	r := start(t, preEstablished)
	s := r.stand()
	r.do("call emergency")
	s.referred()
	s.hangUp()
	c := r.called()
	if c.invite.Part(infoType) == "" { // the next pre-established session
		c = r.called()
	}
	r.hasHeaders(c.invite, "Resource-Priority: mcpttp.15")
	c.accept().talk(floor.EmergencyCall)
}

// 6.2.3.1.1 step 9.
func TestEmergencyCallReplacesThePreEstablishedSession(t *testing.T) {
	r := start(t, preEstablished)
	s := r.stand()
	name := s.invite.CallID() + ";from-tag=" + s.dialog.Request("INFO").Tag("From") + ";to-tag=" + s.invite.Tag("From")
	c := r.invitation(fire, "emergency-ind=true").ring("Replaces: " + name)
	c.answered()
	s.left()
	r.stand()
	c.talk(floor.EmergencyCall)
}

func TestPreEstablishedSessionFollowsAReload(t *testing.T) {
	r := start(t)
	r.gateway.Reload(base, preEstablished)
	s := r.stand()
	r.gateway.Reload(base)
	s.left()
	r.awaitStanding("")

	// A call that is in it is not cut off.
	r.gateway.Reload(base, preEstablished)
	s = r.stand()
	id := named(floor.SessionPrearranged, "first")
	s.control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
	r.gateway.Reload(base)
	s.talk(floor.NormalCall)
	s.control(floor.Accepted, floor.Disconnect, id)
	s.left()
	r.awaitStanding("")
	r.hasInfo(r.place().invite, "session-type=prearranged", "mcptt-request-uri="+fire, clientID)
}
