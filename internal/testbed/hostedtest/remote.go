package hostedtest

import (
	"fmt"
	"regexp"
	"strings"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A group, and the procedures of remote control.
const (
	Rescue = "sip:rescue@" + labtest.Domain // a group that is not configured

	GroupChange = "group-selection-change"
	RemoteGroup = "remotely-initiated-group-call"
)

// AskedAbout gives the client a request of carol's about a group.
func (r *Rig) AskedAbout(group, procedure string, elements ...string) {
	r.t.Helper()
	body := Info("mcptt-calling-user-id="+Carol, "mcptt-calling-group-id="+group)
	r.Server.Ask(200, r.Request("MESSAGE").WithBody(Extended(body, append(elements, "request-type="+procedure+"-request")...)))
}

// ReportsChange takes the MESSAGE that tells carol how her group change went.
func (r *Rig) ReportsChange(group, outcome string) {
	r.t.Helper()
	r.HasInfo(r.MessageFor(Carol, 200),
		"mcptt-request-uri="+group, "response-type="+GroupChange+"-response", "selected-group-change-outcome="+outcome)
}

// ReportsRemoteCall takes the MESSAGE that tells carol how the call that she asked for went.
func (r *Rig) ReportsRemoteCall(procedure, subject, outcome string) {
	r.t.Helper()
	r.HasInfo(r.MessageFor(Carol, 200), subject, "remotely-initiated-call-outcome="+outcome, "response-type="+procedure+"-response")
}

var (
	wantedGroup   = regexp.MustCompile(`affiliation group="([^"]*)"`)
	publicationID = regexp.MustCompile(`p-id>([^<]+)<`)
)

// AffiliatesTo waits for a PUBLISH of just these groups, and returns its p-id.
func (r *Rig) AffiliatesTo(groups ...string) string {
	r.t.Helper()
	publish := r.Server.Await(fmt.Sprint("an affiliation to ", groups), func(m peer.Message) bool {
		var wanted []string
		for _, match := range wantedGroup.FindAllStringSubmatch(m.Body, -1) {
			wanted = append(wanted, match[1])
		}
		return IsAffiliation(m) && strings.Join(wanted, " ") == strings.Join(groups, " ")
	})
	return publicationID.FindStringSubmatch(publish.Body)[1]
}

// Watcher returns what sends a NOTIFY in the client's subscription to its affiliations.
func (r *Rig) Watcher() func(body string) {
	subscribe := r.AwaitSubscription("presence")
	dialog := r.Server.Callee(subscribe, subscribe.Reply(200, "scripted"))
	return func(body string) {
		r.t.Helper()
		r.Server.Ask(200, dialog.Request("NOTIFY").With("Event: presence", "Subscription-State: active").
			WithBody(peer.Body{Type: PIDFType, Text: body}))
	}
}

// Affiliations makes the presence document of a client that is affiliated to groups.
func (r *Rig) Affiliations(publication string, groups ...string) string {
	var states strings.Builder
	for _, g := range groups {
		states.WriteString(`<a:affiliation group="` + g + `" status="affiliated"/>`)
	}
	return `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0">` +
		`<tuple id="` + r.client.Status().Identity.ClientID + `"><status>` + states.String() +
		"</status></tuple><a:p-id>" + publication + "</a:p-id></presence>"
}

// Keyed grants the floor that the client asks for with no press, and hears it talk.
func (c *Call) Keyed() {
	c.t.Helper()
	c.Expect(floor.Request)
	c.Send(floor.Granted, floor.Duration(30))
	c.Hear()
}
