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

// RFC 3261 22.2 and 13.2.2.4.
func TestChallengedInvite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call group")
		first := r.Called()
		first.Refuse(first.Invite, 407, `Proxy-Authenticate: Digest realm="core", nonce="n"`)
		c := r.Called()
		credentials := c.Invite.Header("Proxy-Authorization")
		labtest.Contains(t, "the credentials", credentials, `realm="core"`)
		r.HasHeaders(c.OK(c.Invite, c.SDP()), "Proxy-Authorization: "+credentials)
	})
}

// 6.2.5.1.
func TestEndingACallThatIsNotYetAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call group")
		c := r.Called()
		r.Do("call end")
		r.Server.Send(r.Server.Reply(200, c.Next("CANCEL")))
		c.Accept().Left() // the answer has crossed the CANCEL
		r.AwaitNoCall()
	})
}

// 10.1.1.4.2: the client's INVITE finds the call under way.
func TestLateEntryByCalling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate(hostedtest.Warning("123 MCPTT session already exists"))
		c.Send(floor.Taken, floor.GrantedParty(carol))
		labtest.Equal(t, "the talker", c.ShowsFloor("listening").Talker, carol)
		r.AwaitNotice("123 MCPTT session already exists")
	})
}

// 6.2.3.2.2.
func TestManualAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.answer = "manual"`)
		ringing := func() *hostedtest.Call {
			c := r.Invitation(fire).Ring("Answer-Mode: Manual")
			labtest.Contains(t, "the Contact", r.Server.Expect(183, c.Invite).Header("Contact"), ";+g.3gpp.mcptt")
			c.Shows("ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
			return c
		}
		c := ringing()
		r.Do("call end")
		declined := r.Server.Expect(480, c.Invite)
		r.Server.Send(c.Invite.Ack(declined))
		labtest.Contains(t, "the Warning", declined.Header("Warning"), `"110 user declined the call invitation"`)

		c = ringing()
		r.Server.Ask(200, c.Invite.Cancel())
		r.Server.Send(c.Invite.Ack(r.Server.Expect(487, c.Invite)))
		r.AwaitNotice("the caller gave up")

		for _, command := range []string{"call answer", "ptt press"} {
			c = ringing()
			r.Do(command)
			c.Answered()
			c.HangUp()
			c.Media.Floor.ExpectNothing() // the press only answers
		}
		r.Do("ptt release")
		r.Invitation(fire).Ring("Answer-Mode: Auto").Answered()
		r.Incoming(fire, "emergency-ind=true")
	})
}

func TestInvitationsThatAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Server.Ask(420, r.Invitation(fire).Invite.With("Require: 100rel"))
		c := r.Invitation(fire)
		evs := c.SDP()
		evs.Text = strings.ReplaceAll(evs.Text, "AMR-WB", "EVS")
		r.Server.Ask(488, c.Invite.WithBody(evs))
		r.Server.Ask(400, r.Request("INVITE").WithBody(peer.Multipart(c.SDP(), peer.Body{Type: hostedtest.InfoType, Text: "<mcpttinfo>"})))
		r.AwaitNoCall()

		c = r.Incoming(fire)
		r.Server.Ask(469, c.Dialog.Request("INFO").With("Info-Package: other"))
		c.HangUp()
		r.Server.Ask(481, c.Dialog.Request("BYE"))
	})
}

// 10.1.2.2.1.1 and 10.1.2.2.1.6.
func TestChatGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.ChatGroup)
		r.Do("call select lounge")
		c := r.Called()
		c.InvitesGroup("chat", lounge)
		c.Accept().Talk(floor.NormalCall)

		c.HangUp()
		c = r.Called().Accept() // by itself
		r.Do("call select fire")
		c.Left()

		c = r.Incoming(lounge, "emergency-ind=true")
		labtest.Equal(t, "the type", c.ShowsPriority("emergency").Type, "chat")
		c.Talk(floor.EmergencyCall)
	})
}

func TestSelectionOutlastsARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		labtest.Equal(t, "the first selection", r.Status().Selected, fire)
		r.Do("call select police")
		r.restart()
		r.AwaitReady()
		labtest.Equal(t, "the selection", r.Status().Selected, police)
		r.Do("ptt press")
		r.Called().InvitesGroup("prearranged", police)
	})
}

func TestSeveralCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, hostedtest.ChatGroup)
		heard := func(k status.OwnCall) bool { return k.Heard }
		other, selected := r.Incoming(police), r.Incoming(fire)
		other.Send(floor.Taken, floor.GrantedParty(carol))
		other.Shows("heard, while nobody else talks", heard)
		selected.Send(floor.Taken, floor.GrantedParty(dave))
		selected.Shows("heard, as the selected group", heard)
		selected.Send(floor.Idle)
		other.Shows("heard again", heard)
		selected.Talk(floor.NormalCall)

		r.Server.Ask(486, r.Invitation(lounge).Invite) // ptt.calls is 2
		urgent := r.Incoming(lounge, "emergency-ind=true")
		other.Left()
		urgent.Talk(floor.EmergencyCall)
	})
}

func TestGroupCallWithNoFloorControlIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Invitation(fire)
		voiceOnly := c.SDP()
		voiceOnly.Text, _, _ = strings.Cut(voiceOnly.Text, "m=application")
		r.Server.Ask(488, c.Invite.WithBody(peer.Multipart(voiceOnly, hostedtest.Info("session-type=prearranged", "mcptt-calling-group-id="+fire))))
		r.AwaitNotice("the microphone would be open")
		r.AwaitNoCall()
	})
}

func TestCloseLeavesTheCallsAndFreesTheirPorts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		first, second := r.Incoming(fire), r.Incoming(police)
		r.gateway.closeClient()
		first.Left()
		second.Left()
		for _, addr := range r.network.Open() {
			if addr.Addr() == r.Address && addr.Port() != 5060 {
				t.Errorf("%v is still open", addr)
			}
		}
	})
}
