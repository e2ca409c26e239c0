package hosted_test

import (
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// calledInEmergency takes a new emergency call to a peer, and talks in it.
func (r *rig) calledInEmergency(name string) {
	r.t.Helper()
	c := r.called()
	equal(r.t, "the Request-URI", c.invite.URI(), labtest.PSI)
	r.hasHeaders(c.invite, "Resource-Priority: mcpttp.15")
	contains(r.t, "the INVITE", c.invite.Body, name, "<emergency-ind")
	c.accept().talk(floor.EmergencyCall)
}

func TestEmergencyOutlivesTheCallThatItWasToRaise(t *testing.T) {
	for name, meet := range map[string]func(*rig) string{
		"a BYE crosses the upgrade": func(r *rig) string {
			c := r.incoming(fire)
			r.do("call emergency")
			c.next("INVITE")
			c.hangUp()
			return fire
		},
		"the call is refused": func(r *rig) string {
			r.do("call group")
			c := r.called()
			r.do("call emergency")
			c.refuse(c.invite, 486)
			return fire
		},
		"the ringing call cannot be answered": func(r *rig) string {
			c := r.invitation(fire).withoutFloor().ring("Answer-Mode: Manual")
			r.server.Expect(183, c.invite)
			r.do("call emergency")
			r.server.Send(c.invite.Ack(r.server.Expect(488, c.invite)))
			return fire
		},
		"the server has lost the private call": func(r *rig) string {
			c := r.dial("call private carol", carol).accept()
			r.do("call private carol emergency")
			c.refuse(c.next("INVITE"), 481)
			c.left()
			return carol
		},
		"the uplink is lost": func(r *rig) string {
			r.do("call group")
			r.called()
			r.do("call emergency")
			r.loseUplink()
			r.regainUplink()
			return fire
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.calledInEmergency(meet(r))
		})
	}
}

func TestPrivateCallDoesNotDisplaceAnEmergencyThatIsAskedFor(t *testing.T) {
	r := start(t, `ptt.calls = 1`)
	group := r.incoming(fire)
	r.do("call emergency")
	upgrade := group.next("INVITE")
	r.server.Ask(486, r.fromCarol("private").invite)
	group.ok(upgrade, group.sdp())
	group.talk(floor.EmergencyCall)
}

func TestPressAnswersTheMostUrgentCall(t *testing.T) {
	r := start(t)
	routine := r.fromCarol("private").ring("Answer-Mode: Manual").rings()
	urgent := r.newCall()
	urgent.invite = r.request("INVITE").With(urgent.contact(), "Supported: timer").
		WithBody(peer.Multipart(urgent.sdp(), info("session-type=private", "mcptt-calling-user-id="+dave, "emergency-ind=true")))
	urgent.ring("Answer-Mode: Manual").rings()
	r.do("ptt press")
	urgent.answered()
	routine.shows("still ringing", func(k status.OwnCall) bool { return k.State == "ringing" })
}

func TestEmergencyDoesNotWaitForAPrivateCallToBeAnswered(t *testing.T) {
	r := start(t)
	c := r.dial("call private carol manual", carol)
	r.server.Send(r.server.Reply(180, c.invite))
	r.do("call private carol emergency")
	r.server.Send(r.server.Reply(200, c.next("CANCEL")))
	c.refuse(c.invite, 487)
	r.calledInEmergency(carol)
}

func TestEmergencyPrivateCallThatCrossesARoutineOneIsTaken(t *testing.T) {
	r := start(t)
	routine := r.dial("call private carol manual", carol)
	r.server.Ask(486, r.fromCarol("private").invite)
	urgent := r.fromCarol("private", "emergency-ind=true").ring()
	urgent.answered()
	r.server.Send(r.server.Reply(200, routine.next("CANCEL")))
	routine.refuse(routine.invite, 487)
	urgent.showsPriority("emergency")
}

func TestRoutinePrivateCallDoesNotReplaceAnEmergencyThatIsAskedFor(t *testing.T) {
	r := start(t)
	c := r.dial("call private carol", carol).accept()
	r.do("call private carol emergency")
	upgrade := c.next("INVITE")
	r.server.Ask(486, r.fromCarol("private").invite)
	c.refuse(upgrade, 481)
	c.left()
	r.calledInEmergency(carol)
}

func TestTransferOfAnotherUsersEmergencyDeclaresNone(t *testing.T) {
	r := start(t)
	r.fromCarol("private", "emergency-ind=true").ring().answered()
	r.passOn(200, carol, dave, transferRequest)
	r.hasHeaders(r.calledFor(dave).invite, "Resource-Priority")
	equal(t, "the user's emergency", r.status().Emergency, false)
}
