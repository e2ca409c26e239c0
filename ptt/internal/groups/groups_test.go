package groups_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/groups"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua/uatest"
)

const joint = "sip:joint@" + labtest.Domain

type rig struct {
	*uatest.Rig
	groups *groups.Service
	saves  int
}

func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t)}
	r.groups = groups.New(r.Agent, new(groups.Selection), func() { r.saves++ })
	r.Services = service.List{r.groups}
	return r
}

// regroup has the server send a notice of a regroup, which must be answered with code.
func (r *rig) regroup(code int, action, id string, parts ...string) {
	text := "<regroup-action>" + action + "</regroup-action><mcptt-regroup-uri>" + id + "</mcptt-regroup-uri>"
	if parts != nil {
		text += "<groups-for-regroup><group>" + strings.Join(parts, "</group><group>") + "</group></groups-for-regroup>"
	}
	r.Ask(code, r.Request("MESSAGE", peer.Body{
		Type: "application/vnd.3gpp.mcptt-regroup+xml", Text: "<mcpttregroup><mcpttregroup-Params>" + text + "</mcpttregroup-Params></mcpttregroup>",
	}))
}

func area(group string, entered bool) mcpttinfo.Params {
	return mcpttinfo.Params{"group-geo-area-ind": strconv.FormatBool(entered), "associated-group-id": group}
}

func TestGroupIsNamedByItsURIOrItsUserPart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for name, want := range map[string]string{
			"": uatest.Fire, "police": uatest.Police, "police@" + labtest.Domain: uatest.Police, uatest.Police: uatest.Police, "other": "",
		} {
			g, err := r.groups.Named(name)
			labtest.Equal(t, "the group "+name, g.ID, want)
			labtest.Equal(t, "the failure of "+name, err != nil, want == "")
		}
	})
}

func TestSelectionGoesRoundAndIsSavedOnlyWhenItChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		var left []string
		r.groups.Observe(groups.Observer{Switched: func(old groups.Group) { left = append(left, old.ID) }})
		r.Do(func() {
			r.groups.Select(r.groups.Selected())
			r.groups.Select(r.groups.Next())
			r.groups.Select(r.groups.Next())
		})
		labtest.Equal(t, "the groups that were left", strings.Join(left, " "), uatest.Fire+" "+uatest.Police)
		labtest.Equal(t, "the selected group", r.Status().Selected, uatest.Fire)
		labtest.Equal(t, "the number of saves", r.saves, 2)
	})
}

func TestOnlyTheLatestEightGroupsOfEachOriginStay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.regroup(200, "create", joint, uatest.Fire)
		for i := range 9 {
			r.Message(200, area(fmt.Sprintf("sip:area%d@example.org", i), true))
		}
		labtest.Equal(t, "the number of groups", len(r.groups.All()), 2+1+8)
		labtest.Equal(t, "having the first area's", r.groups.Has("sip:area0@example.org"), false)
		labtest.Equal(t, "having the regroup", r.groups.Has(joint), true)
	})
}

func TestLeavingAnAreaTakesAwayOnlyAGivenGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		var removed []string
		r.Message(200, area(uatest.Other, true))
		labtest.Contains(t, "the affiliation", r.Server.TakeOne("PUBLISH").Body, uatest.Other)
		r.groups.Observe(groups.Observer{Removed: func(id string) { removed = append(removed, id) }})
		r.Message(200, area(uatest.Police, false))
		r.Server.TakeNone("PUBLISH")
		r.Message(200, area(uatest.Other, false))
		labtest.Equal(t, "staying affiliated", strings.Contains(r.Server.TakeOne("PUBLISH").Body, uatest.Other), false)
		labtest.Equal(t, "what is removed", strings.Join(removed, " "), uatest.Other)
	})
}

func TestRegroupStandsInForItsGroupsAndNeedsNoAffiliation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.regroup(200, "create", joint, uatest.Fire, uatest.Other)
		labtest.Equal(t, "the selected group", r.Status().Selected, joint)
		labtest.Equal(t, "what it stands for", strings.Join(r.Status().Regroups[0].Groups, " "), uatest.Fire)
		labtest.Equal(t, "its affiliation", r.groups.Affiliation(joint), groups.Affiliated)
		r.regroup(200, "remove", joint)
		labtest.Equal(t, "the selected group afterwards", r.Status().Selected, uatest.Fire)
		r.Server.TakeNone("PUBLISH")
	})
}

func TestEndOfAUserRegroupRestoresTheEarlierSelection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Do(func() { r.groups.Select(r.groups.Next()) })
		r.regroup(200, "create", joint)
		labtest.Equal(t, "the selected group", r.Status().Selected, joint)
		r.regroup(200, "remove", joint)
		labtest.Equal(t, "the selected group afterwards", r.Status().Selected, uatest.Police)
	})
}

func TestMalformedNewsChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.regroup(400, "create", "<")
		r.regroup(400, "create", "tel:112")
		r.regroup(400, "rename", joint)
		r.Message(400, area("nowhere", true))
		labtest.Equal(t, "the number of saves", r.saves, 0)
	})
}

func TestRefusalOfACallCorrectsOnlyAGivenGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.regroup(200, "create", joint, uatest.Police)
		retarget := func(id, warning string) (g groups.Group) {
			r.Do(func() { g, _ = r.groups.RetargetCall(id, uatest.Response(404, uatest.Warning(warning))) })
			return g
		}
		labtest.Equal(t, "the target for a configured group", retarget(uatest.Fire, string(warning.IsChat)), groups.Group{})
		labtest.Equal(t, "the target after another warning", retarget(joint, string(warning.NotAffiliated)), groups.Group{})
		labtest.Equal(t, "the target for a chat group", retarget(joint, string(warning.IsChat)), groups.Group{ID: joint, Chat: true})
		labtest.Equal(t, "the target for a regroup that is gone", retarget(joint, string(warning.NoGroup)), groups.Group{ID: uatest.Police})
		labtest.Equal(t, "having the regroup", r.groups.Has(joint), false)
	})
}

func TestRemoteChangeGivesUpTheGroupOfTheOneBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for _, id := range []string{uatest.Other, joint} {
			r.Do(func() {
				r.groups.BeginRemoteChange(id)
				r.groups.FinishRemoteChange(id)
			})
		}
		labtest.Equal(t, "the selected group", r.Status().Selected, joint)
		labtest.Equal(t, "having the first", r.groups.Has(uatest.Other), false)
	})
}

func TestClientIsReadyOnceTheAffiliationIsAnsweredEitherWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		var firsts []bool
		r.groups.Observe(groups.Observer{Answered: func(_ string, first bool) { firsts = append(firsts, first) }})
		r.Authorise()
		labtest.Equal(t, "being ready before the answer", r.groups.Ready(), false)
		r.Reply(403, r.Server.TakeOne("PUBLISH"))
		labtest.Equal(t, "being ready", r.groups.Ready(), true)
		labtest.Equal(t, "the health", r.Health(health.Client).Code, "affiliation_refused")
		r.Reply(200, r.Retried(time.Second, "PUBLISH"))
		labtest.Equal(t, "which answers are the first", fmt.Sprint(firsts), "[true false]")
		r.SignOff()
		r.Authorise()
		labtest.Equal(t, "being ready after signing on again", r.groups.Ready(), false)
	})
}

func TestNewsFromBeforeThePublishIsIgnored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Authorise()
		notify, publish := r.Subscribed(), r.Server.TakeOne("PUBLISH")
		r.Reply(200, publish)
		notify(strings.Replace(uatest.Affiliated("", uatest.Fire), uatest.ClientID, "another client", 1))
		labtest.Equal(t, "the affiliation", r.groups.Affiliation(uatest.Fire), groups.Affiliating)
		notify(uatest.Affiliated(r.Presence(publish).Publication))
		labtest.Equal(t, "the affiliation once it is answered", r.groups.Affiliation(uatest.Fire), groups.NotAffiliated)
		labtest.Equal(t, "the health", r.Health(health.Client).Level, health.Fault)
	})
}

func TestMissingGroupIsAskedForLessAndLessOften(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Authorise()
		notify := r.Subscribed()
		r.Reply(200, r.Server.TakeOne("PUBLISH"))
		for _, wait := range []time.Duration{time.Second, 2 * time.Second} {
			notify(uatest.Affiliated("", uatest.Fire))
			labtest.Equal(t, "the health", r.Health(health.Client).Level, health.Warning)
			r.Reply(200, r.Retried(wait, "PUBLISH"))
		}
		notify(uatest.Affiliated("", uatest.Fire, uatest.Police))
		labtest.Equal(t, "the health with both groups", r.Health(health.Client).Level, health.OK)
	})
}

func TestAnothersProposalIsOnlyShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		const mediaType = "application/vnd.3gpp.mcptt-affiliation-command+xml"
		r.Ask(400, r.Request("MESSAGE", peer.Body{Type: mediaType, Text: "<command-list>"}))
		r.Ask(200, r.Request("MESSAGE", peer.Body{
			Type: mediaType, Text: "<command-list><affiliate><group>" + uatest.Other + "</group></affiliate></command-list>",
		}))
		r.Told("join " + uatest.Other)
		r.Server.TakeNone("PUBLISH")
	})
}
