package hosted_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	joint   = "sip:joint@" + labtest.Domain // a regroup
	pattern = "sip:pattern@" + labtest.Domain
)

func regroupBody(params string) peer.Body {
	return peer.Body{Type: "application/vnd.3gpp.mcptt-regroup+xml", Text: `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0">` +
		"<mcpttregroup-Params>" + params + "</mcpttregroup-Params></mcpttregroup>"}
}

// regroup sends a notice in the form of F.7.2.
func (r *rig) regroup(action, id, preconfigured string, groups ...string) {
	r.t.Helper()
	params := "<preconfig-group-id><preconfigured-group>" + preconfigured + "</preconfigured-group></preconfig-group-id>" +
		"<mcptt-regroup-uri>\n<mcptt-regroup-uri>" + id + "</mcptt-regroup-uri>\n</mcptt-regroup-uri>"
	if groups != nil {
		params += "<groups-for-regroup><group>" + strings.Join(groups, "</group><group>") + "</group></groups-for-regroup>"
	}
	body := peer.Multipart(info("mcptt-request-uri="+labtest.MCPTTID), regroupBody(params+"<regroup-action>"+action+"</regroup-action>"))
	r.server.Ask(200, r.request("MESSAGE").WithBody(body))
}

// buttonReaches presses, and leaves the call that follows.
func (r *rig) buttonReaches(group string) {
	r.t.Helper()
	r.do("ptt press")
	c := r.called().acceptWithFloor()
	r.hasInfo(c.invite, params("prearranged", group)...)
	c.hear()
	c.release()
	c.hangUp()
	r.awaitNoCall()
}

// 16.2.1.3 and 16.2.1.4.
func TestGroupRegroup(t *testing.T) {
	r := start(t, twoGroups)
	r.regroup("create", joint, pattern, fire, rescue)
	p := r.awaitNotice("is in the regroup " + joint)
	equal(t, "the regroups", fmt.Sprint(p.Regroups), "[{"+joint+" ["+fire+"]}]")
	equal(t, "its affiliation", p.Groups[2].Affiliation, "affiliated")
	r.buttonReaches(joint)
	r.do("call select police")
	r.buttonReaches(police)
	r.do("call select fire")
	r.restart()
	r.awaitReady()
	r.buttonReaches(joint)
	r.regroup("remove", joint, pattern)
	r.buttonReaches(fire)
	equal(t, "affiliations to the regroup", len(r.server.Received(func(m peer.Message) bool {
		return isAffiliation(m) && strings.Contains(m.Body, joint)
	})), 0)

	// Its end is missed, and the press still gets through.
	r.regroup("create", joint, pattern, fire)
	r.do("ptt press")
	c := r.called()
	c.refuse(c.invite, 404, warning("163 the group identity indicated in the request does not exist"))
	c = r.called().acceptWithFloor()
	r.hasInfo(c.invite, params("prearranged", fire)...)
	c.hear()
	equal(t, "the number of regroups", len(r.awaitNotice("no longer exists").Regroups), 0)
}

func TestAlertOutlivesARegroup(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"its end is missed":         func(*rig) {},
		"its end crosses the alert": func(r *rig) { r.regroup("remove", joint, pattern) },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.regroup("create", joint, pattern, fire)
			r.do("call alert")
			alert := r.alerted(joint, "true")
			end(r)
			r.server.Send(r.server.Reply(404, alert).Plus(warning("163 the group identity indicated in the request does not exist")))
			r.server.Send(r.server.Reply(200, r.alerted(fire, "true")))
			r.awaitAlert("sent")
		})
	}
}

// 16.3.1.3 and 16.3.1.4.
func TestUserRegroup(t *testing.T) {
	r := start(t, twoGroups, chatGroup)
	r.do("call select police")
	r.server.Ask(200, r.request("MESSAGE").WithBody(regroupBody("<preconfigured-group>"+pattern+"</preconfigured-group>"+
		"<mcptt-regroup-uri>"+joint+"</mcptt-regroup-uri><regroup-action>create</regroup-action>")))
	r.buttonReaches(joint)
	r.regroup("remove", joint, pattern)
	r.buttonReaches(police)

	r.regroup("create", joint, lounge)
	c := r.called().accept()
	r.hasInfo(c.invite, params("chat", joint)...)
	r.regroup("remove", joint, lounge)
	c.left()
	r.regroup("remove", joint, lounge)

	r.regroup("create", joint, lounge)
	c = r.called()
	c.refuse(c.invite, 404, warning("163 the group identity indicated in the request does not exist"))
	equal(t, "calls that nobody pressed for", len(r.awaitNotice("no longer exists").Calls), 0)

	for params, why := range map[string]string{
		"<regroup-action>":                                     "well-formed",
		"<regroup-action>create</regroup-action>":              "mcptt-regroup-uri",
		"<mcptt-regroup-uri>" + joint + "</mcptt-regroup-uri>": "regroup-action",
	} {
		contains(t, "the warning", r.server.Ask(400, r.request("MESSAGE").WithBody(regroupBody(params))).Header("Warning"), why)
	}
	equal(t, "the selected group", r.status().Selected, police)

	for i := range 10 {
		r.regroup("create", fmt.Sprintf("sip:joint%d@%s", i, labtest.Domain), pattern)
	}
	equal(t, "the number of regroups", len(r.status().Regroups), 8)
}
