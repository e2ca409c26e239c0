package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestOutgoingPrearrangedCall(t *testing.T) {
	r := start(t)
	r.Do("call group")
	c := r.Called()
	c.InvitesGroup("prearranged", fire)
	labtest.Equal(t, "the Request-URI", c.Invite.URI(), labtest.PSI)
	r.HasHeaders(c.Invite, "Session-Expires: 1800", "Resource-Priority")
	labtest.Equal(t, "the implicit floor request", strings.Contains(c.Invite.Body, "mc_implicit_request"), false)
	c.Shows("calling", func(k status.OwnCall) bool { return k.State == "calling" && k.Direction == "outgoing" })

	c.Accept("Record-Route: <sip:far.example.org;lr>, <sip:198.51.100.10;lr>")
	c.Talk(floor.NormalCall)
	r.Do("call end")
	bye := c.Next("BYE")
	labtest.Equal(t, "the BYE's target", bye.URI(), c.Identity)
	labtest.Equal(t, "the BYE's route", strings.Join(bye.List("Route"), " "), "<sip:198.51.100.10;lr> <sip:far.example.org;lr>")
	r.AwaitNoCall()
}

// 10.1.1.2.1.2 and 6.2.3.1. The call is under way, so this is late entry too.
func TestIncomingCallWithATalker(t *testing.T) {
	r := start(t)
	c := r.Invitation(fire).Ring("Session-Expires: 1200", "Answer-Mode: Auto")
	ok := c.Answered()
	r.HasHeaders(ok, "Require: timer", "Session-Expires: 1200;refresher=uas")
	labtest.Contains(t, "the Contact", ok.Header("Contact"), ";+g.3gpp.mcptt", ";"+hostedtest.ICSITag)

	c.SendMessage(floor.Message{Type: floor.Taken, WantAck: true, Fields: []floor.Field{floor.GrantedParty(dave)}})
	c.Expect(floor.Ack)
	labtest.Equal(t, "the call", fmt.Sprintf("%+v", c.ShowsFloor("listening")), fmt.Sprintf("%+v", status.OwnCall{
		CallID: c.Invite.CallID(), Type: "prearranged", Peer: fire, Caller: carol, Direction: "incoming", State: "confirmed",
		Priority: "normal", Heard: true, Floor: "listening", Talker: dave, Codec: "AMR-WB",
	}))
	c.Send(floor.Idle)
	c.ShowsFloor("idle")
	c.Talk(floor.NormalCall)
	c.HangUp()
	r.AwaitNoCall()
}

// 4.4.
func TestWarningTextsReachTheUser(t *testing.T) {
	r := start(t)
	r.Do("call group")
	c := r.Called()
	c.Refuse(c.Invite, 403, hostedtest.Warning("119 user is not authorised to initiate the group call"))
	labtest.Equal(t, "the number of calls", len(r.AwaitNotice("119 user is not authorised to initiate the group call").Calls), 0)

	r.Originate(hostedtest.Warning("123 MCPTT session already exists"),
		hostedtest.Warning("111 group call proceeded without all required group members \x1b[2J"))
	r.AwaitNotice("111 group call proceeded")
	shown := r.gateway.Command("status").Stdout
	labtest.Contains(t, "status", shown, "119 user is not authorised", "123 MCPTT session", "111 group call proceeded")
	labtest.Equal(t, "an escape in status", strings.Contains(shown, "\x1b"), false)
}

// 10.1.1.2.4.1.
func TestRejoinAfterTheUplinkIsLost(t *testing.T) {
	r := start(t)
	old := r.Incoming(fire)
	r.LoseUplink()
	r.AwaitNotice("is cut off")
	r.RegainUplink()
	c := r.Called()
	labtest.Equal(t, "the Request-URI", c.Invite.URI(), old.Identity)
	c.InvitesGroup("prearranged", fire)
	labtest.Equal(t, "the offer's address", c.ClientStreams[0].Addr.Addr(), r.Server.Proxy.Addr())
	c.Accept()
	old.Left()
	c.Talk(floor.NormalCall)

	// A call that has ended meanwhile is not started anew.
	r.LoseUplink()
	r.RegainUplink()
	last := r.Called()
	last.Refuse(last.Invite, 404)
	labtest.Equal(t, "the number of calls", len(r.AwaitNotice("failed: 404").Calls), 0)
}
