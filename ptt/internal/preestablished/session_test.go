package preestablished_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua/uatest"
)

func TestRefusedSessionIsShownAndTriedLessOften(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Reply(403, r.Server.TakeOne("INVITE"))
		labtest.Contains(t, "the fault", r.Status().PreEstablishedFault, "403")
		r.Reply(403, r.Retried(time.Second, "INVITE"))
		r.accept(r.Retried(2*time.Second, "INVITE"))
		labtest.Equal(t, "the state", r.Status().PreEstablished, status.SessionReady)
	})
}

func TestOnlyASessionThatHasLastedResetsTheBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		for _, c := range []struct{ lasts, wait time.Duration }{{0, time.Second}, {0, 2 * time.Second}, {2 * time.Minute, time.Second}} {
			r.Sleep(c.lasts)
			r.Ask(200, r.dialog.Request("BYE"))
			r.accept(r.Retried(c.wait, "INVITE"))
		}
	})
}

func TestSessionAtALostAddressIsEndedOnceTheServerIsHeardAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.Reply(200, r.refer())
		r.Uplink.Index++
		r.Do(r.service.PathChanged)
		labtest.Equal(t, "what the call is told", r.call.Told(), "200, peerUnaware: the uplink is lost")
		r.Server.TakeNone("BYE")
		r.accept(r.Server.TakeOne("INVITE"))
		r.Server.TakeOne("BYE")
	})
}

func TestReloadReleasesTheSessionOnlyAfterItsCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.Reply(200, r.refer())
		r.Reload()
		r.Server.TakeNone("BYE")
		r.Do(r.leg.Close)
		r.Server.TakeOne("BYE")
		r.Server.TakeNone("INVITE")
	})
}

func TestSessionHasRoomForOneCallOfAKindThatItKnows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		gives := func(kind leg.Kind) (given bool) {
			r.Do(func() { given = r.service.Leg(&uatest.Call{Kind: kind}) != nil })
			return given
		}
		labtest.Equal(t, "a Leg before it is up", gives(leg.Chat), false)
		r.accept(r.Server.TakeOne("INVITE"))
		labtest.Equal(t, "a Leg for a first-to-answer call", gives(leg.FirstToAnswer), false)
		labtest.Equal(t, "a Leg", gives(leg.Chat), true)
		labtest.Equal(t, "a second Leg", gives(leg.Private), false)
	})
}

func TestOnlyARefusalOfTheSessionSendsTheCallOnDemand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.Reply(404, r.refer(), uatest.Warning(string(warning.NoGroup)))
		labtest.Equal(t, "the outcome of a refused call", r.call.Told(), "404")
		r.Do(r.leg.HangUp)
		r.Reply(404, r.refer())
		r.Server.TakeOne("BYE")
		r.accept(r.Server.TakeOne("INVITE"))
		labtest.Equal(t, "the outcome on demand", r.call.Told(), "200")
		labtest.Equal(t, "the new Leg being up", r.call.Leg.Confirmed(), true)
	})
}

func TestConnectMakesUpForALostResponseToTheRefer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.refer()
		r.tell(floor.Accepted, floor.Connect, groupCall("own"))
		r.Sleep(uatest.Timeout)
		labtest.Equal(t, "the outcome", r.call.Told(), "200")
		r.Server.TakeNone("INVITE")
	})
}

func TestNotifyOfAFailureEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		refer := r.refer()
		dialog := r.Server.Callee(refer, r.Reply(200, refer))
		notify := func(line string) peer.Message {
			return dialog.Request("NOTIFY").WithBody(peer.Body{Type: "message/sipfrag", Text: line})
		}
		r.Ask(200, notify("SIP/2.0 100 Trying"))
		r.Ask(481, notify("SIP/2.0 403 Forbidden").With("Call-ID: another"))
		r.Ask(200, notify("SIP/2.0 486 Busy Here"))
		labtest.Equal(t, "what the call is told", r.call.Told(), "200, lost: the server could not set it up (486)")
	})
}

func TestConnectOfAnotherCallFindsTheSessionBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.Reply(200, r.refer())
		r.tell(floor.Busy, floor.Connect, groupCall("crossing"), floor.GroupIdentity(uatest.Police))
		r.tell(floor.Busy, floor.Connect, floor.SessionIdentity{Kind: floor.SessionPrivate, URI: uatest.Ann})
		r.tell(floor.Accepted, floor.Connect, groupCall("own"), floor.GroupIdentity(uatest.Fire))
		r.tell(floor.Accepted, floor.Connect, groupCall("own"))
		r.tell(floor.Busy, floor.Connect, groupCall("later"), floor.GroupIdentity(uatest.Fire))
	})
}

func TestConnectBringsOnlyACallThatTheClientCanHave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.tell(floor.NotAccepted, floor.Connect, floor.GroupIdentity(uatest.Police))
		r.tell(floor.NotAccepted, floor.Connect, groupCall("nameless"))
		r.tell(floor.NotAccepted, floor.Connect, groupCall("duplex"), floor.GroupIdentity(uatest.Police), floor.MediaStreams{Audio: 1})
		r.busy = true
		r.tell(floor.Busy, floor.Connect, groupCall("lesser"), floor.GroupIdentity(uatest.Police))
		r.busy = false
		r.tell(floor.Accepted, floor.Connect, floor.SessionIdentity{Kind: floor.SessionPrivate, URI: uatest.Identity}, floor.InvitingUser(uatest.Ann))
		labtest.Equal(t, "the other party", r.call.Peer, uatest.Ann)
		labtest.Equal(t, "the session identity", r.leg.Dialog().Target, uatest.Identity)
	})
}

func TestRepeatedDisconnectDoesNotEndTheNextCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.tell(floor.Accepted, floor.Connect, groupCall("first"), floor.GroupIdentity(uatest.Fire))
		r.tell(floor.Accepted, floor.Disconnect, groupCall("first"), floor.WarningText("it is over"))
		r.Reply(200, r.refer())
		r.tell(floor.Accepted, floor.Disconnect, groupCall("first"))
		labtest.Equal(t, "what the calls are told", r.call.Told(), "lost: it is over, 200")
	})
}

func TestCallIsLeftByReferAndTheSessionReplacedIfThatFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.tell(floor.Accepted, floor.Connect, groupCall("call"), floor.GroupIdentity(uatest.Fire))
		r.Do(r.leg.HangUp)
		refer := r.Server.TakeOne("REFER")
		labtest.Equal(t, "Refer-To", refer.Header("Refer-To"), "<sip:call@example.org;method=BYE>")
		r.Do(func() { labtest.Equal(t, "the Leg meanwhile", r.service.Leg(&r.call), nil) })
		r.Reply(500, refer)
		r.Server.TakeOne("BYE")
		r.Server.TakeOne("INVITE")
	})
}

func TestLeavingACallThatHasNoNameYetReplacesTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.refer()
		r.Do(r.leg.HangUp)
		r.Server.TakeNone("REFER")
		r.Server.TakeOne("BYE")
		r.Server.TakeOne("INVITE")
	})
}

func TestSessionOutlivesACallThatIsCancelledOrCannotBeAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.Ask(200, r.ring(uatest.SDP()).Cancel())
		labtest.Equal(t, "what the call is told", r.call.Told(), "lost: "+leg.Cancelled)
		invite := r.ring(peer.Body{Type: peer.SDPType, Text: "v=0"})
		r.Do(func() { labtest.Equal(t, "the failure of Answer", r.leg.Answer() != nil, true) })
		r.Server.Expect(488, invite)
		labtest.Equal(t, "the state", r.Status().PreEstablished, status.SessionReady)
	})
}

func TestCallThatEndsOnHoldLeavesTheSessionRetrieved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSession(t)
		r.Reply(200, r.refer())
		r.Do(func() {
			r.leg.Terms().Hold = true
			r.leg.Invite(leg.Invitation{})
		})
		hold := r.Server.TakeOne("INVITE")
		labtest.Contains(t, "the call's offer", hold.Body, "a=sendonly")
		r.Do(r.leg.Close)
		r.accept(hold)
		labtest.Equal(t, "the next offer being on hold", strings.Contains(r.Server.TakeOne("INVITE").Body, "a=sendonly"), false)
	})
}
