package call_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua/uatest"
)

func TestCommandsThatMakeNoSenseOpenNoLeg(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		for line, words := range map[string]string{
			"call group nobody":            "not one of the client's groups",
			"call private fire":            "is a group",
			"call private ben loud":        "not an option",
			"call private ben auto manual": "only one",
			`call private "ben`:            "not an MCPTT ID",
			"call first ann auto":          "always rings",
			"call first ann ben alias":     "one functional alias",
			"call first duplex":            "name the users",
			"call answer":                  "no call is ringing",
			"call end":                     "no such call",
			"call rejoin":                  "has been left",
			"call cancel-alert ben":        "no alert of",
		} {
			r.Refuses(line, words)
		}
		labtest.Equal(t, "the number of Legs", len(r.Legs), 0)
	})
}

func TestSecondRequestForAGroupSharesTheCallAndItsOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		var outcomes []bool
		ask := func() {
			_, err := r.Calls.Originate(call.Request{
				Kind: leg.Prearranged, Peer: uatest.Fire, Outcome: func(up bool) { outcomes = append(outcomes, up) },
			})
			labtest.Must(t, err)
		}
		r.Command("call group")
		r.Do(ask)
		r.Do(ask)
		labtest.Equal(t, "the outcomes before the answer", len(outcomes), 0)
		r.Leg(uatest.Fire).Respond(200)
		r.Do(ask)
		r.Command("call end")
		labtest.Equal(t, "the outcomes", fmt.Sprint(outcomes), "[true true true]")
		labtest.Equal(t, "the number of Legs", len(r.Legs), 1)
	})
}

func TestObserversFollowACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		var seen []string
		r.Calls.Observe(call.Observer{})
		r.Calls.Observe(call.Observer{
			Pressed: func() { seen = append(seen, fmt.Sprint("pressed, with Legs: ", len(r.Legs))) },
			Up: func(_ *call.Call, answer *sipmsg.Message) {
				seen = append(seen, fmt.Sprint("up, the user's: ", answer != nil))
			},
			Ended: func(*call.Call) { seen = append(seen, "ended") },
		})
		r.Dial("ptt press").Respond(200)
		r.Invite(uatest.PrivateCall(uatest.Ben))
		r.Do(r.Calls.Close)
		labtest.Equal(t, "what is seen", strings.Join(seen, "; "),
			"pressed, with Legs: 0; up, the user's: true; up, the user's: false; ended; ended")
	})
}

func TestObserverMayTakeOverTheRefusalOfAPrivateCallOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Calls.Observe(call.Observer{Refused: func(*call.Call, sipstack.Response) bool { return true }})
		r.Dial("call private ben").Respond(480)
		labtest.Equal(t, "the notices of the private call", r.Notices("failed"), 0)
		r.Dial("call group").Respond(480)
		labtest.Equal(t, "the notices of the group call", r.Notices("failed"), 1)
		labtest.Equal(t, "the calls", r.Peers(), "")
	})
}

func TestCallThatFindsNoAffiliationIsTriedOnlyOnceMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("call group").Respond(403, uatest.Warning(string(warning.NotAffiliated)))
		r.Server.TakeOne("PUBLISH")
		r.Sleep(time.Second)
		l.Respond(403, uatest.Warning(string(warning.NotAffiliated)))
		labtest.Equal(t, "the call", l.Asked(), "hang up")
	})
}

func TestAliasIsNotResolvedToAGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Dial("call private driver alias").RespondWith(300, mcpttinfo.Params{mcpttinfo.RequestURI: uatest.Fire})
		labtest.Equal(t, "the calls", r.Peers(), "")
		r.Dial("call private driver alias").RespondWith(300, mcpttinfo.Params{mcpttinfo.RequestURI: uatest.Ben})
		r.Leg(uatest.Ben).Says(mcpttinfo.Params{mcpttinfo.CalledAlias: "sip:driver@" + labtest.Domain, mcpttinfo.ToAlias: ""})
	})
}

func TestFirstToAnswerCallIsWithWhoeverAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		l := r.Dial("call first ann ben ann")
		labtest.Equal(t, "who is called", strings.Join(l.Invitations[0].Peers, " "), uatest.Ann+" "+uatest.Ben)
		l.RespondWith(200, mcpttinfo.Params{mcpttinfo.CalledParty: uatest.Ben})
		r.Refuses("call private ben", "already a call")
	})
}

func TestOnlyTheUsersOwnBroadcastEndsWithTheBurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Invite(uatest.GroupCall(uatest.Police, mcpttinfo.Broadcast))
		r.Refuses("call broadcast police", "no call going on")
		r.Dial("call broadcast fire").Respond(200)
		for _, l := range r.Legs {
			r.Do(func() { l.Owner.MediaEvent(talk.Event{Kind: talk.EventBurstOver}) })
		}
		labtest.Equal(t, "the calls", r.Peers(), "police")
	})
}

// A session is a call.PreEstablished that counts the Legs that it is asked for, and has none.
type session struct{ asked int }

func (s *session) Leg(leg.Call) leg.Leg    { s.asked++; return nil }
func (*session) GiveWayTo(*sipmsg.Message) {}

func TestPreEstablishedSessionIsNotAskedForAFullDuplexCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, s := uatest.NewCallRig(t), new(session)
		r.Calls.UsePreEstablished(s)
		r.Dial("call private ann duplex")
		labtest.Equal(t, "the requests for full duplex", s.asked, 0)
		r.Dial("call private ben")
		labtest.Equal(t, "the requests with floor control", s.asked, 1)
	})
}

func TestChatGroupIsJoinedAgainUnlessTheUserHasLeftIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t, `ptt.chat_groups = ["`+uatest.Other+`"]`)
		r.Dial("call select other").Respond(200).Lose(false)
		r.Sleep(2 * time.Second)
		labtest.Equal(t, "the calls after a loss", r.Peers(), "other")
		r.Command("call end other")
		r.Sleep(time.Hour)
		labtest.Equal(t, "the calls after leaving", r.Peers(), "")
		r.Dial("call select other")
		r.Command("call select fire")
		labtest.Equal(t, "the calls on another group", r.Peers(), "")
	})
}

func TestCallThatIsCutOffIsRejoinedBeforeItsOldDialogIsEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		old := r.Dial("call group").Respond(200)
		old.HasLostAddress = true
		r.SignOff()
		r.Do(r.Calls.PathChanged)
		r.SignOn()
		labtest.Equal(t, "the old Leg", old.Asked(), "close")
		labtest.Equal(t, "what is called", r.Leg(uatest.Fire).Invitations[0].URI, uatest.Identity)
		r.Leg(uatest.Fire).Respond(200)
		labtest.Equal(t, "the old Leg once the new is up", old.Asked(), "bye")
	})
}

func TestRoutinePrivateCallAndOwnBroadcastAreNotRejoined(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Dial("call private ben").Respond(200).Lose(true)
		r.Dial("call broadcast").Respond(200).Lose(true)
		r.Sleep(time.Minute)
		labtest.Equal(t, "the number of Legs", len(r.Legs), 2)
	})
}

func TestAdhocCallThatWasLeftIsRejoinedByItsIdentity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.NewCallRig(t)
		r.Invite(mcpttinfo.Params{mcpttinfo.SessionType: "adhoc", mcpttinfo.CallingGroup: uatest.Other})
		r.Command("call end")
		labtest.Equal(t, "what can be rejoined", r.Status().Rejoinable, uatest.Other)
		labtest.Equal(t, "what is called", r.Dial("call rejoin").Invitations[0].URI, uatest.Identity)
		r.Refuses("call rejoin", "already in that call")
	})
}
