package ptt_test

import (
	"fmt"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestAlertOutlivesARegroup(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"its end is missed":         func(*rig) {},
		"its end crosses the alert": func(r *rig) { r.Regroup("remove", hostedtest.Joint, hostedtest.Pattern) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				r.Regroup("create", hostedtest.Joint, hostedtest.Pattern, fire)
				r.Do("call alert")
				alert := r.Alerted(hostedtest.Joint, "true")
				end(r)
				r.Server.Send(r.Server.Reply(404, alert).Plus(hostedtest.Warning("163 the group identity indicated in the request does not exist")))
				r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true")))
				r.AwaitAlert("sent")
			})
		})
	}
}

// 16.3.1.3 and 16.3.1.4.
func TestUserRegroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, hostedtest.ChatGroup)
		r.Do("call select police")
		r.Server.Ask(200, r.Request("MESSAGE").WithBody(hostedtest.RegroupBody("<preconfigured-group>"+hostedtest.Pattern+"</preconfigured-group>"+
			"<mcptt-regroup-uri>"+hostedtest.Joint+"</mcptt-regroup-uri><regroup-action>create</regroup-action>")))
		r.ButtonReaches(hostedtest.Joint)
		r.Regroup("remove", hostedtest.Joint, hostedtest.Pattern)
		r.ButtonReaches(police)

		r.Regroup("create", hostedtest.Joint, lounge)
		c := r.Called().Accept()
		r.HasInfo(c.Invite, hostedtest.GroupParams("chat", hostedtest.Joint)...)
		r.Regroup("remove", hostedtest.Joint, lounge)
		c.Left()
		r.Regroup("remove", hostedtest.Joint, lounge)

		r.Regroup("create", hostedtest.Joint, lounge)
		c = r.Called()
		c.Refuse(c.Invite, 404, hostedtest.Warning("163 the group identity indicated in the request does not exist"))
		labtest.Equal(t, "calls that nobody pressed for", len(r.AwaitNotice("no longer exists").Calls), 0)

		for params, why := range map[string]string{
			"<regroup-action>":                                                "well-formed",
			"<regroup-action>create</regroup-action>":                         "mcptt-regroup-uri",
			"<mcptt-regroup-uri>" + hostedtest.Joint + "</mcptt-regroup-uri>": "regroup-action",
		} {
			labtest.Contains(t, "the warning", r.Server.Ask(400, r.Request("MESSAGE").WithBody(hostedtest.RegroupBody(params))).Header("Warning"), why)
		}
		labtest.Equal(t, "the selected group", r.Status().Selected, police)

		for i := range 10 {
			r.Regroup("create", fmt.Sprintf("sip:joint%d@%s", i, labtest.Domain), hostedtest.Pattern)
		}
		labtest.Equal(t, "the number of regroups", len(r.Status().Regroups), 8)
	})
}
