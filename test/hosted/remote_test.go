package hosted_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
)

// 10.1.4.2.2.
func TestRemoteGroupChange(t *testing.T) {
	r := start(t, hostedtest.TwoGroups)
	notify := r.Watcher()
	first := r.AffiliatesTo(fire, police)
	r.AskedAbout(police, hostedtest.GroupChange)
	r.ReportsChange(police, "success")
	labtest.Equal(t, "the selected group", r.AwaitNotice(carol+" has selected "+police).Selected, police)

	r.AskedAbout(hostedtest.Rescue, hostedtest.GroupChange, "affiliation-required=true")
	notify(r.Affiliations(r.AffiliatesTo(fire, police, hostedtest.Rescue), fire, police))
	r.ReportsChange(hostedtest.Rescue, "fail")
	r.AffiliatesTo(fire, police)
	labtest.Equal(t, "the selected group", r.status().Selected, police)

	r.AskedAbout(hostedtest.Rescue, hostedtest.GroupChange, "affiliation-required=true")
	publication := r.AffiliatesTo(fire, police, hostedtest.Rescue)
	notify(r.Affiliations(first, fire, police)) // a late one decides nothing
	labtest.Equal(t, "the selected group before the affiliation", r.status().Selected, police)
	notify(r.Affiliations(publication, fire, police, hostedtest.Rescue))
	r.ReportsChange(hostedtest.Rescue, "success")

	r.restart()
	r.AwaitReady()
	r.Do("ptt press")
	c := r.Called()
	r.HasInfo(c.Invite, hostedtest.GroupParams("prearranged", hostedtest.Rescue)...)
	c.Refuse(c.Invite, 404, hostedtest.Warning("118 the group identity indicated in the request is a chat group"))
	c = r.Called().Accept()
	r.HasInfo(c.Invite, hostedtest.GroupParams("chat", hostedtest.Rescue)...)
	r.Do("ptt release")

	r.AskedAbout(fire, hostedtest.GroupChange)
	c.Left()
	r.ReportsChange(fire, "success")
	labtest.Equal(t, "the number of groups", len(r.status().Groups), 2)

	for _, group := range []string{"", "tel:112", "sip:" + strings.Repeat("x", 300) + "@a"} {
		body := hostedtest.Extended(hostedtest.Info("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+group),
			"request-type="+hostedtest.GroupChange+"-request")
		labtest.Contains(t, "the warning", r.Server.Ask(400, r.Request("MESSAGE").WithBody(body)).Header("Warning"), "mcptt-calling-group-id")
	}
}
