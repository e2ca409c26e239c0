package hosted_test

import (
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	transferRequest = "request-type=transfer-private-call-request"
	transferAnswer  = "response-type=transfer-private-call-response"
)

func (r *rig) talksWith(user string) *call {
	r.t.Helper()
	r.do("call private " + user)
	return r.calledFor(user).accept()
}

// heldIs takes the re-INVITE that puts a call on hold, or retrieves it.
func (c *call) heldIs(want bool) {
	c.t.Helper()
	invite, answer := c.next("INVITE"), c.sdp()
	equal(c.t, "being on hold", strings.Contains(invite.Body, "a=sendonly"), want)
	if want {
		answer.Text = strings.Replace(answer.Text, "i=speech\r\n", "i=speech\r\na=recvonly\r\n", 1)
	}
	c.ok(invite, answer)
}

// 11.1.8.2.1.
func TestACallIsTransferred(t *testing.T) {
	r := start(t)
	r.fails("call transfer dave", 1, "no private call")
	c := r.talksWith(carol)
	r.passOn(200, carol, dave, transferAnswer, "transfer-call-outcome=success") // unasked, so it ends nothing

	r.do("call transfer dave")
	r.hasInfo(r.messageFor(carol, 403, warning("170 user not authorised to make a private call transfer request")),
		"mcptt-called-party-id="+dave, "call-to-functional-alias-ind=false", transferRequest)
	r.awaitNotice("170 user not authorised")

	r.do("call transfer dave")
	r.messageFor(carol, 200)
	r.passOn(200, carol, dave, transferAnswer, "transfer-call-outcome=fail")
	equal(t, "the number of calls", len(r.awaitNotice("could not be transferred").Calls), 1)

	r.do("call transfer-alias duty")
	r.hasInfo(r.messageFor(carol, 200), "mcptt-called-party-id="+dutyAlias, "call-to-functional-alias-ind=true", transferRequest)
	r.passOn(200, carol, dave, transferAnswer, "transfer-call-outcome=success")
	c.left()
	r.awaitNoCall()
}

// 11.1.8.2.3.
func TestATransferIsAnnounced(t *testing.T) {
	const name = "second@example.org;from-tag=a;to-tag=b"
	r := start(t)
	takes := func(c *call, invite peer.Message) {
		t.Helper()
		contains(t, "the announcement", invite.Body, "<transfer-announced-ind>true<")
		c.ok(invite, peer.Multipart(c.sdp(), extended(info(), "replaces-header-value="+name)))
	}
	completes := func(more ...string) {
		t.Helper()
		r.hasInfo(r.messageFor(carol, 200),
			slices.Concat([]string{"mcptt-called-party-id=" + dave, "call-to-functional-alias-ind=false"}, more, []string{transferRequest})...)
		r.passOn(200, carol, dave, transferAnswer, "transfer-call-outcome=success")
	}
	announce := func(c *call) *call {
		t.Helper()
		r.do("call announce dave")
		c.heldIs(true)
		return r.calledFor(dave)
	}

	c := r.talksWith(carol)
	target := announce(c) // who is busy
	r.fails("call transfer dave", 1, "has not answered yet")
	target.refuse(target.invite, 486)
	c.heldIs(false)

	target = announce(c)
	takes(target, target.invite)
	r.fails("call transfer deputy", 1, "is being announced")
	target.press()
	target.release()
	r.do("call transfer dave")
	completes("replaces-header-value=" + name)
	c.left()
	target.left()

	c = r.talksWith(carol) // and the target gives no name for its call
	target = announce(c).accept()
	r.do("call transfer dave")
	target.left()
	completes()
	c.left()

	c, target = r.talksWith(carol), r.talksWith(dave) // and there is a call with the target already
	r.do("call announce dave")
	c.heldIs(true)
	target.ok(target.next("INVITE"), target.sdp())
	c.heldIs(false)
	r.awaitNotice("does not take an announced one")
	r.do("call announce dave")
	c.heldIs(true)
	takes(target, target.next("INVITE"))
	r.do("call transfer dave")
	completes("replaces-header-value=" + name)
	r.awaitNoCall()
}

// 11.1.8.2.2, and 11.1.1.2.1.1 step 14A.
func TestTheClientIsToldToTransfer(t *testing.T) {
	r := start(t)
	reports := func(outcome string) {
		t.Helper()
		r.hasInfo(r.messageFor(carol, 200), "mcptt-called-party-id="+dave, transferAnswer, "transfer-call-outcome="+outcome)
	}
	r.passOn(200, carol, dave, transferRequest) // with no call
	reports("fail")

	old := r.talksWith(carol)
	r.passOn(400, carol, "", transferRequest)
	r.passOn(400, carol, dave, transferRequest, "replaces-header-value=x;a;b&#13;&#10;Subject: y")
	r.passOn(200, carol, dave, transferRequest)
	c := r.calledFor(dave)
	r.hasHeaders(c.invite, "Replaces")
	c.refuse(c.invite, 486)
	reports("fail")

	r.passOn(200, carol, dave, transferRequest, "replaces-header-value=x@example.org;a;b")
	c = r.calledFor(dave).accept()
	r.hasHeaders(c.invite, "Replaces: x@example.org;from-tag=a;to-tag=b")
	contains(t, "the INVITE", c.invite.Body, "<call-transfer-ind>true<")
	reports("success")
	old.hangUp()
	c.shows("transferred", func(k status.OwnCall) bool { return k.Transferred })
}

// 6.2.3.1.1 step 7a, 11.1.1.2.1.3 step 5A.
func TestTheClientIsTheTargetOfAnAnnouncedTransfer(t *testing.T) {
	r := start(t)
	c := r.rungByCarol("transfer-announced-ind=true")
	r.do("call answer")
	ok := c.answered()
	name := ok.CallID() + ";from-tag=" + ok.Tag("From") + ";to-tag=" + ok.Tag("To")
	r.hasInfo(ok, "replaces-header-value="+name)

	again := c.dialog.Request("INVITE").With(c.contact()).WithBody(peer.Multipart(c.sdp(), extended(info(), "transfer-announced-ind=true")))
	ok = r.server.Ask(200, again)
	r.server.Send(c.dialog.Ack(ok))
	r.hasInfo(ok, "replaces-header-value="+name)

	transferred := r.offeredBy(dave, "call-transfer-ind=true").ring("Replaces: "+name, "Require: replaces", "Answer-Mode: Manual")
	transferred.answered()
	c.left()
	transferred.shows("transferred", func(k status.OwnCall) bool { return k.Transferred })
}

func TestAHeldFullDuplexCallDoesNotHearTheAnnouncement(t *testing.T) {
	r := start(t)
	r.do("call private carol duplex")
	c := r.calledFor(carol).acceptSpeechOnly()
	c.hear()
	r.do("call announce dave")
	c.ok(c.next("INVITE"), c.speechOnly())
	sent := func() status.OwnCall { return c.shows("listed", func(status.OwnCall) bool { return true }) }
	before := sent()
	target := r.calledFor(dave).acceptSpeechOnly()
	target.hear()
	equal(t, "the count of voice packets to the held call", sent().PacketsUp, before.PacketsUp)

	c.media.RTP.Drain()
	r.do("call end dave")
	target.left()
	c.ok(c.next("INVITE"), c.speechOnly())
	c.hear()
}
