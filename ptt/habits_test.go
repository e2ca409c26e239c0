package ptt_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// These tests have the server do as some real ones do.

// RFC 4028 7.4.
func TestSessionIsRefreshedByUpdateWhereThatIsAllowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		const timer = "Session-Expires: 90;refresher=uac"
		c := r.Originate(timer, "Allow: INVITE, ACK, BYE, UPDATE")
		r.Server.Handle("UPDATE", peer.Answer(200, timer))
		labtest.Pass(200 * time.Second)
		labtest.Equal(t, "the UPDATEs", r.count("UPDATE"), 4)
		labtest.Equal(t, "the INVITEs", r.count("INVITE"), 1)
		c.ShowsPriority("normal")
	})
}

// TS 24.380 14.3.3.
func TestFloorPriorityOfZeroIsAValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "floor.priority = 7")
		c := r.Invitation(fire)
		c.Invite = c.Invite.WithBody(peer.Multipart(c.SDP("mc_priority=0"), hostedtest.Info("session-type=prearranged", "mcptt-calling-group-id="+fire)))
		labtest.Contains(t, "the answer", c.Ring().Answered().Part(peer.SDPType), "mc_priority=0")
		r.Do("ptt press")
		asked, _ := floor.Get[floor.Priority](c.Expect(floor.Request))
		labtest.Equal(t, "the priority asked for", asked, 0)
	})
}

func TestOfferThatIsRefusedIsMadeOnceMoreWithOneFormat(t *testing.T) {
	formats := func(m peer.Message) int { return strings.Count(m.Part(peer.SDPType), "a=rtpmap:") }
	for _, taken := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t)
			r.Do("call group")
			c := r.Called()
			labtest.Equal(t, "whether the first offer has several formats", formats(c.Invite) > 1, true)
			c.Refuse(c.Invite, 488)
			c = r.Called()
			labtest.Equal(t, "the formats of the second", formats(c.Invite), 1)
			labtest.Contains(t, "the second", c.Invite.Part(peer.SDPType), "AMR-WB/16000")
			if taken {
				c.Accept().Talk(floor.NormalCall)
				return
			}
			c.Refuse(c.Invite, 488)
			r.AwaitNoCall()
			labtest.Equal(t, "the INVITEs", r.count("INVITE"), 2)
		})
	}
}

func TestConnectWithNoSessionTypeBringsAnAdhocCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s, id := r.AcceptPreEstablished(), hostedtest.SessionNamed(floor.SessionNone, "adhoc")
		s.Control(floor.Accepted, floor.Connect, id, floor.GroupIdentity("sip:adhoc@mcx.example.org"), floor.InvitingUser(carol))
		call := r.Status().Calls[0]
		labtest.Equal(t, "the call", call.Type+" of "+call.Caller, "adhoc of "+carol)
		s.Control(floor.Accepted, floor.Disconnect, id, floor.WarningText("the initiator has left"))
		r.AwaitNotice("has ended: the initiator has left")
	})
}

func TestFloorThatIsNoLongerWantedIsGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.Do("ptt press")
		c.Expect(floor.Request)
		c.Release()
		c.Send(floor.Granted)
		c.Expect(floor.Release)
		labtest.Equal(t, "the transmit lamp", r.gateway.terminal.lamps().Transmit, false)
	})
}

func TestCallThatCannotBeTakenEndsNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, "ptt.calls = 1")
		good := r.Incoming(police)
		bad := r.Invitation(fire)
		sdp := bad.SDP()
		sdp.Text = strings.ReplaceAll(sdp.Text, "AMR-WB/16000", "G729/8000")
		bad.Invite = bad.Invite.WithBody(peer.Multipart(sdp, hostedtest.Info("session-type=prearranged", "mcptt-calling-group-id="+fire)))
		r.Server.Expect(488, bad.Ring().Invite)
		labtest.Equal(t, "the BYEs", r.count("BYE"), 0)
		good.ShowsPriority("normal")
	})
}
