package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// originates checks the steps that 10.1.1.2.1.1 and 10.1.2.2.1.1 share.
func (c *call) originates(kind, group string, indicators ...string) {
	c.t.Helper()
	c.hasHeaders(c.invite, "P-Preferred-Service: "+icsi, "Supported: timer", "P-Preferred-Identity: <"+labtest.PublicID+">",
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+icsiTag+";require;explicit")
	contains(c.t, "the Contact", c.invite.Header("Contact"), ";+g.3gpp.mcptt", ";"+icsiTag)
	contains(c.t, "the offer", c.invite.Part(peer.SDPType), "i=speech", "AMR-WB/16000", " udp MCPTT")
	c.hasInfo(c.invite, params(kind, group, indicators...)...)
}

func params(kind, group string, indicators ...string) []string {
	return append(append([]string{"session-type=" + kind, "mcptt-request-uri=" + group}, indicators...), clientID)
}

func TestOutgoingPrearrangedCall(t *testing.T) {
	r := start(t)
	r.do("call group")
	c := r.called()
	c.originates("prearranged", fire)
	equal(t, "the Request-URI", c.invite.URI(), labtest.PSI)
	r.hasHeaders(c.invite, "Session-Expires: 1800", "Resource-Priority")
	equal(t, "the implicit floor request", strings.Contains(c.invite.Body, "mc_implicit_request"), false)
	c.shows("calling", func(k status.OwnCall) bool { return k.State == "calling" && k.Direction == "outgoing" })

	c.accept("Record-Route: <sip:far.example.org;lr>, <sip:198.51.100.10;lr>")
	c.talk(floor.NormalCall)
	r.do("call end")
	bye := c.next("BYE")
	equal(t, "the BYE's target", bye.URI(), c.identity)
	equal(t, "the BYE's route", strings.Join(bye.List("Route"), " "), "<sip:198.51.100.10;lr> <sip:far.example.org;lr>")
	r.awaitNoCall()
}

// RFC 3261 22.2 and 13.2.2.4.
func TestChallengedInvite(t *testing.T) {
	r := start(t)
	r.do("call group")
	first := r.called()
	first.refuse(first.invite, 407, `Proxy-Authenticate: Digest realm="core", nonce="n"`)
	c := r.called()
	credentials := c.invite.Header("Proxy-Authorization")
	contains(t, "the credentials", credentials, `realm="core"`)
	r.hasHeaders(c.ok(c.invite, c.sdp()), "Proxy-Authorization: "+credentials)
}

// 6.2.5.1.
func TestEndingACallThatIsNotYetAnswered(t *testing.T) {
	r := start(t)
	r.do("call group")
	c := r.called()
	r.do("call end")
	r.server.Send(r.server.Reply(200, c.next("CANCEL")))
	c.accept().left() // the answer has crossed the CANCEL
	r.awaitNoCall()
}

// 10.1.1.2.1.2 and 6.2.3.1. The call is under way, so this is late entry too.
func TestIncomingCallWithATalker(t *testing.T) {
	r := start(t)
	c := r.invitation(fire).ring("Session-Expires: 1200", "Answer-Mode: Auto")
	ok := c.answered()
	r.hasHeaders(ok, "Require: timer", "Session-Expires: 1200;refresher=uas")
	contains(t, "the Contact", ok.Header("Contact"), ";+g.3gpp.mcptt", ";"+icsiTag)

	c.sendMessage(floor.Message{Type: floor.Taken, WantAck: true, Fields: []floor.Field{floor.GrantedParty(dave)}})
	c.expect(floor.Ack)
	equal(t, "the call", fmt.Sprintf("%+v", c.showsFloor("listening")), fmt.Sprintf("%+v", status.OwnCall{
		CallID: c.invite.CallID(), Type: "prearranged", Peer: fire, Caller: carol, Direction: "incoming", State: "confirmed",
		Priority: "normal", Heard: true, Floor: "listening", Talker: dave, Codec: "AMR-WB",
	}))
	c.send(floor.Idle)
	c.showsFloor("idle")
	c.talk(floor.NormalCall)
	c.hangUp()
	r.awaitNoCall()
}

// 10.1.1.4.2: the client's INVITE finds the call under way.
func TestLateEntryByCalling(t *testing.T) {
	r := start(t)
	c := r.place(warning("123 MCPTT session already exists"))
	c.send(floor.Taken, floor.GrantedParty(carol))
	equal(t, "the talker", c.showsFloor("listening").Talker, carol)
	r.awaitNotice("123 MCPTT session already exists")
}

// 6.2.3.2.2.
func TestManualAnswer(t *testing.T) {
	r := start(t, `ptt.answer = "manual"`)
	ringing := func() *call {
		c := r.invitation(fire).ring("Answer-Mode: Manual")
		contains(t, "the Contact", r.server.Expect(183, c.invite).Header("Contact"), ";+g.3gpp.mcptt")
		c.shows("ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
		return c
	}
	c := ringing()
	r.do("call end")
	declined := r.server.Expect(480, c.invite)
	r.server.Send(c.invite.Ack(declined))
	contains(t, "the Warning", declined.Header("Warning"), `"110 user declined the call invitation"`)

	c = ringing()
	r.server.Ask(200, c.invite.Cancel())
	r.server.Send(c.invite.Ack(r.server.Expect(487, c.invite)))
	r.awaitNotice("the caller gave up")

	for _, command := range []string{"call answer", "ptt press"} {
		c = ringing()
		r.do(command)
		c.answered()
		c.hangUp()
		c.media.Floor.ExpectNothing() // the press only answers
	}
	r.do("ptt release")
	r.invitation(fire).ring("Answer-Mode: Auto").answered()
	r.incoming(fire, "emergency-ind=true")
}

func TestInvitationsThatAreRefused(t *testing.T) {
	r := start(t)
	r.server.Ask(420, r.invitation(fire).invite.With("Require: 100rel"))
	c := r.invitation(fire)
	evs := c.sdp()
	evs.Text = strings.ReplaceAll(evs.Text, "AMR-WB", "EVS")
	r.server.Ask(488, c.invite.WithBody(evs))
	r.server.Ask(400, r.request("INVITE").WithBody(peer.Multipart(c.sdp(), peer.Body{Type: infoType, Text: "<mcpttinfo>"})))
	r.awaitNoCall()

	c = r.incoming(fire)
	r.server.Ask(469, c.dialog.Request("INFO").With("Info-Package: other"))
	c.hangUp()
	r.server.Ask(481, c.dialog.Request("BYE"))
}

// 10.1.2.2.1.1 and 10.1.2.2.1.6.
func TestChatGroup(t *testing.T) {
	r := start(t, chatGroup)
	r.do("call select lounge")
	c := r.called()
	c.originates("chat", lounge)
	c.accept().talk(floor.NormalCall)

	c.hangUp()
	c = r.called().accept() // by itself
	r.do("call select fire")
	c.left()

	c = r.incoming(lounge, "emergency-ind=true")
	equal(t, "the type", c.showsPriority("emergency").Type, "chat")
	c.talk(floor.EmergencyCall)
}

func TestSelectionOutlastsARestart(t *testing.T) {
	r := start(t, twoGroups)
	equal(t, "the first selection", r.status().Selected, fire)
	r.do("call select police")
	r.restart()
	r.awaitReady()
	equal(t, "the selection", r.status().Selected, police)
	r.do("ptt press")
	r.called().originates("prearranged", police)
}

func TestSeveralCalls(t *testing.T) {
	r := start(t, twoGroups, chatGroup)
	heard := func(k status.OwnCall) bool { return k.Heard }
	other, selected := r.incoming(police), r.incoming(fire)
	other.send(floor.Taken, floor.GrantedParty(carol))
	other.shows("heard, while nobody else talks", heard)
	selected.send(floor.Taken, floor.GrantedParty(dave))
	selected.shows("heard, as the selected group", heard)
	selected.send(floor.Idle)
	other.shows("heard again", heard)
	selected.talk(floor.NormalCall)

	r.server.Ask(486, r.invitation(lounge).invite) // ptt.calls is 2
	urgent := r.incoming(lounge, "emergency-ind=true")
	other.left()
	urgent.talk(floor.EmergencyCall)
}

// 4.4.
func TestWarningTextsReachTheUser(t *testing.T) {
	r := start(t)
	r.do("call group")
	c := r.called()
	c.refuse(c.invite, 403, warning("119 user is not authorised to initiate the group call"))
	equal(t, "the number of calls", len(r.awaitNotice("119 user is not authorised to initiate the group call").Calls), 0)

	r.place(warning("123 MCPTT session already exists"), warning("111 group call proceeded without all required group members \x1b[2J"))
	r.awaitNotice("111 group call proceeded")
	shown := r.gateway.Command("status").Stdout
	contains(t, "status", shown, "119 user is not authorised", "123 MCPTT session", "111 group call proceeded")
	equal(t, "an escape in status", strings.Contains(shown, "\x1b"), false)
}

// 10.1.1.2.4.1.
func TestRejoinAfterTheUplinkIsLost(t *testing.T) {
	r := start(t)
	old := r.incoming(fire)
	r.loseUplink()
	r.awaitNotice("is cut off")
	r.regainUplink()
	c := r.called()
	equal(t, "the Request-URI", c.invite.URI(), old.identity)
	c.originates("prearranged", fire)
	equal(t, "the offer's address", c.client[0].Addr.Addr(), r.server.Proxy.Addr())
	c.accept()
	old.left()
	c.talk(floor.NormalCall)

	// A call that has ended meanwhile is not started anew.
	r.loseUplink()
	r.regainUplink()
	last := r.called()
	last.refuse(last.invite, 404)
	equal(t, "the number of calls", len(r.awaitNotice("failed: 404").Calls), 0)
}

func TestGroupCallWithNoFloorControlIsRefused(t *testing.T) {
	r := start(t)
	c := r.invitation(fire)
	voiceOnly := c.sdp()
	voiceOnly.Text, _, _ = strings.Cut(voiceOnly.Text, "m=application")
	r.server.Ask(488, c.invite.WithBody(peer.Multipart(voiceOnly, info("session-type=prearranged", "mcptt-calling-group-id="+fire))))
	r.awaitNotice("the microphone would be open")
	r.awaitNoCall()
}
