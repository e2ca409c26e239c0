package hosted_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	rescue = "sip:rescue@" + labtest.Domain // a group that is not configured

	groupChange   = "group-selection-change"
	remoteGroup   = "remotely-initiated-group-call"
	remotePrivate = "remotely-initiated-private-call"
	fromAfar      = "remotely-initiated-call-request-ind=true"
)

// askedAbout gives the client a request of carol's about a group.
func (r *rig) askedAbout(group, procedure string, elements ...string) {
	r.t.Helper()
	body := info("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+group)
	r.server.Ask(200, r.request("MESSAGE").WithBody(extended(body, append(elements, "request-type="+procedure+"-request")...)))
}

func (r *rig) reportsChange(group, outcome string) {
	r.t.Helper()
	r.hasInfo(r.messageFor(carol, 200),
		"mcptt-request-uri="+group, "response-type="+groupChange+"-response", "selected-group-change-outcome="+outcome)
}

func (r *rig) reportsRemoteCall(procedure, subject, outcome string) {
	r.t.Helper()
	r.hasInfo(r.messageFor(carol, 200), subject, "remotely-initiated-call-outcome="+outcome, "response-type="+procedure+"-response")
}

var (
	wantedGroup   = regexp.MustCompile(`affiliation group="([^"]*)"`)
	publicationID = regexp.MustCompile(`p-id>([^<]+)<`)
)

// affiliatesTo waits for a PUBLISH of just these groups, and returns its p-id.
func (r *rig) affiliatesTo(groups ...string) string {
	r.t.Helper()
	publish := r.server.Await(fmt.Sprint("an affiliation to ", groups), func(m peer.Message) bool {
		var wanted []string
		for _, match := range wantedGroup.FindAllStringSubmatch(m.Body, -1) {
			wanted = append(wanted, match[1])
		}
		return isAffiliation(m) && strings.Join(wanted, " ") == strings.Join(groups, " ")
	})
	return publicationID.FindStringSubmatch(publish.Body)[1]
}

// watcher returns what sends a NOTIFY in the client's subscription to its affiliations.
func (r *rig) watcher() func(body string) {
	subscribe := r.server.AwaitRequest("SUBSCRIBE")
	dialog := r.server.Callee(subscribe, subscribe.Reply(200, "scripted"))
	return func(body string) {
		r.t.Helper()
		r.server.Ask(200, dialog.Request("NOTIFY").With("Event: presence", "Subscription-State: active").
			WithBody(peer.Body{Type: pidfType, Text: body}))
	}
}

func (r *rig) affiliations(publication string, groups ...string) string {
	var states strings.Builder
	for _, g := range groups {
		states.WriteString(`<a:affiliation group="` + g + `" status="affiliated"/>`)
	}
	return `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0">` +
		`<tuple id="` + r.gateway.Status().Identity.ClientID + `"><status>` + states.String() +
		"</status></tuple><a:p-id>" + publication + "</a:p-id></presence>"
}

// 10.1.4.2.2.
func TestRemoteGroupChange(t *testing.T) {
	r := start(t, twoGroups)
	notify := r.watcher()
	first := r.affiliatesTo(fire, police)
	r.askedAbout(police, groupChange)
	r.reportsChange(police, "success")
	equal(t, "the selected group", r.awaitNotice(carol+" has selected "+police).Selected, police)

	r.askedAbout(rescue, groupChange, "affiliation-required=true")
	notify(r.affiliations(r.affiliatesTo(fire, police, rescue), fire, police))
	r.reportsChange(rescue, "fail")
	r.affiliatesTo(fire, police)
	equal(t, "the selected group", r.status().Selected, police)

	r.askedAbout(rescue, groupChange, "affiliation-required=true")
	publication := r.affiliatesTo(fire, police, rescue)
	notify(r.affiliations(first, fire, police)) // a late one decides nothing
	equal(t, "the selected group before the affiliation", r.status().Selected, police)
	notify(r.affiliations(publication, fire, police, rescue))
	r.reportsChange(rescue, "success")

	r.restart()
	r.awaitReady()
	r.do("ptt press")
	c := r.called()
	r.hasInfo(c.invite, params("prearranged", rescue)...)
	c.refuse(c.invite, 404, warning("118 the group identity indicated in the request is a chat group"))
	c = r.called().accept()
	r.hasInfo(c.invite, params("chat", rescue)...)
	r.do("ptt release")

	r.askedAbout(fire, groupChange)
	c.left()
	r.reportsChange(fire, "success")
	equal(t, "the number of groups", len(r.status().Groups), 2)

	for _, group := range []string{"", "tel:112", "sip:" + strings.Repeat("x", 300) + "@a"} {
		body := extended(info("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+group), "request-type="+groupChange+"-request")
		contains(t, "the warning", r.server.Ask(400, r.request("MESSAGE").WithBody(body)).Header("Warning"), "mcptt-calling-group-id")
	}
}

func TestRemoteControlThatIsNotAllowedFails(t *testing.T) {
	r := start(t, twoGroups, "ptt.remote_select = false")
	r.askedAbout(police, groupChange)
	r.reportsChange(police, "fail")
	r.askedAbout(fire, remoteGroup, "notify-remote-user=true")
	r.reportsRemoteCall(remoteGroup, "mcptt-request-uri="+fire, "fail")
	r.passOn(200, carol, carol, "request-type="+remotePrivate+"-request")
	r.reportsRemoteCall(remotePrivate, "mcptt-called-party-id="+carol, "fail")
	equal(t, "the selected group", r.awaitNotice("ptt.remote_calls is off").Selected, fire)
	equal(t, "the number of INVITEs", len(r.server.Received(isMethod("INVITE"))), 0)
}

// keyed grants the floor that the client asks for with no press, and hears it talk.
func (c *call) keyed() {
	c.t.Helper()
	c.expect(floor.Request)
	c.send(floor.Granted, floor.Duration(30))
	c.hear()
}

// 10.1.5.2.2 and 11.1.7.2.2.
func TestRemotelyInitiatedCallTalksForABoundedTime(t *testing.T) {
	r := start(t, "ptt.remote_calls = true", `ptt.remote_talk = "1500ms"`)
	r.askedAbout(fire, remoteGroup, "notify-remote-user=true", "ric-app-level-priority=mcpttp.7")
	c := r.called()
	r.hasInfo(c.invite, append(params("prearranged", fire), fromAfar)...)
	r.hasHeaders(c.invite, "Resource-Priority: mcpttp.7")
	c.accept().keyed()
	r.reportsRemoteCall(remoteGroup, "mcptt-request-uri="+fire, "success")
	c.expect(floor.Release)
	c.send(floor.Idle)
	p := r.awaitNotice("with its microphone open")
	equal(t, "the remote call", p.RemoteCall, nil)
	equal(t, "the number of calls", len(p.Calls), 1)

	r.passOn(200, carol, dave, "request-type="+remotePrivate+"-request", "notify-remote-user=false",
		"ric-commencement-mode=force-auto-mode", "ric-app-level-priority=x&#13;&#10;Subject: y")
	c = r.calledFor(dave)
	r.hasInfo(c.invite, "session-type=private", unforwarded, fromAfar)
	r.hasHeaders(c.invite, "Priv-Answer-Mode: Auto", "Resource-Priority: ", "Subject: ")
	c.accept().keyed()
	r.reportsRemoteCall(remotePrivate, "mcptt-called-party-id="+dave, "success")
	c.left()
	equal(t, "the number of notices", len(r.status().Notices), len(p.Notices))
}

func TestUserStopsARemotelyInitiatedCall(t *testing.T) {
	r := start(t, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
	r.askedAbout(rescue, remoteGroup)
	c := r.called()
	c.refuse(c.invite, 403)
	r.reportsRemoteCall(remoteGroup, "mcptt-request-uri="+rescue, "fail")

	r.passOn(200, carol, carol, "request-type="+remotePrivate+"-request")
	c = r.calledFor(carol).accept()
	c.keyed()
	equal(t, "the remote call", *r.status().RemoteCall, status.RemoteCall{By: carol, Peer: carol})
	r.askedAbout(fire, remoteGroup) // its answer is the next MESSAGE: a call to the requester needs none
	r.reportsRemoteCall(remoteGroup, "mcptt-request-uri="+fire, "fail")
	r.do("call end")
	c.left()
	equal(t, "the remote call", r.status().RemoteCall, nil)

	r.passOn(200, carol, carol, "request-type="+remotePrivate+"-request")
	c = r.calledFor(carol).accept()
	c.keyed()
	r.do("ptt press")
	c.left()
	own := r.called().acceptWithFloor()
	r.hasInfo(own.invite, params("prearranged", fire)...)
	own.hear()
	r.askedAbout(fire, remoteGroup)
	r.reportsRemoteCall(remoteGroup, "mcptt-request-uri="+fire, "fail")
	r.awaitNotice("the user is talking")
	own.release()
	own.showsFloor("idle")

	own.media.RTP.Drain()
	r.askedAbout(fire, remoteGroup) // whose call is going on
	own.keyed()
	r.reportsRemoteCall(remoteGroup, "mcptt-request-uri="+fire, "success")
	r.do("ptt press")
	own.release()
	equal(t, "the remote call", r.status().RemoteCall, nil)
}

// 11.1.1.2.1.1 step 14C.
func TestForwardedCallSaysThatItIsRemotelyInitiated(t *testing.T) {
	r := start(t, "ptt.remote_calls = true")
	r.passOn(200, carol, dave, "request-type="+remotePrivate+"-request")
	c := r.calledFor(dave)
	c.refuse(c.invite, 480, warning(isForwarded))
	r.forwardTo(dave, deputy, "immediate")
	contains(t, "the INVITE", r.calledFor(deputy).invite.Body, "<call-forwarding-ind>true<",
		`<remotely-initiated-call-request-ind type="Normal"><mcpttBoolean>true<`)
}

func TestRemotelyInitiatedCallGivesWayToAnEmergency(t *testing.T) {
	r := start(t, twoGroups, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
	r.askedAbout(fire, remoteGroup)
	c := r.called().accept()
	c.keyed()
	urgent := r.incoming(police, "emergency-ind=true")
	if remote := r.status().RemoteCall; remote != nil {
		t.Fatalf("the remote call goes on: %+v", remote)
	}
	c.expect(floor.Release)
	c.send(floor.Idle)
	urgent.send(floor.Taken, floor.GrantedParty(dave))
	urgent.shows("heard", func(k status.OwnCall) bool { return k.Heard })
}

func TestRemotelyInitiatedCallThatBecomesAnEmergencyIsNotLeft(t *testing.T) {
	r := start(t, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
	r.passOn(200, carol, carol, "request-type="+remotePrivate+"-request")
	c := r.calledFor(carol).accept()
	c.keyed()
	c.reinvite("emergency-ind=true")
	r.do("ptt press")
	c.showsPriority("emergency")
	c.release()
}

// 10.1.4.2.1, 10.1.5.2.1 and 11.1.7.2.1.
func TestAskingForRemoteControl(t *testing.T) {
	r := start(t)
	r.do("call remote-select carol rescue")
	r.hasInfo(r.messageFor(carol, 200), "mcptt-request-uri="+rescue, "request-type="+groupChange+"-request")
	r.passOn(200, carol, "", "response-type="+groupChange+"-response", "selected-group-change-outcome=success")
	r.awaitNotice("group change of " + carol + " has succeeded")

	r.do("call remote-group carol")
	r.hasInfo(r.messageFor(carol, 200), "mcptt-request-uri="+fire, "notify-remote-user=true", "request-type="+remoteGroup+"-request")
	r.passOn(200, carol, "", "response-type="+remoteGroup+"-response", "remotely-initiated-call-outcome=fail")
	r.awaitNotice("group call of " + carol + " has failed")

	r.do("call remote-private carol dave")
	r.hasInfo(r.messageFor(carol, 200), "mcptt-called-party-id="+dave, "notify-remote-user=true", "request-type="+remotePrivate+"-request")
	r.passOn(200, carol, dave, "response-type="+remotePrivate+"-response", "remotely-initiated-call-outcome=success")
	r.awaitNotice("private call of " + carol + " has succeeded")

	const refusal = "158 user not authorised to request a remotely initiated private call"
	r.do("call remote-private dave")
	contains(t, "the request", r.messageFor(dave, 403, warning(refusal)).Part(infoType), labtest.MCPTTID)
	r.awaitNotice(refusal)
	r.fails("call remote-group tel:1@x", 1, "is not an MCPTT ID")
}
