package sipua_test

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestFirstInviteSetsTheSessionUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		labtest.Equal(t, "the Request-URI", invite.URI(), server)
		labtest.Equal(t, "Accept-Contact", invite.Header("Accept-Contact"), "*;audio")
		labtest.Equal(t, "Recv-Info", invite.Header("Recv-Info"), "news")
		r.reply(180, invite)
		labtest.Equal(t, "being confirmed by a 180", o.Confirmed(), false)
		r.accept(invite)
		labtest.Equal(t, "what the owner is told", o.told(), "accepted, connected, 200")
		labtest.Equal(t, "being confirmed", o.Confirmed(), true)
	})
}

// RFC 3261 12.1.2, 12.2.1.1.
func TestCallerFollowsTheRecordRouteBackwardsToTheContact(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, _ := r.outgoing("Record-Route: <sip:far;lr>, <sip:near;lr>", "Contact: <sip:focus@example.org>")
		r.do(o.HangUp)
		bye := r.peer.TakeOne("BYE")
		labtest.Equal(t, "the Request-URI", bye.URI(), "sip:focus@example.org")
		labtest.Equal(t, "the route", strings.Join(bye.List("Route"), " "), "<sip:near;lr> <sip:far;lr>")
		labtest.Equal(t, "the peer's tag", bye.Tag("To"), "only")
		labtest.Equal(t, "the CSeq", bye.Header("CSeq"), "2 BYE")
	})
}

// RFC 3261 12.2.1.2.
func TestReinviteChangesTheTargetButNotTheRoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, _ := r.outgoing("Record-Route: <sip:first;lr>")
		r.do(func() { o.Invite(o.invitation("second")) })
		r.accept(r.peer.TakeOne("INVITE"), "Record-Route: <sip:other;lr>", "Contact: <sip:moved@example.org>")
		ack := r.peer.TakeOne("ACK")
		labtest.Equal(t, "the Request-URI", ack.URI(), "sip:moved@example.org")
		labtest.Equal(t, "the route", ack.Header("Route"), "<sip:first;lr>")
		labtest.Equal(t, "what the owner is told", o.told(), "accepted, 200")
	})
}

// RFC 3261 14.1.
func TestInvitesGoOneAtATimeInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.do(func() {
			o.Invite(o.invitation("second"))
			o.Invite(o.invitation("third"))
		})
		r.peer.TakeNone("INVITE")
		for _, want := range []string{"second", "third"} {
			r.accept(invite)
			invite = r.peer.TakeOne("INVITE")
			labtest.Equal(t, "the offer", invite.Body, want)
			labtest.Equal(t, "the peer's tag", invite.Tag("To"), "only")
		}
	})
}

func TestInviteThatIsNoLongerWantedIsNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		second, wanted := o.invitation("second"), true
		second.Wanted = func() bool { return wanted }
		r.do(func() {
			o.Invite(second)
			o.Invite(o.invitation("third"))
			wanted = false
		})
		r.accept(invite)
		labtest.Equal(t, "the next offer", r.peer.TakeOne("INVITE").Body, "third")
	})
}

// RFC 3261 14.1, 14.2.
func TestAfterGlareTheOwnerOfTheCallIDWaitsLonger(t *testing.T) {
	for _, c := range []struct {
		setUp            func(*rig, ...string) (*owner, *peer.Dialog)
		earliest, latest time.Duration
	}{
		{(*rig).outgoing, 2100 * time.Millisecond, 4 * time.Second},
		{(*rig).incoming, time.Nanosecond, 2 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			o, dialog := c.setUp(r)
			r.do(func() { o.Invite(o.invitation("ours")) })
			r.ask(491, dialog.Request("INVITE").WithBody(sdp("theirs")))
			r.reply(491, r.peer.TakeOne("INVITE"))
			r.do(func() { o.Invite(o.invitation("later")) })
			labtest.Equal(t, "the offer", r.between(c.earliest, c.latest, "INVITE").Body, "ours")
			labtest.Equal(t, "what the owner is told", o.told(), "")
		})
	}
}

func TestRefusalOfTheFirstInviteIsOnlyItsOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for _, code := range []int{408, 481, 486, 491} {
			o, invite := r.calling()
			r.reply(code, invite)
			labtest.Equal(t, "what the owner is told", o.told(), strconv.Itoa(code))
		}
		r.sleep(timeout)
		r.peer.TakeNone("INVITE")
	})
}

// RFC 3261 12.2.1.2, 14.1.
func TestRefusedReinviteEndsTheSessionOnlyIfThePeerHasLostIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for code, want := range map[int]string{403: "403", 500: "500", 408: "408, closed, peerUnaware", 481: "481, closed, peerUnaware"} {
			o, _ := r.outgoing()
			r.do(func() { o.Invite(o.invitation("second")) })
			r.reply(code, r.peer.TakeOne("INVITE"))
			r.peer.TakeOne("ACK")
			labtest.Equal(t, "what the owner is told", o.told(), want)
		}
	})
}

func TestAnswerThatIsMissingOrUnusableIsAcknowledgedAndHungUpOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for _, body := range []peer.Body{sdp(unusable), {Type: "text/plain", Text: "no SDP"}} {
			o, invite := r.calling()
			r.send(r.peer.Reply(200, invite).WithBody(body))
			r.peer.TakeOne("ACK")
			r.peer.TakeOne("BYE")
			labtest.Equal(t, "what the owner is told", o.told(), "200, closed, lost")
		}
	})
}

// RFC 3261 13.2.2.4.
func TestRepeated2xxIsAcknowledgedAgainAndToldOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		for range 2 {
			r.accept(invite)
			r.peer.TakeOne("ACK")
		}
		r.peer.TakeNone("BYE")
		labtest.Equal(t, "what the owner is told", o.told(), "accepted, connected, 200")
	})
}

// RFC 3261 13.2.2.4.
func TestSecondForkIsAcknowledgedAndEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.accept(invite)
		r.peer.TakeOne("ACK")
		o.told()
		r.send(r.peer.Fork("late", 200, invite).WithBody(sdp("another answer")))
		labtest.Equal(t, "the tag of the ACK", r.peer.TakeOne("ACK").Tag("To"), "late")
		labtest.Equal(t, "the tag of the BYE", r.peer.TakeOne("BYE").Tag("To"), "late")
		labtest.Equal(t, "the session's tag", o.Dialog().RemoteTag(), "only")
		labtest.Equal(t, "what the owner is told", o.told(), "")
	})
}

// RFC 3261 9.1.
func TestCancelWaitsForAProvisionalResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.do(o.HangUp)
		r.peer.TakeNone("CANCEL")
		r.reply(100, invite)
		r.reply(200, r.peer.TakeOne("CANCEL"))
		r.reply(487, invite)
		labtest.Equal(t, "what the owner is told", o.told(), "closed")
	})
}

// RFC 3261 15.
func TestAnswerThatCrossesTheCancelIsAcknowledgedAndEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.reply(180, invite)
		r.do(o.HangUp)
		r.peer.TakeOne("CANCEL")
		r.accept(invite)
		r.peer.TakeOne("ACK")
		r.peer.TakeOne("BYE")
		labtest.Equal(t, "what the owner is told", o.told(), "closed")
		labtest.Equal(t, "being confirmed", o.Confirmed(), false)
	})
}

func TestSessionEndsOnlyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing()
		r.do(func() {
			o.HangUp()
			o.HangUp()
			o.Fail("too late", true)
			o.Invite(o.invitation("too late"))
		})
		r.ask(481, dialog.Request("OPTIONS"))
		r.sleep(time.Hour)
		r.peer.TakeOne("BYE")
		r.peer.TakeNone("INVITE")
		labtest.Equal(t, "what the owner is told", o.told(), "closed")
		labtest.Equal(t, "being closed", o.Closed(), true)
	})
}

func TestClosedSessionCanBeEndedAtThePeerLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, _ := r.outgoing()
		r.do(o.Close)
		r.peer.TakeNone("BYE")
		r.do(func() { r.Bye(o.Dialog()) })
		labtest.Equal(t, "the Call-ID", r.peer.TakeOne("BYE").CallID(), o.Dialog().CallID)
	})
}

// RFC 3261 12.2.1.1.
func TestRecordRouteWithNoLrIsRoutedStrictly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.calling()
		r.accept(invite, "Record-Route: <sip:far;lr>, <sip:near>", "Contact: <sip:focus@example.org>")
		r.do(o.HangUp)
		for _, method := range []string{"ACK", "BYE"} {
			m := r.peer.TakeOne(method)
			labtest.Equal(t, "the Request-URI of the "+method, m.URI(), "sip:near")
			labtest.Equal(t, "the route of the "+method, strings.Join(m.List("Route"), " "), "<sip:far;lr> <sip:focus@example.org>")
		}
	})
}
