package call_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua/uatest"
)

func cancelled(group string) mcpttinfo.Params {
	return mcpttinfo.Params{mcpttinfo.CallingGroup: group, mcpttinfo.CallingUser: uatest.Ann, mcpttinfo.Emergency: mcpttinfo.False}
}

func TestEmergencyButtonDoesWhatItIsConfiguredTo(t *testing.T) {
	for action, want := range map[string][2]int{"alert": {1, 0}, "call": {0, 1}, "both": {1, 1}} {
		synctest.Test(t, func(t *testing.T) {
			r := uatest.NewCallRig(t, `ptt.emergency_button = "`+action+`"`)
			r.Do(r.Calls.EmergencyButton)
			labtest.Equal(t, "the alerts and calls of "+action, [2]int{len(r.Server.TakeAll("MESSAGE")), len(r.Legs)}, want)
			labtest.Equal(t, "the saved emergency", r.Saved.Emergency, true)
			labtest.Equal(t, "the number of saves", r.Saves, 1)
			r.Played(talk.ToneAlert)
		})
	}
}

func TestEveryCallInAnEmergencyIsAnEmergencyCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Command("call alert")
		l := r.Dial("call private ben")
		l.Says(mcpttinfo.Params{mcpttinfo.Emergency: mcpttinfo.True, mcpttinfo.Alert: mcpttinfo.False})
		labtest.Equal(t, "the priority", l.Header("Resource-Priority"), r.Agent.Config.PTT.EmergencyPriority)
		labtest.Equal(t, "the kind of media", l.Talk.Kind, talk.KindEmergency)
	})
}

func TestAnotherUsersEmergencyIsNotTheUsers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Invite(uatest.GroupCall(uatest.Fire, mcpttinfo.Emergency))
		labtest.Equal(t, "the group's condition", r.Calls.Condition(uatest.Fire), call.Emergency)
		labtest.Equal(t, "the user's emergency", r.Calls.InEmergency(), false)
		labtest.Equal(t, "the number of saves", r.Saves, 0)
	})
}

func TestEmergencyOutlastsItsCallAndImminentPerilDoesNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Dial("call peril police").Respond(200).Lose(false)
		r.Dial("call emergency fire").Respond(200).Lose(false)
		labtest.Equal(t, "the condition after peril", r.Calls.Condition(uatest.Police), call.Normal)
		labtest.Equal(t, "the condition after an emergency", r.Calls.Condition(uatest.Fire), call.Emergency)

		r.Command("call cancel")
		labtest.Equal(t, "the saved emergency", r.Saved.Emergency, false)
		r.Reply(200, r.Server.TakeOne("MESSAGE"))
		labtest.Equal(t, "the condition once cancelled", r.Calls.Condition(uatest.Fire), call.Normal)
		r.Refuses("call cancel", "no emergency")
	})
}

func TestRefusedCancellationEndsOnlyTheUsersOwnEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("call emergency").Respond(200)
		r.Command("call cancel")
		l.Says(mcpttinfo.Params{mcpttinfo.Emergency: mcpttinfo.False})
		l.Respond(403)
		r.Told("is not cancelled")
		labtest.Equal(t, "the saved emergency", r.Saved.Emergency, false)
		labtest.Equal(t, "the call's priority", r.Calls.With(uatest.Fire).Priority, call.Emergency)
	})
}

func TestEmergencyThatIsCancelledBeforeItsInviteIsNeverDeclared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.SignOff()
		r.Authorise()
		l := r.Dial("call emergency")
		r.Command("call cancel")
		r.Reply(200, r.Server.TakeOne("PUBLISH"))
		l.Says(mcpttinfo.Params{mcpttinfo.Emergency: ""})
	})
}

func TestEmergencyCallWithNoServiceWaitsHoweverLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.SignOff()
		r.Command("call emergency")
		labtest.Equal(t, "the saved emergency", r.Saved.Emergency, true)
		r.Sleep(time.Hour)
		r.SignOn()
		r.Leg(uatest.Fire).Says(mcpttinfo.Params{mcpttinfo.Emergency: mcpttinfo.True})
	})
}

func TestEndOfTheAlertEndsTheEmergencyUnlessACallNeedsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, withCall := range []bool{false, true} {
			r := uatest.NewCallRig(t)
			if r.Command("call alert"); withCall {
				r.Command("call emergency")
			}
			r.Reply(200, r.Server.TakeOne("MESSAGE"))
			r.Command("call cancel-alert")
			r.Reply(200, r.Server.TakeOne("MESSAGE"))
			labtest.Equal(t, "the saved emergency", r.Saved.Emergency, withCall)
			r.Refuses("call cancel-alert", "no alert")
		}
	})
}

func TestServersCancellationEndsTheEmergencyUnlessAnAlertStands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, withAlert := range []bool{false, true} {
			r := uatest.NewCallRig(t)
			if r.Dial("call emergency").Respond(200); withAlert {
				r.Command("call alert")
			}
			r.Message(200, cancelled(uatest.Fire))
			labtest.Equal(t, "the kind of media", r.Leg(uatest.Fire).Talk.Kind, talk.KindNormal)
			labtest.Equal(t, "the saved emergency", r.Saved.Emergency, withAlert)
		}
	})
}

func TestImminentPerilDoesNotLowerAnEmergencyCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Invite(uatest.GroupCall(uatest.Fire, mcpttinfo.Emergency))
		r.Command("call peril")
		labtest.Equal(t, "the number of re-INVITEs", len(l.Invitations), 0)
	})
}

func TestUpgradeCountsOnlyOnceItIsAccepted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("call group").Respond(200)
		r.Command("call emergency")
		l.Respond(503)
		labtest.Equal(t, "the kind of media", l.Talk.Kind, talk.KindNormal)
		r.Sleep(time.Second)
		l.Respond(200)
		labtest.Equal(t, "the kind of media once accepted", l.Talk.Kind, talk.KindEmergency)
	})
}

func TestEmergencyWhoseLegIsDroppedIsMadeAgainAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		first := r.Dial("call private ben emergency")
		first.IsDropped = true
		first.Lose(false)
		labtest.Equal(t, "the calls", r.Peers(), "ben")
		r.Leg(uatest.Ben).Says(mcpttinfo.Params{mcpttinfo.SessionType: "private", mcpttinfo.Emergency: mcpttinfo.True})
	})
}

func TestAlertAreaRaisesOneAlert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		for range 2 {
			r.Message(200, mcpttinfo.Params{"emergency-alert-area-ind": mcpttinfo.True})
		}
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{mcpttinfo.Alert: mcpttinfo.True, mcpttinfo.RequestURI: uatest.Fire})
	})
}
