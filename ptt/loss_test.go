package ptt_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

// RFC 3261 17.1 and TS 24.380 6.2.4.
func TestClientGetsThroughWhenEachFirstDatagramIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, seen := prepare(t), map[string]bool{}
		floorPort := netip.AddrPortFrom(lab.CoreAddr, 4002)
		r.network.Lose(func(p siptest.Packet) bool {
			first := !seen[p.Payload]
			seen[p.Payload] = true
			return first && !p.TCP && (p.To == r.Server.Addr || p.To == floorPort)
		})
		r.launch(`floor = {t100 = "500ms", t101 = "500ms"}`)
		r.AwaitReady()
		c := r.Incoming(fire)
		labtest.Equal(t, "the server's floor port", c.Media.Floor.Addr, floorPort)
		c.Talk(floor.NormalCall)
		r.Do("call end")
		c.Left()
		labtest.Equal(t, "the number of REGISTERs", len(r.sent(peer.IsMethod("REGISTER"))), 2)
		labtest.Equal(t, "the number of BYEs", len(r.sent(peer.IsMethod("BYE"))), 2)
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
		labtest.Pass(time.Second) // T1 is 200 ms, and each gap is twice the last
		labtest.Equal(t, "the number of answers", answers(c), 3)
		c.Answered()
		labtest.Pass(time.Minute)
		labtest.Equal(t, "the number of answers after the ACK", answers(c), 3)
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
			labtest.Equal(t, "the number of ACKs", len(r.sent(peer.IsMethod("ACK"))), want)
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
		labtest.Pass(time.Minute)
		r.AwaitHealth(health.Core, health.Fault, "core_unreachable")
		labtest.Equal(t, "authorised", r.gateway.Status().Identity.Authorised, false)
		r.Do("call alert")
		labtest.Pass(5 * time.Minute)
		labtest.Equal(t, "the alert", r.Status().Alert, "pending")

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
		labtest.Pass(9 * time.Minute)
		r.RegainUplink()
		c := r.Called()
		labtest.Equal(t, "the Request-URI", c.Invite.URI(), old.Identity)
		c.Accept()
		old.Left()

		r.LoseUplink()
		labtest.Pass(11 * time.Minute)
		r.RegainUplink()
		c.Left()
		labtest.Pass(time.Minute)
		labtest.Equal(t, "the number of INVITEs", len(r.sent(peer.IsMethod("INVITE"))), 1)
	})
}
