package hosted_test

import (
	"fmt"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

// That no voice leaves without the floor is checked as each test ends.

// 6.4, in both packings of RFC 4867.
func TestImplicitRequestGrantedInTheAnswer(t *testing.T) {
	t.Parallel()
	for name, aligned := range map[string]bool{"octet-aligned": true, "bandwidth-efficient": false} {
		t.Run(name, func(t *testing.T) {
			r := start(t, fmt.Sprint("audio.octet_align = ", aligned))
			r.do("ptt press")
			c := r.called()
			equal(t, "the first packing", c.packing == octetAligned, aligned)
			contains(t, "the offer", c.invite.Body, "mc_implicit_request", "mc_granted")
			c.acceptWithFloor("mc_ssrc=1234", "mc_floor_ssrc=5678")
			equal(t, "the voice's SSRC", c.hear().SSRC, 1234)
			r.do("ptt release")
			equal(t, "the release's SSRC", c.expect(floor.Release).SSRC, 5678) // and no Floor Request before it
		})
	}
}

func TestImplicitRequestGrantedLater(t *testing.T) {
	r := start(t)
	r.do("ptt press")
	c := r.called()
	c.ok(c.invite, c.sdp("mc_implicit_request"))
	c.showsFloor("requesting")
	c.sendMessage(floor.Message{Type: floor.Granted, WantAck: true, Fields: []floor.Field{floor.AudioSSRC(99)}})
	c.expect(floor.Ack)
	equal(t, "the voice's SSRC", c.hear().SSRC, 99)
	c.release()
}

func TestImplicitRequestThatIsNotTaken(t *testing.T) {
	r := start(t)
	r.do("ptt press")
	c := r.called().accept()
	c.expect(floor.Request)
	c.send(floor.Granted)
	c.hear()
}

func TestDenyQueueAndRevoke(t *testing.T) {
	r := start(t)
	c := r.place()
	r.do("ptt press")
	c.expect(floor.Request)
	c.send(floor.Deny, floor.RejectCause{Cause: floor.DenyReceiveOnly})
	r.awaitNotice("The floor is denied: receive-only user")
	r.do("ptt release")

	queue := func() {
		r.do("ptt press")
		c.expect(floor.Request)
		c.send(floor.QueuePositionInfo, floor.QueueInfo{Position: 2})
		equal(t, "the position", c.showsFloor("queued").QueuePosition, 2)
	}
	queue()
	c.release()
	c.showsFloor("idle")
	queue()
	c.send(floor.Granted)
	c.hear()

	c.send(floor.Revoke, floor.RejectCause{Cause: floor.RevokePreempted})
	c.expect(floor.Release)
	c.send(floor.Taken, floor.GrantedParty(carol))
	equal(t, "the button", r.awaitNotice("The floor is revoked").Pressed, true)
	c.send(floor.Idle)
	c.showsFloor("idle") // it takes a new press to ask again
	r.do("ptt release")
	c.talk(floor.NormalCall)
}

func TestSilentFloorServerIsAskedWhetherTheCallExists(t *testing.T) {
	r := start(t, `floor.t101 = "50ms"`)
	c := r.place()
	r.do("ptt press")
	for range 3 {
		c.expect(floor.Request)
	}
	c.ok(c.next("INVITE"), c.sdp())
	r.awaitNotice("The floor control server does not answer")
}

func TestStuckButton(t *testing.T) {
	r := start(t, `ptt.talk_limit = "2s"`)
	c := r.place()
	c.press()
	c.expect(floor.Release)
	c.send(floor.Idle)
	r.awaitHealth(health.Button, health.Fault, "button_stuck")
	equal(t, "in_service", r.gateway.Status().InService, true)
	r.fails("ptt press", 1, "release it first")
	c.shows("idle", func(k status.OwnCall) bool { return k.Floor == "idle" })
	c.media.Floor.ExpectNothing()

	r.do("ptt release")
	r.awaitHealth(health.Button, health.OK, "")
	c.talk(floor.NormalCall)
}
