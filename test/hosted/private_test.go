package hosted_test

import (
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	chief       = "sip:chief@" + labtest.Domain // a functional alias
	unforwarded = "forwarding-sequence-number=0"
)

var listedURI = regexp.MustCompile(`<entry uri="([^"]*)"`)

// dial has the client place a call to users, and checks what 11.1.1.2.1.1 asks of all.
func (r *rig) dial(command string, users ...string) *call {
	r.t.Helper()
	r.do(command)
	return r.dialled(users...)
}

func (r *rig) dialled(users ...string) *call {
	r.t.Helper()
	c := r.called()
	equal(r.t, "the Request-URI", c.invite.URI(), labtest.PSI)
	r.hasHeaders(c.invite, "P-Preferred-Service: "+icsi,
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Accept-Contact: *;"+icsiTag+";require;explicit")
	contains(r.t, "the Contact", c.invite.Header("Contact"), ";+g.3gpp.mcptt", ";"+icsiTag)
	var listed []string
	for _, match := range listedURI.FindAllStringSubmatch(c.invite.Part("application/resource-lists+xml"), -1) {
		listed = append(listed, match[1])
	}
	equal(r.t, "the resource list", strings.Join(listed, " "), strings.Join(users, " "))
	return c
}

// fromCarol makes the INVITE of carol's call to the gateway's user.
func (r *rig) fromCarol(kind string, elements ...string) *call {
	c := r.newCall()
	body := info(append([]string{"session-type=" + kind, "mcptt-calling-user-id=" + carol}, elements...)...)
	c.invite = r.request("INVITE").With(c.contact(), "Supported: timer").WithBody(peer.Multipart(c.sdp(), body))
	return c
}

func (c *call) speechOnly() peer.Body {
	sdp := c.sdp()
	sdp.Text, _, _ = strings.Cut(sdp.Text, "m=application")
	return sdp
}

// withoutFloor takes floor control out of an invitation.
func (c *call) withoutFloor() *call {
	c.invite = c.invite.WithBody(peer.Multipart(c.speechOnly(), peer.Body{Type: infoType, Text: c.invite.Part(infoType)}))
	return c
}

// rings follows 6.2.3.2.1.
func (c *call) rings() *call {
	c.t.Helper()
	ringing := c.server.Expect(180, c.invite)
	c.hasHeaders(ringing, "Require: timer")
	contains(c.t, "the Contact", ringing.Header("Contact"), ";+g.3gpp.mcptt", ";"+icsiTag)
	c.shows("ringing", func(k status.OwnCall) bool { return k.State == "ringing" && k.PacketsUp == 0 })
	return c
}

// isOpen checks that the microphone is heard with no press.
func (c *call) isOpen() {
	c.t.Helper()
	c.grantedInAnswer = true
	c.hear()
	equal(c.t, "full duplex", c.showsFloor("talking").FullDuplex, true)
}

// 11.1.1.2.1.1 and 11.1.3.1.
func TestOutgoingPrivateCall(t *testing.T) {
	r := start(t)
	for option, headers := range map[string][]string{
		"":       {"Answer-Mode", "Priv-Answer-Mode"},
		"auto":   {"Answer-Mode: Auto", "Priv-Answer-Mode"},
		"manual": {"Answer-Mode: Manual", "Priv-Answer-Mode"},
		"forced": {"Answer-Mode", "Priv-Answer-Mode: Auto"},
	} {
		c := r.dial("call private "+carol+" "+option, carol)
		r.hasHeaders(c.invite, append(headers, "Resource-Priority")...)
		r.hasInfo(c.invite, "session-type=private", unforwarded)
		c.accept().talk(floor.NormalCall)
		r.fails("call private carol", 1, "already a call with")
		r.do("call end")
		c.left()
	}

	r.fails("call private", 2, "call private USER")
	r.fails("call private sip:@", 1, "not an MCPTT ID")
	r.fails("call private fire", 1, "is a group")
	r.fails("call private carol loudly", 1, `"loudly" is not an option`)
	r.fails("call private carol auto forced", 1, "only one of")
	r.fails("call first duplex", 1, "name the users")
	r.fails("call first carol dave alias", 1, "one functional alias")
	r.fails("call first carol dave forced", 1, "always rings")
}

// 11.1.1.3.1.1.
func TestPrivateCallRefusalsAreShown(t *testing.T) {
	r := start(t)
	for text, code := range map[string]int{
		"107 user not authorised to make private calls":                                          403,
		"125 user not authorised to make private call with automatic commencement":               403,
		"126 user not authorised to make private call with manual commencement":                  403,
		"141 user unknown to the participating function":                                         404,
		"142 unable to determine the controlling function":                                       404,
		"143 not authorised to force auto answer":                                                403,
		"144 user not authorised to call this particular user":                                   403,
		"145 unable to determine called party":                                                   403,
		"153 user not authorised to call any of the users requested in the first-to-answer call": 403,
		"156 user not authorised to originate a first-to-answer call":                            403,
		"170 user not authorised to make a private call transfer request":                        403,
		"171 functional alias not allowed to call this particular functional alias":              403,
		"173 user not authorised to make a private call forwarding request":                      403,
	} {
		command := "call private carol"
		if strings.Contains(text, "first-to-answer") {
			command = "call first carol"
		}
		c := r.dial(command, carol)
		c.refuse(c.invite, code, warning(text))
		equal(t, "the number of calls", len(r.awaitNotice(text).Calls), 0)
	}
}

// 11.1.1.2.1.1, on a 300.
func TestPrivateCallToAnAlias(t *testing.T) {
	r := start(t)
	redirect := func(c *call, user string) {
		r.server.Send(r.server.Reply(300, c.invite).WithBody(info("mcptt-request-uri=" + user)))
		c.ackOf(c.invite)
	}
	c := r.dial("call private chief alias manual", chief)
	r.hasInfo(c.invite, "session-type=private", "call-to-functional-alias-ind=true", unforwarded)
	redirect(c, dave)
	c = r.dialled(dave)
	r.hasHeaders(c.invite, "Answer-Mode: Manual")
	contains(t, "the mcptt-info", c.invite.Part(infoType), `<called-functional-alias-URI type="Normal"><mcpttURI>`+chief+"<")
	equal(t, "the alias indicator", strings.Contains(c.invite.Body, "call-to-functional-alias-ind"), false)
	shown := c.accept().showsPriority("normal")
	equal(t, "the peer and the alias", shown.Peer+" "+shown.CalledAlias, dave+" "+chief)
	c.hangUp()

	redirect(r.dial("call private chief alias", chief), "nobody")
	equal(t, "the number of calls", len(r.awaitNotice("to "+chief+" failed: 300").Calls), 0)
	redirect(r.dial("call private chief alias", chief), dave)
	redirect(r.dialled(dave), carol) // which could go on for ever
	equal(t, "the number of calls", len(r.awaitNotice("to "+dave+" failed: 300").Calls), 0)
}

// 11.1.1.2.1.2, 11.1.4.2 and 11.1.6.2.1.2.
func TestIncomingPrivateCall(t *testing.T) {
	r := start(t, `ptt.answer = "manual"`)
	for _, mode := range []string{"Answer-Mode: Auto", "Priv-Answer-Mode: Auto"} {
		c := r.fromCarol("private", "functional-alias-URI="+chief).ring(mode)
		r.hasHeaders(c.answered(), "Require: timer")
		shown := c.showsFloor("idle")
		equal(t, "the call", shown.Type+" "+shown.Peer+" "+shown.CallerAlias, "private "+carol+" "+chief)
		c.talk(floor.NormalCall)
		r.server.Ask(200, c.dialog.Request("BYE").WithBody(info("release-reason=private-call-expiry")))
		r.awaitNotice("has ended: private-call-expiry")
	}
	for _, modes := range [][]string{nil, {"Answer-Mode: Manual"}, {"Answer-Mode: Auto", "Priv-Answer-Mode: Manual"}} {
		c := r.fromCarol("private").ring(modes...).rings()
		r.do("ptt press")
		c.answered()
		r.do("ptt release")
		c.talk(floor.NormalCall)
		c.hangUp()
	}

	c := r.fromCarol("private").ring().rings()
	r.do("call end")
	declined := r.server.Expect(480, c.invite)
	r.server.Send(c.invite.Ack(declined))
	contains(t, "the Warning", declined.Header("Warning"), `"110 user declined the call invitation"`)

	c = r.fromCarol("private")
	r.server.Ask(488, c.invite.WithBody(peer.Multipart(peer.Body{Type: peer.SDPType, Text: "v=0\r\n"}, info("session-type=private"))))
	r.server.Ask(488, r.fromCarol("no-such-type").invite)
	r.server.Ask(480, r.fromCarol("ambient-listening", "ambient-listening-type=remote-init").invite.With("Priv-Answer-Mode: Auto"))
	equal(t, "the number of calls", len(r.awaitNotice("Ambient listening by "+carol+" is refused").Calls), 0)
}

func TestRingingCallThatLosesTheUplinkIsRefused(t *testing.T) {
	r := start(t)
	c := r.fromCarol("private").ring("Answer-Mode: Manual").rings()
	r.loseUplink()
	r.awaitNoCall()
	labtest.Must(t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(r.address)))
	r.awaitReport("service to return", func(report status.Report) bool { return report.InService })
	r.server.Ask(480, c.invite)
}

// 11.1.2.2.
func TestFullDuplexCall(t *testing.T) {
	r := start(t)
	c := r.dial("call private carol duplex", carol)
	equal(t, "floor control in the offer", strings.Contains(c.invite.Part(peer.SDPType), "m=application"), false)
	c.ok(c.invite, c.speechOnly())
	c.isOpen()
	c.hangUp()

	// Nothing that a caller can send opens the microphone.
	for _, mode := range []string{"Answer-Mode: Auto", "Priv-Answer-Mode: Auto"} {
		c = r.fromCarol("private", "emergency-ind=true").withoutFloor().ring(mode).rings()
		c.media.RTP.ExpectNothing()
		r.do("call answer")
		c.answered()
		c.isOpen()
		c.hangUp()
	}
	c = r.fromCarol("private").ring("Priv-Answer-Mode: Auto")
	c.answered()
	r.server.Ask(488, c.dialog.Request("INVITE").With(c.contact()).WithBody(c.speechOnly()))
	equal(t, "full duplex", c.showsFloor("idle").FullDuplex, false)
}

func TestFullDuplexCallAnsweredAutomatically(t *testing.T) {
	r := start(t, `ptt.duplex_answer = "automatic"`)
	c := r.fromCarol("private").withoutFloor().ring("Priv-Answer-Mode: Auto")
	c.answered()
	c.isOpen()
	r.awaitNotice("the microphone is open")

	urgent := r.incoming(fire, "emergency-ind=true")
	urgent.send(floor.Taken, floor.GrantedParty(dave))
	urgent.shows("heard", func(k status.OwnCall) bool { return k.Heard })
	urgent.send(floor.Idle)
	urgent.talk(floor.EmergencyCall)
	c.shows("heard again", func(k status.OwnCall) bool { return k.Heard })
	c.media.RTP.Drain()
	c.hear()
}

// 6.2.8.3, and 11.1.1.2.1.3 to 11.1.1.2.1.5.
func TestEmergencyPrivateCall(t *testing.T) {
	r := start(t)
	c := r.dial("call private carol emergency", carol)
	r.hasHeaders(c.invite, "Resource-Priority: mcpttp.15")
	r.hasInfo(c.invite, "session-type=private", "emergency-ind=true", "alert-ind=false", unforwarded)
	c.accept().talk(floor.EmergencyCall)
	equal(t, "the user's emergency", r.status().Emergency, true)

	r.do("call cancel carol")
	cancel := c.next("INVITE")
	r.hasHeaders(cancel, "Resource-Priority: mcpttp.0")
	r.hasInfo(cancel, "session-type=private", "emergency-ind=false")
	c.ok(cancel, c.sdp())
	c.showsPriority("normal")
	equal(t, "the user's emergency", r.status().Emergency, false)

	r.do("call private carol emergency")
	upgrade := c.next("INVITE")
	r.hasHeaders(upgrade, "Resource-Priority: mcpttp.15")
	r.hasInfo(upgrade, "session-type=private", "emergency-ind=true", "alert-ind=false")
	c.ok(upgrade, c.sdp())
	c.showsPriority("emergency")
	c.reinvite("mcptt-calling-user-id="+carol, "emergency-ind=false")
	equal(t, "the user's emergency", r.awaitNotice("emergency in the call with "+carol+" is cancelled").Emergency, false)
	c.reinvite("mcptt-calling-user-id="+carol, "emergency-ind=true")
	c.showsPriority("emergency")
	c.talk(floor.EmergencyCall)
}

func TestOnlyAnEmergencyPrivateCallIsMadeAgain(t *testing.T) {
	r := start(t)
	old := r.dial("call private dave", dave).accept()
	old.showsPriority("normal")
	urgent := r.dial("call private carol emergency", carol).accept()
	urgent.showsPriority("emergency")
	r.loseUplink()
	r.regainUplink()
	c := r.dialled(carol)
	r.hasHeaders(c.invite, "Resource-Priority: mcpttp.15")
	old.left()
	urgent.left()
	c.accept().showsPriority("emergency")
	equal(t, "the number of calls", len(r.status().Calls), 1)
}

// 11.1.1.2.1.1 steps 10 and 15, and 11.1.1.2.1.2 step 8.
func TestFirstToAnswerCall(t *testing.T) {
	r := start(t)
	c := r.dial("call first carol dave", carol, dave)
	r.hasInfo(c.invite, "session-type=first-to-answer")
	c.ok(c.invite, peer.Multipart(c.sdp(), info("mcptt-called-party-id="+dave)))
	equal(t, "the peer", c.showsPriority("normal").Peer, dave)
	c.talk(floor.NormalCall)
	r.server.Ask(486, r.fromCarol("first-to-answer").invite)
	c.hangUp()

	c = r.dial("call first chief alias", chief)
	r.hasInfo(c.invite, "session-type=first-to-answer", "call-to-functional-alias-ind=true")
	c.accept().hangUp()

	c = r.fromCarol("first-to-answer").ring("Answer-Mode: Auto").rings()
	r.server.Ask(200, c.invite.Cancel())
	r.server.Send(c.invite.Ack(r.server.Expect(487, c.invite)))

	c = r.fromCarol("first-to-answer").ring("Priv-Answer-Mode: Manual").rings()
	r.do("call answer")
	c.answered()
	r.server.Ask(200, c.dialog.Request("BYE").WithBody(info("release-reason=not selected for call")))
	equal(t, "the number of calls", len(r.awaitNotice("not selected for call").Calls), 0)
}

func TestRankOfPrivateCalls(t *testing.T) {
	for rank, order := range map[string]string{
		"above_groups": "private fire police", "below_selected": "fire private police", "below_groups": "fire police private",
	} {
		t.Run(rank, func(t *testing.T) {
			r := start(t, twoGroups, `ptt.calls = 3`, `ptt.private_rank = "`+rank+`"`)
			calls := map[string]*call{"police": r.incoming(police), "private": r.fromCarol("private").ring()}
			calls["private"].answered()
			calls["fire"] = r.incoming(fire)
			for _, c := range calls {
				c.send(floor.Taken, floor.GrantedParty(carol))
				c.showsFloor("listening")
			}
			names := strings.Fields(order)
			for _, name := range names {
				calls[name].shows("heard", func(k status.OwnCall) bool { return k.Heard })
				calls[name].send(floor.Idle)
			}
			calls[names[0]].talk(floor.NormalCall)

			calls["police"].reinvite("emergency-ind=true")
			calls["police"].talk(floor.EmergencyCall)
		})
	}
}

func TestPrivateCallDisplacesAnotherOnlyOnceAnswered(t *testing.T) {
	r := start(t, `ptt.calls = 1`)
	group := r.incoming(fire)
	c := r.fromCarol("private").ring("Answer-Mode: Manual").rings()
	group.showsPriority("normal")
	second := r.newCall()
	r.server.Ask(486, r.request("INVITE").WithBody(peer.Multipart(second.sdp(), info("session-type=private", "mcptt-calling-user-id="+dave))))
	r.do("call answer")
	c.answered()
	group.left()

	r.incoming(fire, "emergency-ind=true")
	c.left()
	r.server.Ask(486, r.fromCarol("private").invite)
	r.fails("call private carol", 1, "ptt.calls")
}

func TestEndingAQuietPrivateCallKeepsTheGroups(t *testing.T) {
	r := start(t)
	group := r.incoming(fire)
	c := r.dial("call private carol", carol).accept()
	c.showsPriority("normal")
	r.do("call end")
	c.left()
	group.talk(floor.NormalCall)
}

func TestRingingCallDoesNotTakeAPressFromAnEmergency(t *testing.T) {
	r := start(t)
	urgent := r.incoming(fire, "emergency-ind=true")
	c := r.fromCarol("private").withoutFloor().ring().rings()
	urgent.talk(floor.EmergencyCall)
	c.shows("still ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
}
