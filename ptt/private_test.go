package ptt_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	chief = "sip:chief@" + labtest.Domain // a functional alias
)

// 11.1.1.3.1.1.
func TestPrivateCallRefusalsAreShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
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
			c := r.Dial(command, carol)
			c.Refuse(c.Invite, code, hostedtest.Warning(text))
			labtest.Equal(t, "the number of calls", len(r.AwaitNotice(text).Calls), 0)
		}
	})
}

// 11.1.1.2.1.1, on a 300.
func TestPrivateCallToAnAlias(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		redirect := func(c *hostedtest.Call, user string) {
			r.Server.Send(r.Server.Reply(300, c.Invite).WithBody(hostedtest.Info("mcptt-request-uri=" + user)))
			c.AckOf(c.Invite)
		}
		c := r.Dial("call private chief alias manual", chief)
		r.HasInfo(c.Invite, "session-type=private", "call-to-functional-alias-ind=true", hostedtest.Unforwarded)
		redirect(c, dave)
		c = r.Dialled(dave)
		r.HasHeaders(c.Invite, "Answer-Mode: Manual")
		labtest.Contains(t, "the mcptt-info", c.Invite.Part(hostedtest.InfoType), `<called-functional-alias-URI type="Normal"><mcpttURI>`+chief+"<")
		labtest.Equal(t, "the alias indicator", strings.Contains(c.Invite.Body, "call-to-functional-alias-ind"), false)
		shown := c.Accept().ShowsPriority("normal")
		labtest.Equal(t, "the peer and the alias", shown.Peer+" "+shown.CalledAlias, dave+" "+chief)
		c.HangUp()

		redirect(r.Dial("call private chief alias", chief), "nobody")
		labtest.Equal(t, "the number of calls", len(r.AwaitNotice("to "+chief+" failed: 300").Calls), 0)
		redirect(r.Dial("call private chief alias", chief), dave)
		redirect(r.Dialled(dave), carol) // which could go on for ever
		labtest.Equal(t, "the number of calls", len(r.AwaitNotice("to "+dave+" failed: 300").Calls), 0)
	})
}

// 11.1.1.2.1.2, 11.1.4.2 and 11.1.6.2.1.2.
func TestIncomingPrivateCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.answer = "manual"`)
		for _, mode := range []string{"Answer-Mode: Auto", "Priv-Answer-Mode: Auto"} {
			c := r.FromCarol("private", "functional-alias-URI="+chief).Ring(mode)
			r.HasHeaders(c.Answered(), "Require: timer")
			shown := c.ShowsFloor("idle")
			labtest.Equal(t, "the call", shown.Type+" "+shown.Peer+" "+shown.CallerAlias, "private "+carol+" "+chief)
			c.Talk(floor.NormalCall)
			r.Server.Ask(200, c.Dialog.Request("BYE").WithBody(hostedtest.Info("release-reason=private-call-expiry")))
			r.AwaitNotice("has ended: private-call-expiry")
		}
		for _, modes := range [][]string{nil, {"Answer-Mode: Manual"}, {"Answer-Mode: Auto", "Priv-Answer-Mode: Manual"}} {
			c := r.FromCarol("private").Ring(modes...).Rings()
			r.Do("ptt press")
			c.Answered()
			r.Do("ptt release")
			c.Talk(floor.NormalCall)
			c.HangUp()
		}

		c := r.FromCarol("private").Ring().Rings()
		r.Do("call end")
		declined := r.Server.Expect(480, c.Invite)
		r.Server.Send(c.Invite.Ack(declined))
		labtest.Contains(t, "the Warning", declined.Header("Warning"), `"110 user declined the call invitation"`)

		c = r.FromCarol("private")
		r.Server.Ask(488, c.Invite.WithBody(peer.Multipart(peer.Body{Type: peer.SDPType, Text: "v=0\r\n"}, hostedtest.Info("session-type=private"))))
		r.Server.Ask(488, r.FromCarol("no-such-type").Invite)
		r.Server.Ask(480, r.FromCarol("ambient-listening", "ambient-listening-type=remote-init").Invite.With("Priv-Answer-Mode: Auto"))
		labtest.Equal(t, "the number of calls", len(r.AwaitNotice("Ambient listening by "+carol+" is refused").Calls), 0)
	})
}

func TestRingingCallThatLosesTheUplinkIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.FromCarol("private").Ring("Answer-Mode: Manual").Rings()
		r.LoseUplink()
		r.AwaitNoCall()
		r.gateway.AddAddress(r.Address)
		r.AwaitReport("service to return", func(report status.Report) bool { return report.InService })
		r.Server.Ask(480, c.Invite)
	})
}

// 11.1.2.2.
func TestFullDuplexCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Dial("call private carol duplex", carol)
		labtest.Equal(t, "floor control in the offer", strings.Contains(c.Invite.Part(peer.SDPType), "m=application"), false)
		c.OK(c.Invite, c.SpeechOnly())
		c.IsOpen()
		c.HangUp()

		// Nothing that a caller can send opens the microphone.
		for _, mode := range []string{"Answer-Mode: Auto", "Priv-Answer-Mode: Auto"} {
			c = r.FromCarol("private", "emergency-ind=true").WithoutFloor().Ring(mode).Rings()
			c.Media.RTP.ExpectNothing()
			r.Do("call answer")
			c.Answered()
			c.IsOpen()
			c.HangUp()
		}
		c = r.FromCarol("private").Ring("Priv-Answer-Mode: Auto")
		c.Answered()
		r.Server.Ask(488, c.Dialog.Request("INVITE").With(c.Contact()).WithBody(c.SpeechOnly()))
		labtest.Equal(t, "full duplex", c.ShowsFloor("idle").FullDuplex, false)
	})
}

func TestFullDuplexCallAnsweredAutomatically(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.duplex_answer = "automatic"`)
		c := r.FromCarol("private").WithoutFloor().Ring("Priv-Answer-Mode: Auto")
		c.Answered()
		c.IsOpen()
		r.AwaitNotice("the microphone is open")

		urgent := r.Incoming(fire, "emergency-ind=true")
		urgent.Send(floor.Taken, floor.GrantedParty(dave))
		urgent.Shows("heard", func(k status.OwnCall) bool { return k.Heard })
		urgent.Send(floor.Idle)
		urgent.Talk(floor.EmergencyCall)
		c.Shows("heard again", func(k status.OwnCall) bool { return k.Heard })
		c.Media.RTP.Drain()
		c.Hear()
	})
}

// 6.2.8.3, and 11.1.1.2.1.3 to 11.1.1.2.1.5.
func TestEmergencyPrivateCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Dial("call private carol emergency", carol)
		r.HasHeaders(c.Invite, "Resource-Priority: mcpttp.15")
		r.HasInfo(c.Invite, "session-type=private", "emergency-ind=true", "alert-ind=false", hostedtest.Unforwarded)
		c.Accept().Talk(floor.EmergencyCall)
		labtest.Equal(t, "the user's emergency", r.Status().Emergency, true)

		r.Do("call cancel carol")
		cancel := c.Next("INVITE")
		r.HasHeaders(cancel, "Resource-Priority: mcpttp.0")
		r.HasInfo(cancel, "session-type=private", "emergency-ind=false")
		c.OK(cancel, c.SDP())
		c.ShowsPriority("normal")
		labtest.Equal(t, "the user's emergency", r.Status().Emergency, false)

		r.Do("call private carol emergency")
		upgrade := c.Next("INVITE")
		r.HasHeaders(upgrade, "Resource-Priority: mcpttp.15")
		r.HasInfo(upgrade, "session-type=private", "emergency-ind=true", "alert-ind=false")
		c.OK(upgrade, c.SDP())
		c.ShowsPriority("emergency")
		c.Reinvite("mcptt-calling-user-id="+carol, "emergency-ind=false")
		labtest.Equal(t, "the user's emergency", r.AwaitNotice("emergency in the call with "+carol+" is cancelled").Emergency, false)
		c.Reinvite("mcptt-calling-user-id="+carol, "emergency-ind=true")
		c.ShowsPriority("emergency")
		c.Talk(floor.EmergencyCall)
	})
}

func TestOnlyAnEmergencyPrivateCallIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		old := r.Dial("call private dave", dave).Accept()
		old.ShowsPriority("normal")
		urgent := r.Dial("call private carol emergency", carol).Accept()
		urgent.ShowsPriority("emergency")
		r.LoseUplink()
		r.RegainUplink()
		c := r.Dialled(carol)
		r.HasHeaders(c.Invite, "Resource-Priority: mcpttp.15")
		old.Left()
		urgent.Left()
		c.Accept().ShowsPriority("emergency")
		labtest.Equal(t, "the number of calls", len(r.Status().Calls), 1)
	})
}

// 11.1.1.2.1.1 steps 10 and 15, and 11.1.1.2.1.2 step 8.
func TestFirstToAnswerCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Dial("call first carol dave", carol, dave)
		r.HasInfo(c.Invite, "session-type=first-to-answer")
		c.OK(c.Invite, peer.Multipart(c.SDP(), hostedtest.Info("mcptt-called-party-id="+dave)))
		labtest.Equal(t, "the peer", c.ShowsPriority("normal").Peer, dave)
		c.Talk(floor.NormalCall)
		r.Server.Ask(486, r.FromCarol("first-to-answer").Invite)
		c.HangUp()

		c = r.Dial("call first chief alias", chief)
		r.HasInfo(c.Invite, "session-type=first-to-answer", "call-to-functional-alias-ind=true")
		c.Accept().HangUp()

		c = r.FromCarol("first-to-answer").Ring("Answer-Mode: Auto").Rings()
		r.Server.Ask(200, c.Invite.Cancel())
		r.Server.Send(c.Invite.Ack(r.Server.Expect(487, c.Invite)))

		c = r.FromCarol("first-to-answer").Ring("Priv-Answer-Mode: Manual").Rings()
		r.Do("call answer")
		c.Answered()
		r.Server.Ask(200, c.Dialog.Request("BYE").WithBody(hostedtest.Info("release-reason=not selected for call")))
		labtest.Equal(t, "the number of calls", len(r.AwaitNotice("not selected for call").Calls), 0)
	})
}

func TestRankOfPrivateCalls(t *testing.T) {
	for rank, order := range map[string]string{
		"above_groups": "private fire police", "below_selected": "fire private police", "below_groups": "fire police private",
	} {
		t.Run(rank, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, hostedtest.TwoGroups, `ptt.calls = 3`, `ptt.private_rank = "`+rank+`"`)
				calls := map[string]*hostedtest.Call{"police": r.Incoming(police), "private": r.FromCarol("private").Ring()}
				calls["private"].Answered()
				calls["fire"] = r.Incoming(fire)
				for _, c := range calls {
					c.Send(floor.Taken, floor.GrantedParty(carol))
					c.ShowsFloor("listening")
				}
				names := strings.Fields(order)
				for _, name := range names {
					calls[name].Shows("heard", func(k status.OwnCall) bool { return k.Heard })
					calls[name].Send(floor.Idle)
				}
				calls[names[0]].Talk(floor.NormalCall)

				calls["police"].Reinvite("emergency-ind=true")
				calls["police"].Talk(floor.EmergencyCall)
			})
		})
	}
}

func TestPrivateCallDisplacesAnotherOnlyOnceAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.calls = 1`)
		group := r.Incoming(fire)
		c := r.FromCarol("private").Ring("Answer-Mode: Manual").Rings()
		group.ShowsPriority("normal")
		second := r.NewCall()
		r.Server.Ask(486, r.Request("INVITE").WithBody(peer.Multipart(second.SDP(),
			hostedtest.Info("session-type=private", "mcptt-calling-user-id="+dave))))
		r.Do("call answer")
		c.Answered()
		group.Left()

		r.Incoming(fire, "emergency-ind=true")
		c.Left()
		r.Server.Ask(486, r.FromCarol("private").Invite)
		r.Fails("call private carol", 1, "ptt.calls")
	})
}

func TestEndingAQuietPrivateCallKeepsTheGroups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		group := r.Incoming(fire)
		c := r.Dial("call private carol", carol).Accept()
		c.ShowsPriority("normal")
		r.Do("call end")
		c.Left()
		group.Talk(floor.NormalCall)
	})
}

func TestRingingCallDoesNotTakeAPressFromAnEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		urgent := r.Incoming(fire, "emergency-ind=true")
		c := r.FromCarol("private").WithoutFloor().Ring().Rings()
		urgent.Talk(floor.EmergencyCall)
		c.Shows("still ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
	})
}
