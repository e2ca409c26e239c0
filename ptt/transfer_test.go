package ptt_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// 11.1.8.2.3.
func TestATransferIsAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const name = "second@example.org;from-tag=a;to-tag=b"
		r := start(t)
		takes := func(c *hostedtest.Call, invite peer.Message) {
			t.Helper()
			labtest.Contains(t, "the announcement", invite.Body, "<transfer-announced-ind>true<")
			c.OK(invite, peer.Multipart(c.SDP(), hostedtest.Extended(hostedtest.Info(), "replaces-header-value="+name)))
		}
		completes := func(more ...string) {
			t.Helper()
			r.HasInfo(r.MessageFor(carol, 200),
				slices.Concat([]string{"mcptt-called-party-id=" + dave, "call-to-functional-alias-ind=false"}, more, []string{hostedtest.TransferRequest})...)
			r.PassOn(200, carol, dave, hostedtest.TransferAnswer, "transfer-call-outcome=success")
		}
		announce := func(c *hostedtest.Call) *hostedtest.Call {
			t.Helper()
			r.Do("call announce dave")
			c.HeldIs(true)
			return r.CalledFor(dave)
		}

		c := r.TalksWith(carol)
		target := announce(c) // who is busy
		r.Fails("call transfer dave", 1, "has not answered yet")
		target.Refuse(target.Invite, 486)
		c.HeldIs(false)

		target = announce(c)
		takes(target, target.Invite)
		r.Fails("call transfer deputy", 1, "is being announced")
		target.Press()
		target.Release()
		r.Do("call transfer dave")
		completes("replaces-header-value=" + name)
		c.Left()
		target.Left()

		c = r.TalksWith(carol) // and the target gives no name for its call
		target = announce(c).Accept()
		r.Do("call transfer dave")
		target.Left()
		completes()
		c.Left()

		c, target = r.TalksWith(carol), r.TalksWith(dave) // and there is a call with the target already
		r.Do("call announce dave")
		c.HeldIs(true)
		target.OK(target.Next("INVITE"), target.SDP())
		c.HeldIs(false)
		r.AwaitNotice("does not take an announced one")
		r.Do("call announce dave")
		c.HeldIs(true)
		takes(target, target.Next("INVITE"))
		r.Do("call transfer dave")
		completes("replaces-header-value=" + name)
		r.AwaitNoCall()
	})
}

// 11.1.8.2.2, and 11.1.1.2.1.1 step 14A.
func TestTheClientIsToldToTransfer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		reports := func(outcome string) {
			t.Helper()
			r.HasInfo(r.MessageFor(carol, 200), "mcptt-called-party-id="+dave, hostedtest.TransferAnswer, "transfer-call-outcome="+outcome)
		}
		r.PassOn(200, carol, dave, hostedtest.TransferRequest) // with no call
		reports("fail")

		old := r.TalksWith(carol)
		r.PassOn(400, carol, "", hostedtest.TransferRequest)
		r.PassOn(400, carol, dave, hostedtest.TransferRequest, "replaces-header-value=x;a;b&#13;&#10;Subject: y")
		r.PassOn(200, carol, dave, hostedtest.TransferRequest)
		c := r.CalledFor(dave)
		r.HasHeaders(c.Invite, "Replaces")
		c.Refuse(c.Invite, 486)
		reports("fail")

		r.PassOn(200, carol, dave, hostedtest.TransferRequest, "replaces-header-value=x@example.org;a;b")
		c = r.CalledFor(dave).Accept()
		r.HasHeaders(c.Invite, "Replaces: x@example.org;from-tag=a;to-tag=b")
		labtest.Contains(t, "the INVITE", c.Invite.Body, "<call-transfer-ind>true<")
		reports("success")
		old.HangUp()
		c.Shows("transferred", func(k status.OwnCall) bool { return k.Transferred })
	})
}

// 6.2.3.1.1 step 7a, 11.1.1.2.1.3 step 5A.
func TestTheClientIsTheTargetOfAnAnnouncedTransfer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.RungByCarol("transfer-announced-ind=true")
		r.Do("call answer")
		ok := c.Answered()
		name := ok.CallID() + ";from-tag=" + ok.Tag("From") + ";to-tag=" + ok.Tag("To")
		r.HasInfo(ok, "replaces-header-value="+name)

		again := c.Dialog.Request("INVITE").With(c.Contact()).WithBody(peer.Multipart(c.SDP(),
			hostedtest.Extended(hostedtest.Info(), "transfer-announced-ind=true")))
		ok = r.Server.Ask(200, again)
		r.Server.Send(c.Dialog.Ack(ok))
		r.HasInfo(ok, "replaces-header-value="+name)

		transferred := r.OfferedBy(dave, "call-transfer-ind=true").Ring("Replaces: "+name, "Require: replaces", "Answer-Mode: Manual")
		transferred.Answered()
		c.Left()
		transferred.Shows("transferred", func(k status.OwnCall) bool { return k.Transferred })
	})
}

func TestAHeldFullDuplexCallDoesNotHearTheAnnouncement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call private carol duplex")
		c := r.CalledFor(carol).AcceptSpeechOnly()
		c.Hear()
		r.Do("call announce dave")
		c.OK(c.Next("INVITE"), c.SpeechOnly())
		sent := func() status.OwnCall { return c.Shows("listed", func(status.OwnCall) bool { return true }) }
		before := sent()
		target := r.CalledFor(dave).AcceptSpeechOnly()
		target.Hear()
		labtest.Equal(t, "the count of voice packets to the held call", sent().PacketsUp, before.PacketsUp)

		c.Media.RTP.Drain()
		r.Do("call end dave")
		target.Left()
		c.OK(c.Next("INVITE"), c.SpeechOnly())
		c.Hear()
	})
}

func TestTransferWithNoOutcomeRetrievesTheHeldCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `sip.t1 = "500ms"`)
		c := r.TalksWith(carol)
		r.Do("call announce dave")
		c.HeldIs(true)
		target := r.CalledFor(dave).Accept()
		r.Do("call transfer dave")
		target.Left()
		r.MessageFor(carol, 200)

		// The outcome is due within 64 times T1, and the half minute that a call rings.
		invites := func() int { return len(r.sent(peer.IsMethod("INVITE"))) }
		before := invites()
		labtest.Pass(time.Minute)
		labtest.Equal(t, "the number of re-INVITEs while the outcome is due", invites()-before, 0)
		r.Do("ptt press")
		group := r.Called().AcceptWithFloor() // since the button is not for a call that is on hold
		group.Release()
		group.HangUp()
		r.Fails("call announce deputy", 1, "is being transferred")

		c.HeldIs(false)
		r.AwaitNotice("has had no outcome")
		r.PassOn(200, carol, dave, hostedtest.TransferAnswer, "transfer-call-outcome=success") // too late to end the call
		c.Talk(floor.NormalCall)
		r.Do("call announce deputy")
		c.HeldIs(true)
	})
}
