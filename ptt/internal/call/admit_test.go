package call_test

import (
	"fmt"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua/uatest"
)

const (
	oneCall = "ptt.calls = 1"
	manual  = "Answer-Mode: Manual"
)

func TestIncomingCallDisplacesOnlyALessImportantOne(t *testing.T) {
	for name, c := range map[string]struct {
		lesser, greater mcpttinfo.Params
		rank            string
	}{
		"emergency over peril": {
			uatest.GroupCall(uatest.Fire, mcpttinfo.ImminentPeril), uatest.GroupCall(uatest.Other, mcpttinfo.Emergency), "above_groups",
		},
		"peril over broadcast": {
			uatest.GroupCall(uatest.Fire, mcpttinfo.Broadcast), uatest.GroupCall(uatest.Other, mcpttinfo.ImminentPeril), "above_groups",
		},
		"broadcast over private":   {uatest.PrivateCall(uatest.Ben), uatest.GroupCall(uatest.Other, mcpttinfo.Broadcast), "above_groups"},
		"selected over configured": {uatest.GroupCall(uatest.Police), uatest.GroupCall(uatest.Fire), "above_groups"},
		"configured over unknown":  {uatest.GroupCall(uatest.Other), uatest.GroupCall(uatest.Police), "above_groups"},
		"private over selected":    {uatest.GroupCall(uatest.Fire), uatest.PrivateCall(uatest.Ben), "above_groups"},
		"selected over private":    {uatest.PrivateCall(uatest.Ben), uatest.GroupCall(uatest.Fire), "below_selected"},
		"private over configured":  {uatest.GroupCall(uatest.Police), uatest.PrivateCall(uatest.Ben), "below_selected"},
		"unknown over private":     {uatest.PrivateCall(uatest.Ben), uatest.GroupCall(uatest.Other), "below_groups"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := uatest.NewCallRig(t, oneCall, `ptt.private_rank = "`+c.rank+`"`)
			lesser, greater := r.Invite(c.lesser), r.Invite(c.greater)
			r.Ask(486, r.Request("INVITE", uatest.Info(c.lesser)))
			labtest.Equal(t, name+": the lesser call", lesser.Asked(), "answer, hang up")
			labtest.Equal(t, name+": the greater call", greater.Asked(), "answer")
		})
	}
}

func TestIncomingCallDoesNotDisplaceItsEqual(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t, oneCall)
		r.Invite(uatest.PrivateCall(uatest.Ann))
		r.Ask(486, r.Request("INVITE", uatest.Info(uatest.PrivateCall(uatest.Ben))))
		r.Told("is missed")
	})
}

func TestUsersOwnCallDisplacesAnyThatIsNoMoreUrgent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t, oneCall)
		r.Invite(uatest.GroupCall(uatest.Other, mcpttinfo.Broadcast))
		r.Command("call group police")
		labtest.Equal(t, "the calls", r.Peers(), "police")
		r.Invite(uatest.GroupCall(uatest.Other, mcpttinfo.ImminentPeril))
		r.Refuses("call group fire", "ptt.calls")
	})
}

func TestRingingPrivateCallCostsNoOtherUntilItIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t, oneCall)
		r.Invite(uatest.GroupCall(uatest.Fire))
		r.Invite(uatest.PrivateCall(uatest.Ben), manual)
		labtest.Equal(t, "the calls while it rings", r.Peers(), "fire ben")
		r.Command("call answer")
		labtest.Equal(t, "the calls", r.Peers(), "ben")
	})
}

func TestInviteReplacesACallThatIsUpButNotOneBeingSetUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		own := r.Dial("call group")
		r.Ask(486, r.Request("INVITE", uatest.Info(uatest.GroupCall(uatest.Fire))))
		own.Respond(200)
		r.Invite(uatest.GroupCall(uatest.Fire))
		labtest.Equal(t, "the old call", own.Asked(), "hang up")
		labtest.Equal(t, "the calls", r.Peers(), "fire")
	})
}

func TestUnsupportedKindsOfCallAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Ask(480, r.Request("INVITE", uatest.Info(mcpttinfo.Params{mcpttinfo.SessionType: "ambient-listening"})))
		r.Ask(488, r.Request("INVITE", uatest.Info(mcpttinfo.Params{mcpttinfo.SessionType: "video"})))
		labtest.Equal(t, "the number of Legs", len(r.Legs), 0)
	})
}

func TestWhatTheServerAsksForDecidesWhetherACallRings(t *testing.T) {
	for _, c := range []struct {
		answer       string
		params       mcpttinfo.Params
		header, want string
	}{
		{"automatic", uatest.GroupCall(uatest.Fire), manual, "ring 183"},
		{"manual", uatest.GroupCall(uatest.Fire), "Subject: none", "ring 183"},
		{"manual", uatest.GroupCall(uatest.Fire), "Answer-Mode: Auto", "answer"},
		{"manual", uatest.GroupCall(uatest.Fire, mcpttinfo.Emergency), manual, "answer"},
		{"manual", uatest.PrivateCall(uatest.Ben), "Subject: none", "ring 180"},
		{"manual", uatest.PrivateCall(uatest.Ben), "Priv-Answer-Mode: Auto", "answer"},
		{"manual", uatest.PrivateCall(uatest.Ben, mcpttinfo.Emergency), "Subject: none", "answer"},
		{"automatic", mcpttinfo.Params{mcpttinfo.SessionType: "first-to-answer"}, "Priv-Answer-Mode: Auto", "ring 180"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := uatest.NewCallRig(t, `ptt.answer = "`+c.answer+`"`)
			labtest.Equal(t, fmt.Sprint(c), r.Invite(c.params, c.header).Asked(), c.want)
		})
	}
}

func TestNoHeaderOpensTheMicrophone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		offer := peer.Body{Type: peer.SDPType, Text: "m=audio"}
		r.Send(r.Request("INVITE", peer.Multipart(offer, uatest.Info(uatest.PrivateCall(uatest.Ben)))).Plus("Priv-Answer-Mode: Auto"))
		labtest.Equal(t, "the full duplex call", r.Leg(uatest.Ben).Asked(), "ring 180")
	})
}

func TestConnectedCallNeedsRoomAndNoCallBeingSetUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t, oneCall)
		connected := func(group string) (taken bool) {
			r.Do(func() { taken = r.Calls.Connected(leg.Prearranged, group, uatest.Ann, r.Open) })
			return taken
		}
		own := r.Dial("call group")
		labtest.Equal(t, "taking it while the user's is set up", connected(uatest.Fire), false)
		own.Respond(200)
		labtest.Equal(t, "taking a lesser group's", connected(uatest.Police), false)
		labtest.Equal(t, "taking it in place of one that is up", connected(uatest.Fire), true)
		labtest.Equal(t, "the old call", own.Asked(), "hang up")
	})
}
