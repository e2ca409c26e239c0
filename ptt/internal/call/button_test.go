package call_test

import (
	"slices"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua/uatest"
)

func TestPressWithNoCallAsksForOneAndForTheFloor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("ptt press")
		l.Says(mcpttinfo.Params{mcpttinfo.SessionType: "prearranged", mcpttinfo.RequestURI: uatest.Fire})
		labtest.Equal(t, "asking for the floor", l.Invitations[0].ImplicitFloorRequest, true)
		labtest.Equal(t, "being keyed", l.Talk.Pressed, true)
		r.Command("ptt release")
		labtest.Equal(t, "being keyed after the release", l.Talk.Pressed, false)
	})
}

func TestButtonIsNotForAGroupThatIsOnlyListenedTo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		police := r.Invite(uatest.GroupCall(uatest.Police))
		police.Floor("listening")
		fire := r.Dial("ptt press")
		labtest.Equal(t, "the other group being keyed", police.Talk.Pressed, false)
		labtest.Equal(t, "the focus", r.Focus, fire)
	})
}

func TestButtonIsForAnUrgentCallOfAnyGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Invite(uatest.GroupCall(uatest.Fire))
		urgent := r.Invite(uatest.GroupCall(uatest.Other, mcpttinfo.ImminentPeril))
		r.Command("ptt press")
		labtest.Equal(t, "the urgent call being keyed", urgent.Talk.Pressed, true)
	})
}

func TestButtonPassesOverACallOnHold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		fire := r.Invite(uatest.GroupCall(uatest.Fire))
		r.Invite(uatest.PrivateCall(uatest.Ben))
		r.Do(func() { r.Calls.Hold(r.Calls.With(uatest.Ben), true) })
		r.Command("ptt press")
		labtest.Equal(t, "the group being keyed", fire.Talk.Pressed, true)
	})
}

func TestPressThatAnswersDoesNotTalk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Invite(uatest.PrivateCall(uatest.Ben), manual)
		r.Command("ptt press")
		labtest.Equal(t, "the call", l.Asked(), "ring 180, answer")
		labtest.Equal(t, "being keyed", l.Talk.Pressed, false)
	})
}

func TestPressWithNoServiceIsDenied(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.SignOff()
		r.Refuses("ptt press", "not in service")
		r.Played(talk.ToneDenied)
		labtest.Equal(t, "the button being down", r.Calls.ButtonDown(), false)
	})
}

func TestStuckButtonLeavesTheOthersWorking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("ptt press").Respond(200)
		r.Sleep(r.Agent.Config.PTT.TalkLimit)
		labtest.Equal(t, "being keyed past the limit", l.Talk.Pressed, false)
		r.Refuses("ptt press", "release it first")
		r.Do(func() { labtest.Must(t, r.Calls.Press("handset")) })
		r.Command("ptt release")
		labtest.Equal(t, "being keyed by the other button", l.Talk.Pressed, true)
		labtest.Equal(t, "the button's health", r.Health(health.Button).Level, health.OK)
	})
}

func TestTalkerHearsThatTheCallHasEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Dial("ptt press").Respond(200).Lose(false)
		r.Played(talk.ToneRevoked)
	})
}

func TestSpeakerGoesToTheMostImportantCallThatHasATalker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		police, fire := r.Invite(uatest.GroupCall(uatest.Police)), r.Invite(uatest.GroupCall(uatest.Fire))
		police.Floor("listening")
		labtest.Equal(t, "the focus with one talker", r.Focus, police)
		fire.Floor("listening")
		labtest.Equal(t, "the focus with two", r.Focus, fire)
		police.Floor("idle")
		fire.Floor("idle")
		labtest.Equal(t, "the focus with none", r.Focus, fire)
		fire.Lose(false)
		labtest.Equal(t, "the focus after its call", r.Focus, police)
		police.Lose(false)
		labtest.Equal(t, "the focus with no call", r.Focus, nil)
	})
}

func TestUsersLastWordsKeepTheFocus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		fire := r.Dial("ptt press").Respond(200)
		fire.Floor("talking")
		urgent := r.Invite(uatest.GroupCall(uatest.Police, mcpttinfo.Emergency))
		urgent.Floor("listening")
		r.Command("ptt release")
		labtest.Equal(t, "the focus", r.Focus, fire)
		fire.Floor("idle")
		labtest.Equal(t, "the focus after the burst", r.Focus, urgent)
	})
}

func TestLampsAreToldOnlyOfChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("call group").Respond(200)
		for _, state := range []string{"requesting", "queued", "talking", "listening", "listening", "idle"} {
			l.Floor(state)
		}
		r.Invite(uatest.PrivateCall(uatest.Ben, mcpttinfo.Emergency), manual)
		want := []call.Activity{{Waiting: true}, {Transmit: true}, {Receive: true}, {}, {Ringing: true, Emergency: true}}
		if !slices.Equal(r.Shown, want) {
			t.Errorf("the lamps have shown %+v, want %+v", r.Shown, want)
		}
	})
}
