package ptt_test

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // as STUN has it
	"encoding/binary"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 10.1.2.2.2.1 and 11.1.1.2.2.1.
func TestOtherCallsInAPreEstablishedSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished, hostedtest.TwoGroups)
		s, id := r.AcceptPreEstablished(), hostedtest.SessionNamed(floor.SessionPrivate, "private")
		r.Do("call private " + carol)
		refer, invite := s.Referred()
		labtest.Equal(t, "the entry", invite.URI(), carol)
		r.HasHeaders(refer, "Require: multiple-refer")
		labtest.Contains(t, "the mcptt-info", invite.Part(hostedtest.InfoType), "<session-type>private<")
		labtest.Equal(t, "the offer of a call with no press", invite.Part(peer.SDPType), "")
		s.Control(floor.Accepted, floor.Connect, id) // it overtakes the 200
		r.Server.Send(r.Server.Reply(200, refer))
		s.ShowsPriority("normal")

		r.Do("call group " + police)
		second := r.Called().Accept()
		r.HasInfo(second.Invite, "session-type=prearranged", "mcptt-request-uri="+police, hostedtest.ClientID)
		second.HangUp()
		for range 2 {
			s.Control(floor.Accepted, floor.Disconnect, id)
		}
		r.AwaitNoCall()

		r.Do("call peril")
		refer, invite = s.Referred()
		r.HasHeaders(refer, "Resource-Priority: mcpttp.14")
		labtest.Contains(t, "the mcptt-info", invite.Part(hostedtest.InfoType), "<imminentperil-ind")
		r.Server.Send(r.Server.Reply(403, refer).Plus(hostedtest.Warning("101 not today")))
		r.AwaitNotice("101 not today")
		r.AwaitPreEstablished(status.SessionReady)
	})
}

// TS 24.380 9.2.2 and 10.1.1.2.2.2.
func TestIncomingCallsInAPreEstablishedSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s, id := r.AcceptPreEstablished(), hostedtest.SessionNamed(floor.SessionPrearranged, "first")
		s.Control(floor.NotAccepted, floor.Connect)
		s.Control(floor.NotAccepted, floor.Connect, id)
		s.Control(floor.NotAccepted, floor.Connect, id, floor.GroupIdentity(fire), floor.MediaStreams{Audio: 1})
		for range 2 {
			s.Control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire), floor.InvitingUser(carol))
		}
		labtest.Equal(t, "the caller", s.ShowsPriority("normal").Caller, carol)
		other := hostedtest.SessionNamed(floor.SessionPrivate, "other")
		s.Control(floor.Busy, floor.Connect, other, floor.InvitingUser(dave))
		s.Control(floor.Accepted, floor.Disconnect, other)
		s.Talk(floor.NormalCall)

		r.Do("call peril")
		upgrade := s.Next("INVITE")
		labtest.Contains(t, "the upgrade", upgrade.Part(hostedtest.InfoType), "<imminentperil-ind")
		s.OK(upgrade, s.SDP())
		s.ShowsPriority("imminent_peril")
		s.Control(floor.Accepted, floor.Disconnect, id)
		r.AwaitNoCall()

		call := hostedtest.Info("session-type=prearranged", "mcptt-calling-user-id="+dave, "mcptt-calling-group-id="+fire)
		reinvite := s.Dialog.Request("INVITE").With(s.Contact(), "Answer-Mode: Manual").WithBody(peer.Multipart(s.SDP(), call))
		r.Server.Send(reinvite)
		r.Server.Expect(183, reinvite)
		r.Do("ptt press")
		r.Server.Send(s.Dialog.Ack(r.Server.Expect(200, reinvite)))
		r.Do("ptt release")
		id = hostedtest.SessionNamed(floor.SessionPrearranged, "second")
		s.Control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
		labtest.Equal(t, "the caller", s.ShowsPriority("normal").Caller, dave)
		s.Talk(floor.NormalCall)
		r.Do("call end")
		s.LeftByRefer(id)

		s.Control(floor.Accepted, floor.Connect, other, floor.InvitingUser(dave))
		labtest.Equal(t, "the type", s.ShowsPriority("normal").Type, "private")
		s.HangUp() // 8.4.1.2
		r.AwaitNoCall()
	})
}

func TestPreEstablishedSessionIsKeptUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		refused := r.Called()
		refused.Refuse(refused.Invite, 403, hostedtest.Warning("100 function not allowed"))
		r.Await("the cause", func(p status.PTT) bool { return strings.Contains(p.PreEstablishedFault, "100 function not allowed") })

		unanswered := r.Called()
		onDemand := r.Originate()
		r.HasInfo(onDemand.Invite, "session-type=prearranged", "mcptt-request-uri="+fire, hostedtest.ClientID)
		onDemand.HangUp()
		s := unanswered.Accept("Session-Expires: 4;refresher=uac")
		s.OK(s.Next("INVITE"), s.SDP(), "Session-Expires: 1800;refresher=uac")

		r.LoseUplink()
		r.AwaitPreEstablished(status.SessionDown)
		r.RegainUplink()
		labtest.Equal(t, "the new session's address", r.AcceptPreEstablished().ClientStreams[0].Addr.Addr(), r.Address)
		s.Left()
	})
}

func TestCallOutlivesAPreEstablishedSessionThatTheServerHasLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		r.Do("ptt press")
		refer, _ := s.Referred()
		r.Server.Send(r.Server.Reply(481, refer))
		c := r.Called()
		labtest.Contains(t, "the INVITE", c.Invite.Body, "mc_implicit_request", fire)
		c.AcceptWithFloor().Hear()
		c.Release()
		s.Left()
		c.HangUp()

		// A call that Connect has not yet named can be left only with the whole session.
		s = r.AcceptPreEstablished()
		r.Do("call group")
		s.Referred()
		r.Do("call end")
		s.Left()
		r.AcceptPreEstablished()
	})
}

// RFC 8445 7.3.
func TestPreEstablishedSessionAnswersConnectivityChecks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		voice, control := s.ClientStreams[0].Addr, s.ClientStreams[1].Addr
		candidate := func(component int, port uint16) string {
			return fmt.Sprintf("a=candidate:1 %d UDP %d %v %d typ host", component, 2130706432-component, r.Address, port)
		}
		labtest.Contains(t, "the offer", s.Invite.Body, "a=ice-lite", candidate(1, voice.Port()), candidate(2, voice.Port()+1),
			candidate(1, control.Port()))
		password := regexp.MustCompile(`a=ice-pwd:(\S+)`).FindStringSubmatch(s.Invite.Body)[1]
		signed := func(message, key string) string {
			mac := hmac.New(sha1.New, []byte(key))
			mac.Write([]byte(message[:3] + string(rune(len(message)+4)) + message[4:]))
			return "\x00\x08\x00\x14" + string(mac.Sum(nil))
		}
		checker := peer.NewSocket(t, r.network.Host(lab.CoreAddr), netip.AddrPortFrom(lab.CoreAddr, 5000))
		const request = "\x00\x01\x00\x18\x21\x12\xa4\x42"
		checker.Send(control, request+"a bad one..."+signed(request+"a bad one...", "another password"))
		checker.Send(control, request+"a good one.."+signed(request+"a good one..", password))
		response, from := checker.Next("the response to the check")
		labtest.Equal(t, "its source", from, control)
		labtest.Equal(t, "its header", response[:20], "\x01\x01\x00\x2c\x21\x12\xa4\x42a good one..")
		labtest.Equal(t, "its mapped port", binary.BigEndian.Uint16([]byte(response[26:]))^0x2112, 5000)
		labtest.Equal(t, "its integrity", response[32:56], signed(response[:32], password))
	})
}

// 10.1.2.2.2.1 and RFC 4488 4.
func TestChatGroupInAPreEstablishedSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished, hostedtest.ChatGroup)
		s := r.AcceptPreEstablished()
		r.Do("call group " + lounge)
		refer, invite := s.Referred()
		r.HasInfo(invite, "session-type=chat", "mcptt-request-uri="+lounge, hostedtest.ClientID)
		accepted := r.Server.Reply(200, refer)
		r.Server.Send(accepted)
		s.ShowsPriority("normal")
		r.Server.Ask(200, r.Server.Callee(refer, accepted).Request("NOTIFY").Plus("Event: refer", "Subscription-State: terminated").
			WithBody(peer.Body{Type: "message/sipfrag", Text: "SIP/2.0 486 Busy Here\r\n"}))
		r.AwaitNotice("could not set it up (486)")

		r.Do("call group " + lounge)
		refer, _ = s.Referred()
		r.Server.Send(r.Server.Reply(200, refer))
		s.Control(floor.Accepted, floor.Disconnect, hostedtest.SessionNamed(floor.SessionChat, "chat"), floor.WarningText("122 too many participants"))
		r.AwaitNotice("122 too many participants")
		r.AwaitPreEstablished(status.SessionReady)
	})
}

func TestEmergencyOutlivesAPreEstablishedSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		r.Do("call emergency")
		s.Referred()
		s.HangUp()
		c := r.Called()
		if c.Invite.Part(hostedtest.InfoType) == "" { // the next pre-established session
			c = r.Called()
		}
		r.HasHeaders(c.Invite, "Resource-Priority: mcpttp.15")
		c.Accept().Talk(floor.EmergencyCall)
	})
}

// 6.2.3.1.1 step 9.
func TestEmergencyCallReplacesThePreEstablishedSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		name := s.Invite.CallID() + ";from-tag=" + s.Dialog.Request("INFO").Tag("From") + ";to-tag=" + s.Invite.Tag("From")
		c := r.Invitation(fire, "emergency-ind=true").Ring("Replaces: " + name)
		c.Answered()
		s.Left()
		r.AcceptPreEstablished()
		c.Talk(floor.EmergencyCall)
	})
}

func TestPreEstablishedSessionFollowsAReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.gateway.reload(hostedtest.BaseConfig, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		r.gateway.reload(hostedtest.BaseConfig)
		s.Left()
		r.AwaitPreEstablished("")

		// A call that is in it is not cut off.
		r.gateway.reload(hostedtest.BaseConfig, hostedtest.PreEstablished)
		s = r.AcceptPreEstablished()
		id := hostedtest.SessionNamed(floor.SessionPrearranged, "first")
		s.Control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
		r.gateway.reload(hostedtest.BaseConfig)
		s.Talk(floor.NormalCall)
		s.Control(floor.Accepted, floor.Disconnect, id)
		s.Left()
		r.AwaitPreEstablished("")
		r.HasInfo(r.Originate().Invite, "session-type=prearranged", "mcptt-request-uri="+fire, hostedtest.ClientID)
	})
}

// 10.1.1.2.2.1 and 6.4.
func TestPressInAPreEstablishedSessionThatHasBeenIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished, `ptt.session_expires = "4h"`)
		s, id := r.AcceptPreEstablished(), hostedtest.SessionNamed(floor.SessionPrearranged, "first")
		labtest.Pass(time.Hour)
		r.Do("ptt press")
		refer, invite := s.Referred()
		labtest.Contains(t, "the offer", invite.Part(peer.SDPType), "mc_implicit_request")
		r.Server.Send(r.Server.Reply(200, refer))
		s.Control(floor.Accepted, floor.Connect, id, floor.GroupIdentity(fire))
		s.Send(floor.Granted, floor.Duration(30))
		s.Hear()
		s.Release() // which finds no Floor Request before it
		r.Do("call end")
		s.LeftByRefer(id)
		labtest.Equal(t, "the number of INVITEs", len(r.sent(peer.IsMethod("INVITE"))), 1)
	})
}
