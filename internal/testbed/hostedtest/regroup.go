package hostedtest

import (
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A regroup, and the preconfigured group that it takes its settings from.
const (
	Joint   = "sip:joint@" + labtest.Domain
	Pattern = "sip:pattern@" + labtest.Domain
)

// RegroupBody makes the body of a regroup notice.
func RegroupBody(params string) peer.Body {
	return peer.Body{Type: "application/vnd.3gpp.mcptt-regroup+xml", Text: `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0">` +
		"<mcpttregroup-Params>" + params + "</mcpttregroup-Params></mcpttregroup>"}
}

// Regroup sends a notice in the form of F.7.2.
func (r *Rig) Regroup(action, id, preconfigured string, groups ...string) {
	r.t.Helper()
	params := "<preconfig-group-id><preconfigured-group>" + preconfigured + "</preconfigured-group></preconfig-group-id>" +
		"<mcptt-regroup-uri>\n<mcptt-regroup-uri>" + id + "</mcptt-regroup-uri>\n</mcptt-regroup-uri>"
	if groups != nil {
		params += "<groups-for-regroup><group>" + strings.Join(groups, "</group><group>") + "</group></groups-for-regroup>"
	}
	body := peer.Multipart(Info("mcptt-request-uri="+labtest.MCPTTID), RegroupBody(params+"<regroup-action>"+action+"</regroup-action>"))
	r.Server.Ask(200, r.Request("MESSAGE").WithBody(body))
}

// ButtonReaches presses, and leaves the call that follows.
func (r *Rig) ButtonReaches(group string) {
	r.t.Helper()
	r.Do("ptt press")
	c := r.Called().AcceptWithFloor()
	r.HasInfo(c.Invite, GroupParams("prearranged", group)...)
	c.Hear()
	c.Release()
	c.HangUp()
	r.AwaitNoCall()
}
