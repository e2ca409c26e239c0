package ptt_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestEmergencyOutlivesTheCallThatItWasToRaise(t *testing.T) {
	for name, meet := range map[string]func(*rig) string{
		"a BYE crosses the upgrade": func(r *rig) string {
			c := r.Incoming(fire)
			r.Do("call emergency")
			c.Next("INVITE")
			c.HangUp()
			return fire
		},
		"the call is refused": func(r *rig) string {
			r.Do("call group")
			c := r.Called()
			r.Do("call emergency")
			c.Refuse(c.Invite, 486)
			return fire
		},
		"the ringing call cannot be answered": func(r *rig) string {
			c := r.Invitation(fire)
			c.Invite = c.Invite.WithBody(hostedtest.Info("mcptt-calling-group-id=" + fire)) // so the ACK has the answer
			r.Server.Expect(183, c.Ring("Answer-Mode: Manual").Invite)
			r.Do("call emergency")
			ok := r.Server.Expect(200, c.Invite)
			r.Server.Send(r.Server.Caller(ok).Ack(ok))
			c.Left()
			return fire
		},
		"the server has lost the private call": func(r *rig) string {
			c := r.Dial("call private carol", carol).Accept()
			r.Do("call private carol emergency")
			c.Refuse(c.Next("INVITE"), 481)
			c.Left()
			return carol
		},
		"the uplink is lost": func(r *rig) string {
			r.Do("call group")
			r.Called()
			r.Do("call emergency")
			r.LoseUplink()
			r.RegainUplink()
			return fire
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				r.CalledInEmergency(meet(r))
			})
		})
	}
}

func TestPrivateCallDoesNotDisplaceAnEmergencyThatIsAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.calls = 1`)
		group := r.Incoming(fire)
		r.Do("call emergency")
		upgrade := group.Next("INVITE")
		r.Server.Ask(486, r.FromCarol("private").Invite)
		group.OK(upgrade, group.SDP())
		group.Talk(floor.EmergencyCall)
	})
}

func TestPressAnswersTheMostUrgentCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		routine := r.FromCarol("private").Ring("Answer-Mode: Manual").Rings()
		urgent := r.NewCall()
		urgent.Invite = r.Request("INVITE").With(urgent.Contact(), "Supported: timer").
			WithBody(peer.Multipart(urgent.SDP(), hostedtest.Info("session-type=private", "mcptt-calling-user-id="+dave, "emergency-ind=true")))
		urgent.Ring("Answer-Mode: Manual").Rings()
		r.Do("ptt press")
		urgent.Answered()
		routine.Shows("still ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
	})
}

func TestEmergencyDoesNotWaitForAPrivateCallToBeAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Dial("call private carol manual", carol)
		r.Server.Send(r.Server.Reply(180, c.Invite))
		r.Do("call private carol emergency")
		r.Server.Send(r.Server.Reply(200, c.Next("CANCEL")))
		c.Refuse(c.Invite, 487)
		r.CalledInEmergency(carol)
	})
}

func TestEmergencyPrivateCallThatCrossesARoutineOneIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		routine := r.Dial("call private carol manual", carol)
		r.Server.Ask(486, r.FromCarol("private").Invite)
		urgent := r.FromCarol("private", "emergency-ind=true").Ring()
		urgent.Answered()
		r.Server.Send(r.Server.Reply(200, routine.Next("CANCEL")))
		routine.Refuse(routine.Invite, 487)
		urgent.ShowsPriority("emergency")
	})
}

func TestRoutinePrivateCallDoesNotReplaceAnEmergencyThatIsAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Dial("call private carol", carol).Accept()
		r.Do("call private carol emergency")
		upgrade := c.Next("INVITE")
		r.Server.Ask(486, r.FromCarol("private").Invite)
		c.Refuse(upgrade, 481)
		c.Left()
		r.CalledInEmergency(carol)
	})
}

func TestTransferOfAnotherUsersEmergencyDeclaresNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.FromCarol("private", "emergency-ind=true").Ring().Answered()
		r.PassOn(200, carol, dave, hostedtest.TransferRequest)
		r.HasHeaders(r.CalledFor(dave).Invite, "Resource-Priority")
		labtest.Equal(t, "the user's emergency", r.Status().Emergency, false)
	})
}
