package ptt_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

// RFC 3261 17.1 and TS 24.380 6.2.4.
func TestClientGetsThroughWhenEachFirstDatagramIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, seen := prepare(t), map[string]bool{}
		floorPort := hostedtest.OnPort(lab.CoreAddr, 4002)
		r.network.Lose(func(p siptest.Packet) bool {
			first := !seen[p.Payload]
			seen[p.Payload] = true
			return first && !p.TCP && (p.To == r.Server.Addr || p.To == floorPort)
		})
		r.launch(`floor = {t100 = "500ms", t101 = "500ms"}`)
		r.AwaitReady()
		c := r.Incoming(fire)
		hostedtest.Equal(t, "the server's floor port", c.Media.Floor.Addr, floorPort)
		c.Talk(floor.NormalCall)
		r.Do("call end")
		c.Left()
		hostedtest.Equal(t, "the number of REGISTERs", len(r.sent(hostedtest.IsMethod("REGISTER"))), 2)
		hostedtest.Equal(t, "the number of BYEs", len(r.sent(hostedtest.IsMethod("BYE"))), 2)
	})
}

// RFC 3261 13.3.1.4.
func TestAnswerIsRepeatedUntilItIsAcknowledged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		answers := func(c *hostedtest.Call) int {
			return len(r.sent(func(m peer.Message) bool { return m.Code() == 200 && m.SameExchange(c.Invite) }))
		}
		c := r.Invitation(fire).Ring()
		pass(time.Second) // T1 is 200 ms, and each gap is twice the last
		hostedtest.Equal(t, "the number of answers", answers(c), 3)
		c.Answered()
		pass(time.Minute)
		hostedtest.Equal(t, "the number of answers after the ACK", answers(c), 3)
		c.HangUp()

		c = r.Invitation(fire).Ring()
		c.Left()
		r.AwaitNotice("never acknowledged")
	})
}

// RFC 3261 13.2.2.4.
func TestRepeatedAnswerIsAcknowledgedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call group")
		c := r.Called()
		ok := r.Server.Reply(200, c.Invite).With(c.Contact()).WithBody(c.SDP())
		for want := 1; want <= 3; want++ {
			r.Server.Send(ok)
			hostedtest.Equal(t, "the number of ACKs", len(r.sent(hostedtest.IsMethod("ACK"))), want)
		}
		c.Talk(floor.NormalCall)
	})
}

func TestCallAndAlertOutlastASilentCore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Incoming(fire)
		synctest.Wait()
		r.network.Lose(func(siptest.Packet) bool { return true })
		pass(time.Minute)
		r.AwaitHealth(health.Core, health.Fault, "core_unreachable")
		hostedtest.Equal(t, "authorised", r.gateway.Status().Identity.Authorised, false)
		r.Do("call alert")
		pass(5 * time.Minute)
		hostedtest.Equal(t, "the alert", r.Status().Alert, "pending")

		r.network.Lose(nil)
		r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true")))
		r.AwaitAlert("sent")
		c.OK(c.Next("INVITE"), c.SDP()) // which asks whether the server still has the call
		c.Talk(floor.NormalCall)
	})
}

// 10.1.1.2.4.1.
func TestCallIsRejoinedOnlyWithinTenMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		old := r.Incoming(fire)
		r.LoseUplink()
		pass(9 * time.Minute)
		r.RegainUplink()
		c := r.Called()
		hostedtest.Equal(t, "the Request-URI", c.Invite.URI(), old.Identity)
		c.Accept()
		old.Left()

		r.LoseUplink()
		pass(11 * time.Minute)
		r.RegainUplink()
		c.Left()
		pass(time.Minute)
		hostedtest.Equal(t, "the number of INVITEs", len(r.sent(hostedtest.IsMethod("INVITE"))), 1)
	})
}
