package redirect_test

import (
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua/uatest"
)

func transferred(user, outcome string) mcpttinfo.Params {
	return mcpttinfo.Params{mcpttinfo.ResponseType: "transfer-private-call-response", mcpttinfo.CallingUser: user, "transfer-call-outcome": outcome}
}

func transfer(by, target, replaces string) mcpttinfo.Params {
	return mcpttinfo.Params{
		mcpttinfo.RequestType: "transfer-private-call-request", mcpttinfo.CallingUser: by,
		mcpttinfo.CalledParty: target, leg.ReplacesValue: replaces,
	}
}

func TestOutcomeEndsOnlyTheCallThatTheUserTransfers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Message(200, transferred(uatest.Ann, "success"))
		r.Command("call transfer ben")
		r.Message(200, transferred(cat, "success"))
		labtest.Equal(t, "the calls", r.Peers(), "ann")
		r.Message(200, transferred(uatest.Ann, "success"))
		labtest.Equal(t, "the calls after the outcome", r.Peers(), "")
	})
}

func TestTransferNeedsAPrivateCallAndAThirdUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Invite(uatest.GroupCall(uatest.Fire))
		r.Refuses("call transfer ben", "no private call")
		r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Refuses("call transfer ann", "no private call")
		r.Refuses("call transfer "+labtest.MCPTTID, "third user")
		r.Refuses("call announce fire", "not a private call")
		r.Refuses("call announce ben", "one more call")
		r.SignOff()
		r.Refuses("call transfer ben", "not in service")
		r.Server.TakeNone("MESSAGE")
	})
}

func TestOneTransferIsMadeAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Invite(uatest.PrivateCall(uatest.Ann))
		ben := r.Dial("call announce ben")
		r.Refuses("call announce cat", "is being announced")
		r.Refuses("call transfer cat", "is being announced")
		r.Refuses("call transfer ben", "has not answered")
		ben.RespondWith(200, mcpttinfo.Params{leg.ReplacesValue: "id;f;t"})
		r.Command("call transfer ben")
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{leg.ReplacesValue: "id;from-tag=f;to-tag=t"})
		r.Refuses("call announce cat", "is being transferred")
	})
}

func TestEndOfTheAnnouncementRetrievesTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		ann := r.Invite(uatest.PrivateCall(uatest.Ann))
		ben := r.Dial("call announce ben")
		labtest.Equal(t, "being on hold", ann.Terms().Hold, true)
		ben.Respond(486)
		labtest.Equal(t, "being on hold afterwards", ann.Terms().Hold, false)
	})
}

func TestTargetThatNamesNoDialogIsLeftBeforeTheTransfer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		ann := r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Dial("call announce ben").Respond(200)
		r.Command("call transfer ben")
		labtest.Equal(t, "the calls", r.Peers(), "ann")
		labtest.Equal(t, "being on hold", ann.Terms().Hold, true)
		r.Reply(403, r.Server.TakeOne("MESSAGE"))
		labtest.Equal(t, "being on hold after a refusal", ann.Terms().Hold, false)
	})
}

func TestAnnouncementInACallThatIsUpFailsIfNoDialogIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		ben, ann := r.Invite(uatest.PrivateCall(uatest.Ben)), r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Command("call announce ben")
		ben.Says(mcpttinfo.Params{leg.TransferAnnounced: mcpttinfo.True})
		ben.Respond(200)
		r.Told("does not take an announced one")
		labtest.Equal(t, "being on hold", ann.Terms().Hold, false)
	})
}

func TestOnlyThePeerOfAPrivateCallCanTransferIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Message(400, transfer("", uatest.Ben, ""))
		r.Message(400, transfer(uatest.Ann, "", ""))
		r.Message(400, transfer(uatest.Ann, uatest.Ben, "no dialog"))
		r.Message(200, transfer(cat, uatest.Ben, ""))
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{"transfer-call-outcome": "fail"})
		labtest.Equal(t, "the calls", r.Peers(), "ann")
	})
}

func TestTransferredCallMakesRoomForItsSuccessor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Invite(uatest.GroupCall(uatest.Police))
		r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Message(200, transfer(uatest.Ann, uatest.Ben, "id;f;t"))
		labtest.Equal(t, "the calls", r.Peers(), "police ben")
		labtest.Equal(t, "Replaces", r.Leg(uatest.Ben).Header("Replaces"), "id;from-tag=f;to-tag=t")
	})
}
