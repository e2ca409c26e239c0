package remote_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/remote"
	"mcpttgw/ptt/internal/ua/uatest"
)

func newRig(t *testing.T) *uatest.CallRig {
	t.Helper()
	r := uatest.NewCallRig(t, "ptt.remote_calls = true")
	r.Services = append(r.Services, remote.New(r.Agent, r.Groups, r.Calls))
	return r
}

func groupCall(group string) mcpttinfo.Params {
	return mcpttinfo.Params{
		mcpttinfo.RequestType: "remotely-initiated-group-call-request", mcpttinfo.CallingUser: uatest.Ann, mcpttinfo.CallingGroup: group,
	}
}

func change(group string) mcpttinfo.Params {
	return mcpttinfo.Params{
		mcpttinfo.RequestType: "group-selection-change-request", mcpttinfo.CallingUser: uatest.Ann,
		mcpttinfo.CallingGroup: group, "affiliation-required": mcpttinfo.True,
	}
}

const (
	callOutcome   = "remotely-initiated-call-outcome"
	changeOutcome = "selected-group-change-outcome"
)

func TestMicrophoneOpensOnlyOnceTheCallIsUpAndForALimitedTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Message(200, groupCall(uatest.Other))
		l := r.Leg(uatest.Other)
		labtest.Equal(t, "being keyed before the answer", l.Talk.Pressed, false)
		r.Sleep(10 * time.Second)
		l.Respond(200)
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{callOutcome: "success"})
		r.Sleep(r.Agent.Config.PTT.Remote.Talk - time.Millisecond)
		labtest.Equal(t, "being keyed", l.Talk.Pressed, true)
		labtest.Equal(t, "who has keyed it", r.Status().RemoteCall.By, uatest.Ann)
		r.Sleep(time.Millisecond)
		labtest.Equal(t, "being keyed past the limit", l.Talk.Pressed, false)
		labtest.Equal(t, "the calls", r.Peers(), "")
	})
}

func TestRemoteCallIsRefusedWhileTheClientIsBusy(t *testing.T) {
	for why, occupy := range map[string]func(*uatest.CallRig){
		"ptt.remote_calls is off": func(r *uatest.CallRig) { r.Configure() },
		"the user is talking":     func(r *uatest.CallRig) { r.Command("ptt press") },
		"another such call":       func(r *uatest.CallRig) { r.Message(200, groupCall(uatest.Other)) },
		"a more urgent call":      func(r *uatest.CallRig) { r.Command("call peril fire") },
		"being set up":            func(r *uatest.CallRig) { r.Command("call group police") },
		"not in service":          (*uatest.CallRig).SignOff,
		"as many calls": func(r *uatest.CallRig) {
			r.Invite(uatest.GroupCall(uatest.Fire))
			r.Invite(uatest.GroupCall(uatest.Other))
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			occupy(r)
			before := len(r.Legs)
			r.Message(200, groupCall(uatest.Police))
			r.Told(why)
			r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{callOutcome: "fail"})
			labtest.Equal(t, "the number of Legs", len(r.Legs), before)
		})
	}
}

func TestUrgentCallClosesTheMicrophoneButLeavesTheUsersCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		l := r.Invite(uatest.GroupCall(uatest.Police))
		r.Message(200, groupCall(uatest.Police))
		labtest.Equal(t, "being keyed", l.Talk.Pressed, true)
		r.Invite(uatest.GroupCall(uatest.Fire, mcpttinfo.Emergency))
		labtest.Equal(t, "being keyed in an emergency", l.Talk.Pressed, false)
		labtest.Equal(t, "the calls", r.Peers(), "police fire")
	})
}

func TestRemoteCallThatIsNeverAnsweredIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Message(200, groupCall(uatest.Other))
		r.Sleep(uatest.Timeout + call.RingTime)
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{callOutcome: "fail"})
		labtest.Equal(t, "the calls", r.Peers(), "")
	})
}

func TestOnlyAWellFormedPriorityIsPassedOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for value, want := range map[string]string{"mcpttp.7": "mcpttp.7", "mcpttp.7, ets.0": "", "high": ""} {
			r := newRig(t)
			r.Message(200, mcpttinfo.Params{
				mcpttinfo.RequestType: "remotely-initiated-private-call-request", mcpttinfo.CallingUser: uatest.Ann,
				mcpttinfo.CalledParty: uatest.Ben, "ric-app-level-priority": value,
			})
			labtest.Equal(t, "the priority for "+value, r.Leg(uatest.Ben).Header("Resource-Priority"), want)
		}
	})
}

func TestRequestThatNamesNobodyIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Message(400, groupCall("tel:112"))
		r.Message(400, mcpttinfo.Params{mcpttinfo.RequestType: "group-selection-change-request", mcpttinfo.CallingGroup: uatest.Police})
		r.Server.TakeNone("MESSAGE")
	})
}

func TestOnlyNewsOfTheLatestAffiliationCanFailAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		notify := r.Subscribed()
		r.Message(200, change(uatest.Other))
		latest := r.Presence(r.Server.TakeOne("PUBLISH")).Publication
		notify(uatest.Affiliated("earlier", uatest.Fire))
		r.Server.TakeNone("MESSAGE")
		notify(uatest.Affiliated(latest, uatest.Fire))
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{changeOutcome: "fail"})
		labtest.Equal(t, "having the group", r.Groups.Has(uatest.Other), false)
	})
}

func TestLaterChangeReplacesOneUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		notify := r.Subscribed()
		r.Message(200, change(uatest.Other))
		r.Message(200, change(uatest.Police))
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{changeOutcome: "fail", mcpttinfo.RequestURI: uatest.Other})
		notify(uatest.Affiliated("", uatest.Police))
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{changeOutcome: "success", mcpttinfo.RequestURI: uatest.Police})
		labtest.Equal(t, "the selected group", r.Status().Selected, uatest.Police)
	})
}

func TestRefusedAffiliationFailsTheChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Message(200, change(uatest.Police))
		r.Reply(403, r.Server.TakeOne("PUBLISH"))
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{changeOutcome: "fail"})
		labtest.Equal(t, "the selected group", r.Status().Selected, uatest.Fire)
	})
}

func TestClientNeverAsksThatAnotherUserBeKeptUnaware(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Command("call remote-group ben other")
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{"notify-remote-user": mcpttinfo.True, mcpttinfo.RequestURI: uatest.Other})
		r.Command("call remote-private ben")
		r.Says(r.Server.TakeOne("MESSAGE"), mcpttinfo.Params{"notify-remote-user": mcpttinfo.True, mcpttinfo.CalledParty: labtest.MCPTTID})
	})
}
