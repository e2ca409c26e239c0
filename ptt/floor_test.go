package ptt_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

// That no voice leaves without the floor is checked as each test ends.

func TestImplicitRequestGrantedLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("ptt press")
		c := r.Called()
		c.OK(c.Invite, c.SDP("mc_implicit_request"))
		c.ShowsFloor("requesting")
		c.SendMessage(floor.Message{Type: floor.Granted, WantAck: true, Fields: []floor.Field{floor.AudioSSRC(99)}})
		c.Expect(floor.Ack)
		labtest.Equal(t, "the voice's SSRC", c.Hear().SSRC, 99)
		c.Release()
	})
}

func TestImplicitRequestThatIsNotTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("ptt press")
		c := r.Called().Accept()
		c.Expect(floor.Request)
		c.Send(floor.Granted)
		c.Hear()
	})
}

func TestDenyQueueAndRevoke(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.Do("ptt press")
		c.Expect(floor.Request)
		c.Send(floor.Deny, floor.RejectCause{Cause: floor.DenyReceiveOnly})
		r.AwaitNotice("The floor is denied: receive-only user")
		r.Do("ptt release")

		queue := func() {
			r.Do("ptt press")
			c.Expect(floor.Request)
			c.Send(floor.QueuePositionInfo, floor.QueueInfo{Position: 2})
			labtest.Equal(t, "the position", c.ShowsFloor("queued").QueuePosition, 2)
		}
		queue()
		c.Release()
		c.ShowsFloor("idle")
		queue()
		c.Send(floor.Granted)
		c.Hear()

		c.Send(floor.Revoke, floor.RejectCause{Cause: floor.RevokePreempted})
		c.Expect(floor.Release)
		c.Send(floor.Taken, floor.GrantedParty(carol))
		labtest.Equal(t, "the button", r.AwaitNotice("The floor is revoked").Pressed, true)
		c.Send(floor.Idle)
		c.ShowsFloor("idle") // it takes a new press to ask again
		r.Do("ptt release")
		c.Talk(floor.NormalCall)
	})
}

func TestSilentFloorServerIsAskedWhetherTheCallExists(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `floor.t101 = "50ms"`)
		c := r.Originate()
		r.Do("ptt press")
		for range 3 {
			c.Expect(floor.Request)
		}
		c.OK(c.Next("INVITE"), c.SDP())
		r.AwaitNotice("The floor control server does not answer")
	})
}

func TestStuckButton(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.talk_limit = "2s"`)
		c := r.Originate()
		c.Press()
		c.Expect(floor.Release)
		c.Send(floor.Idle)
		r.AwaitHealth(health.Button, health.Fault, "button_stuck")
		labtest.Equal(t, "in_service", r.gateway.Status().InService, true)
		r.Fails("ptt press", 1, "release it first")
		c.Shows("idle", func(k status.OwnCall) bool { return k.Floor == "idle" })
		c.Media.Floor.ExpectNothing()

		r.Do("ptt release")
		r.AwaitHealth(health.Button, health.OK, "")
		c.Talk(floor.NormalCall)
	})
}
