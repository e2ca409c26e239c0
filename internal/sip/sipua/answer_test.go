package sipua_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// answers counts the 200s that have come for a request.
func (r *rig) answers(req peer.Message) int {
	return len(r.peer.Received(func(m peer.Message) bool { return m.Code() == 200 && m.SameExchange(req) }))
}

// RFC 3261 12.1.1.
func TestCalleeKeepsOneTagAndFollowsTheRecordRouteForwards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer", "Record-Route: <sip:near;lr>, <sip:far;lr>")
		labtest.Equal(t, "the INVITE that waits", o.Unanswered().CallID(), invite.CallID())
		r.do(func() { o.Ring(180) })
		ringing, ok := r.peer.Expect(180, invite), r.answer(o, invite)
		labtest.Equal(t, "the answer", ok.Body, "our answer")
		labtest.Equal(t, "the Record-Route", ok.Header("Record-Route"), invite.Header("Record-Route"))
		labtest.Equal(t, "the INVITE that waits", o.Unanswered(), nil)
		labtest.Equal(t, "what the owner is told", o.told(), "connected")

		r.send(r.peer.Caller(ok).Ack(ok))
		r.do(o.HangUp)
		bye := r.peer.TakeOne("BYE")
		labtest.Equal(t, "the route", strings.Join(bye.List("Route"), " "), "<sip:near;lr> <sip:far;lr>")
		labtest.Equal(t, "the tag of the 180", ringing.Tag("To"), o.Dialog().Tag)
		labtest.Equal(t, "the tag of the 200", ok.Tag("To"), o.Dialog().Tag)
		labtest.Equal(t, "the tag of the BYE", bye.Tag("From"), o.Dialog().Tag)
	})
}

func TestDeclinedInviteHasTheWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		r.do(func() { o.Decline(480, "not now") })
		labtest.Equal(t, "the warning", r.peer.Expect(480, invite).Header("Warning"), `399 mcpttgw "not now"`)
	})
}

func TestCancelledInviteIsDeclined(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		r.ask(200, invite.Cancel())
		r.peer.Expect(487, invite)
		labtest.Equal(t, "what the owner is told", o.told(), "cancelled")
	})
}

// RFC 3261 15.1.2.
func TestByeInAnEarlyDialogEndsTheInvite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		r.do(func() { o.Ring(180) })
		r.ask(200, r.peer.Caller(r.peer.Expect(180, invite)).Request("BYE"))
		r.peer.Expect(487, invite)
		labtest.Equal(t, "what the owner is told", o.told(), "closed, released")
	})
}

func TestUnusableOfferIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing(unusable)
		r.do(func() { labtest.Equal(t, "the failure of Answer", o.Answer() != nil, true) })
		r.peer.Expect(488, invite)
		labtest.Equal(t, "being confirmed", o.Confirmed(), false)
	})
}

// RFC 3261 13.3.1.4.
func TestAnswerIsRepeatedUntilItsOwnAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		ok := r.answer(o, invite)
		ack := r.peer.Caller(ok).Ack(ok)
		r.send(ack.With("CSeq: 7 ACK"))
		r.sleep((1 + 2 + 4 + 8 + 8) * t1)
		labtest.Equal(t, "the number of 200s", r.answers(invite), 6)
		r.send(ack)
		r.sleep(2 * timeout)
		labtest.Equal(t, "the number of 200s after the ACK", r.answers(invite), 6)
		r.peer.TakeNone("BYE")
	})
}

// RFC 3261 13.3.1.4.
func TestAnswerThatIsNeverAcknowledgedEndsTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		r.answer(o, invite)
		r.between(timeout, timeout+8*t1, "BYE")
		labtest.Equal(t, "what the owner is told", o.told(), "connected, closed, peerUnaware")
	})
}

func TestInviteWaitsForTheUsersAnswerAndItsAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		r.do(func() { o.Invite(o.invitation("ours")) })
		ok := r.answer(o, invite)
		r.do(o.SendQueued)
		r.peer.TakeNone("INVITE")
		r.send(r.peer.Caller(ok).Ack(ok))
		r.peer.TakeOne("INVITE")
	})
}

// RFC 3261 13.2.1.
func TestOfferInThe2xxIsAnsweredInTheAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for answer, want := range map[string]string{"their answer": "accepted, connected", unusable: "closed, lost", "": "closed, lost"} {
			o, invite := r.ringing("")
			ok := r.answer(o, invite)
			labtest.Equal(t, "the offer", ok.Body, "our offer")
			dialog := r.peer.Caller(ok)
			r.ask(491, dialog.Request("UPDATE").WithBody(sdp("a crossing offer")))
			labtest.Equal(t, "what the owner is told before the ACK", o.told(), "")
			r.send(dialog.Ack(ok).WithBody(sdp(answer)))
			labtest.Equal(t, "what the owner is told of "+answer, o.told(), want)
		}
	})
}

func TestReinviteWithNoOfferDoesNotConnectAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing()
		ok := r.ask(200, dialog.Request("INVITE"))
		r.send(dialog.Ack(ok).WithBody(sdp("their answer")))
		labtest.Equal(t, "what the owner is told", o.told(), "heard INVITE, accepted")
	})
}

// RFC 3261 12.2.2, 14.2.
func TestOnlyAnAcceptedReinviteMovesTheTarget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing("Contact: <sip:first@example.org>")
		const moved = "Contact: <sip:moved@example.org>"
		r.ask(488, dialog.Request("INVITE").With(moved).WithBody(sdp(unusable)))
		labtest.Equal(t, "the target after a refusal", o.Dialog().Target, "sip:first@example.org")
		r.ask(200, dialog.Request("INVITE").With(moved).WithBody(sdp("their offer")))
		labtest.Equal(t, "the target", o.Dialog().Target, "sip:moved@example.org")
		labtest.Equal(t, "what the owner is told", o.told(), "heard INVITE")
	})
}

// RFC 3311 5.2.
func TestUpdateCrossesAnInviteOnlyIfItHasAnOffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing()
		r.do(func() { o.Invite(o.invitation("second")) })
		r.ask(491, dialog.Request("UPDATE").WithBody(sdp("their offer")))
		labtest.Equal(t, "the body of the 200", r.ask(200, dialog.Request("UPDATE")).Body, "")
	})
}

// RFC 3261 14.2.
func TestReinviteThatTheOwnerTakesOverHoldsOffTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing()
		o.takesOver = true
		first := r.send(dialog.Request("INVITE").WithBody(sdp("their offer")))
		labtest.Equal(t, "having a Retry-After", r.ask(500, dialog.Request("INVITE")).Header("Retry-After") != "", true)
		labtest.Equal(t, "the answer", r.answer(o, first).Body, "our answer")
	})
}

// RFC 3261 12.2.2.
func TestRequestThatIsOutOfOrderIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.incoming()
		older := dialog.Request("BYE")
		r.ask(200, dialog.Request("OPTIONS"))
		r.ask(500, older)
		labtest.Equal(t, "what the owner is told", o.told(), "")
		r.ask(200, dialog.Request("BYE"))
		labtest.Equal(t, "what the owner is told", o.told(), "closed, released")
	})
}

func TestRequestWithAnotherTagIsNotOfTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing()
		r.ask(481, dialog.Request("BYE").With("From: <"+server+">;tag=other"))
		r.ask(481, dialog.Request("BYE").With("To: <"+user+">;tag=other"))
		labtest.Equal(t, "what the owner is told", o.told(), "")
	})
}

// RFC 6086 4.2.2.
func TestInfoOfAnotherPackageIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, dialog := r.outgoing()
		labtest.Equal(t, "Recv-Info", r.ask(469, dialog.Request("INFO").Plus("Info-Package: dtmf")).Header("Recv-Info"), "news")
		r.ask(200, dialog.Request("INFO").Plus("Info-Package: NEWS;v=1"))
		labtest.Equal(t, "what the owner is told", o.told(), "heard INFO")
	})
}

func TestMessageIsPassedOnAndAnUnknownMethodRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, dialog := r.outgoing()
		r.ask(202, dialog.Request("MESSAGE"))
		labtest.Equal(t, "Allow", r.ask(405, dialog.Request("REFER")).Header("Allow"), sipua.Allow)
	})
}

// RFC 3261 8.2.2.3.
func TestUnknownExtensionsAreNamedInTheRefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, dialog := r.outgoing()
		refusal := r.ask(420, dialog.Request("INVITE").Plus("Require: Timer, 100rel, replaces, precondition"))
		labtest.Equal(t, "Unsupported", refusal.Header("Unsupported"), "100rel, precondition")
	})
}

// RFC 3261 8.2.2.2.
func TestInviteByASecondBranchIsMerged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		_, invite := r.ringing("their offer")
		r.ask(482, r.peer.Again(invite).With("CSeq: "+invite.Header("CSeq")))
	})
}

func TestAckWithNoToTagIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		o, invite := r.ringing("their offer")
		ok := r.answer(o, invite)
		r.send(r.peer.Caller(ok).Ack(ok).With("To: " + invite.Header("To")))
		r.sleep(2 * timeout)
		labtest.Equal(t, "the number of 200s", r.answers(invite), 1)
		labtest.Equal(t, "being closed", o.Closed(), false)
	})
}

// hungUp returns the 200 of a Session that the user has left before its ACK.
func (r *rig) hungUp() peer.Message {
	r.t.Helper()
	o, invite := r.ringing("their offer")
	ok := r.answer(o, invite)
	r.do(o.HangUp)
	labtest.Equal(r.t, "what the owner is told", o.told(), "connected, closed")
	return ok
}

// RFC 3261 15.
func TestByeWaitsForTheAckOfTheAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		ok := r.hungUp()
		r.sleep(t1)
		r.peer.TakeNone("BYE")
		labtest.Equal(t, "the number of 200s", r.answers(ok), 2)
		r.send(r.peer.Caller(ok).Ack(ok))
		r.peer.TakeOne("BYE")
	})
}

func TestByeGoesOutWhenThatAckIsOverdue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.hungUp()
		r.between(timeout, timeout+8*t1, "BYE")
	})
}

func TestPeersByeTakesThePlaceOfOneThatWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.ask(200, r.peer.Caller(r.hungUp()).Request("BYE"))
		r.sleep(2 * timeout)
		r.peer.TakeNone("BYE")
	})
}
