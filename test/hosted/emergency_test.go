package hosted_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The two kinds of priority call (6.2.8.1).
var priorities = []struct {
	command, shown, header string
	asks                   []string
	cancels                string
	indicator              floor.Indicator
}{
	{"emergency", "emergency", "mcpttp.15", []string{"emergency-ind=true", "alert-ind=false"}, "emergency-ind=false", floor.EmergencyCall},
	{"peril", "imminent_peril", "mcpttp.14", []string{"imminentperil-ind=true"}, "imminentperil-ind=false", floor.ImminentPerilCall},
}

// 10.1.1.2.1.1 and 10.1.1.2.1.3 to 10.1.1.2.1.6.
func TestPriorityCall(t *testing.T) {
	t.Parallel()
	for _, p := range priorities {
		t.Run(p.command, func(t *testing.T) {
			r := start(t)
			r.do("call " + p.command)
			c := r.called()
			c.originates("prearranged", fire, p.asks...)
			r.hasHeaders(c.invite, "Resource-Priority: "+p.header)
			c.accept().showsPriority(p.shown)
			c.talk(p.indicator)

			r.do("call cancel")
			c.refuse(c.next("INVITE"), 403)
			r.awaitNotice("is not cancelled")
			c.showsPriority(p.shown)

			r.do("call cancel")
			cancel := c.next("INVITE")
			r.hasInfo(cancel, params("prearranged", fire, p.cancels)...)
			r.hasHeaders(cancel, "Resource-Priority: mcpttp.0")
			c.ok(cancel, c.sdp())
			c.showsPriority("normal")
			c.talk(floor.NormalCall)

			r.do("call " + p.command)
			upgrade := c.next("INVITE")
			r.hasInfo(upgrade, params("prearranged", fire, p.asks...)...)
			r.hasHeaders(upgrade, "Resource-Priority: "+p.header)
			c.ok(upgrade, c.sdp())
			c.showsPriority(p.shown)

			c.reinvite("mcptt-calling-user-id="+carol, p.cancels)
			equal(t, "the user's emergency", r.awaitNotice("is cancelled, by "+carol).Emergency, false)
			c.reinvite("mcptt-calling-user-id="+dave, p.asks[0])
			r.awaitNotice("is declared on " + fire + ", by " + dave)
			c.showsPriority(p.shown)

			// A new call that does not say so is not urgent, whatever the last one was.
			c.hangUp()
			r.incoming(fire).showsPriority("normal")
		})
	}
}

// 6.4.
func TestUpgradeWhileWaitingAsksForTheFloor(t *testing.T) {
	r := start(t)
	c := r.place()
	r.do("ptt press")
	c.expect(floor.Request)
	c.send(floor.QueuePositionInfo, floor.QueueInfo{Position: 1})
	c.showsFloor("queued")
	r.do("call emergency")
	upgrade := c.next("INVITE")
	contains(t, "the offer", upgrade.Body, "mc_implicit_request")
	c.ok(upgrade, c.sdp("mc_implicit_request"))
	c.send(floor.Granted)
	c.hear()
}

func TestRefusedUpgradeLeavesTheCall(t *testing.T) {
	r := start(t)
	c := r.place()
	r.do("call peril")
	c.refuse(c.next("INVITE"), 403, warning("100 function not allowed due to user authorisation"))
	r.awaitNotice("100 function not allowed")
	c.talk(floor.NormalCall)
}

// 6.2.8.1.13.
func TestImminentPerilInAGroupThatHasAnEmergency(t *testing.T) {
	r := start(t)
	r.do("call peril")
	c := r.called().accept(warning("149 SIP INFO request pending"))
	r.server.Ask(200, c.dialog.Request("INFO").With("Info-Package: g.3gpp.mcptt-info").
		WithBody(info("emergency-ind=true", "imminentperil-ind=false")))
	c.showsPriority("emergency")
}

// 12.1.1.5.
func TestEmergencyIsCancelledAfterItsCall(t *testing.T) {
	r := start(t)
	r.do("call emergency")
	r.called().accept().hangUp()
	r.do("call cancel")
	cancel := r.server.AwaitRequest("MESSAGE")
	r.hasInfo(cancel, "mcptt-request-uri="+fire, "emergency-ind=false", clientID)
	r.server.Send(r.server.Reply(200, cancel))
	r.await("the group to be normal", func(p status.PTT) bool { return !p.Emergency && p.Groups[0].Priority == "normal" })
}

// 6.2.8.2.
func TestBroadcast(t *testing.T) {
	r := start(t)
	r.do("call broadcast")
	c := r.called()
	c.originates("prearranged", fire, "broadcast-ind=true")
	c.accept().talk(floor.BroadcastCall)
	c.left()

	c = r.incoming(fire, "broadcast-ind=true")
	c.send(floor.Taken, floor.GrantedParty(carol), floor.Permission(false), floor.BroadcastCall)
	equal(t, "broadcast", c.showsFloor("listening").Broadcast, true)
}

// alerted takes the client's alert, or its cancelling (12.1.1.1, 12.1.1.2).
func (r *rig) alerted(group, raised string, more ...string) peer.Message {
	r.t.Helper()
	m := r.server.AwaitRequest("MESSAGE")
	equal(r.t, "the Request-URI", m.URI(), labtest.PSI)
	r.hasHeaders(m, "P-Preferred-Service: "+icsi, "Accept-Contact: *;"+icsiTag+";require;explicit")
	r.hasInfo(m, append(append([]string{"mcptt-request-uri=" + group, "alert-ind=" + raised}, more...), clientID)...)
	report := strings.Contains(m.Part("application/vnd.3gpp.mcptt-location-info+xml"), `<Report ReportType="Emergency">`)
	equal(r.t, "the location report", report, raised == "true")
	return m
}

func (r *rig) awaitAlert(state string) status.PTT {
	r.t.Helper()
	return r.await("the alert to be "+state, func(p status.PTT) bool { return p.Alert == state })
}

func (r *rig) tell(elements ...string) {
	r.t.Helper()
	r.server.Ask(200, r.request("MESSAGE").WithBody(info(elements...)))
}

func TestAlertIsSentAndCancelled(t *testing.T) {
	r := start(t, `ptt.emergency_group = "`+police+`"`)
	r.do("call alert")
	r.server.Send(r.server.Reply(503, r.alerted(police, "true")))
	r.server.Send(r.server.Reply(403, r.alerted(police, "true")).Plus(warning("120 user is not affiliated to this group")))
	r.server.Send(r.server.Reply(200, r.alerted(police, "true")))
	r.tell("alert-ind=true", "alert-ind-rcvd=true")
	equal(t, "the emergency state", r.awaitAlert("sent").Emergency, true)

	// Now every call is an emergency call, and 6.3.3.1.17 wants an <alert-ind> in it.
	r.do("call group")
	c := r.called()
	c.originates("prearranged", fire, "emergency-ind=true", "alert-ind=false")
	c.refuse(c.invite, 480)
	r.awaitNoCall()

	r.do("call cancel-alert")
	r.server.Send(r.server.Reply(403, r.alerted(police, "false")))
	equal(t, "the alert", r.awaitNotice("alert is not cancelled").Alert, "sent")
	r.do("call cancel")
	r.server.Send(r.server.Reply(200, r.alerted(police, "false")))
	equal(t, "the emergency state", r.awaitAlert("none").Emergency, false)
}

func TestAlertIsRefusedOrCancelledByAnother(t *testing.T) {
	r := start(t)
	r.do("call alert")
	r.server.Send(r.server.Reply(200, r.alerted(fire, "true")))
	r.awaitAlert("sent")
	r.tell("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+fire, "alert-ind=false", "originated-by="+labtest.MCPTTID)
	equal(t, "the alert", r.awaitNotice("alert is cancelled by "+carol).Alert, "none")

	r.do("call alert")
	r.server.Send(r.server.Reply(403, r.alerted(fire, "true")))
	if p := r.awaitNotice("alert is REFUSED"); p.Alert != "none" || !p.Emergency { // 12.1.1.1 NOTE 3
		t.Errorf("the alert is %s, and the emergency state %t", p.Alert, p.Emergency)
	}
}

// 12.1.1.3.
func TestAlertsOfOthers(t *testing.T) {
	r := start(t)
	for _, user := range []string{carol, dave} {
		r.tell("mcptt-calling-user-id="+user, "mcptt-calling-group-id="+fire, "alert-ind=true", "mc-org=Station 4")
	}
	equal(t, "the first alert", r.status().Alerts[0], status.Alert{User: carol, Group: fire, Organisation: "Station 4"})
	contains(t, "status", r.gateway.Command("status").Stdout, "EMERGENCY ALERT from "+dave)

	r.tell("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+fire, "alert-ind=false")
	equal(t, "the number of alerts", len(r.status().Alerts), 1)
	r.do("call cancel-alert dave")
	r.server.Send(r.server.Reply(200, r.alerted(fire, "false", "originated-by="+dave)))
	r.await("the alerts to go", func(p status.PTT) bool { return len(p.Alerts) == 0 })
}

func TestAlertWithNoCoverageGoesOutAfterARestart(t *testing.T) {
	r := start(t)
	r.loseUplink()
	r.do("call alert")
	r.restart()
	equal(t, "the alert", r.status().Alert, "pending")
	r.regainUplink()
	r.server.Send(r.server.Reply(200, r.alerted(fire, "true")))
	r.awaitAlert("sent")
}

func TestEmergencyCallWithNoCoverageIsMadeLater(t *testing.T) {
	r := start(t)
	r.loseUplink()
	r.do("call emergency")
	r.regainUplink()
	r.called().originates("prearranged", fire, "emergency-ind=true", "alert-ind=false")
}

func TestEmergencyCallIsNotLostToALateEntry(t *testing.T) {
	r := start(t)
	r.awaitAffiliation()
	r.loseUplink()
	r.do("call emergency")
	r.server.Handle("PUBLISH", nil)
	r.regainUplink()
	r.server.Send(r.server.Reply(200, r.server.Await("the new authorisation", func(m peer.Message) bool {
		return m.Method() == "PUBLISH" && m.Source.Addr() == r.server.Proxy.Addr()
	})))
	r.awaitAffiliation() // whose answer the invitation overtakes
	c := r.incoming(fire)
	r.hasInfo(c.next("INVITE"), params("prearranged", fire, "emergency-ind=true", "alert-ind=false")...)
}

func TestUpgradeToEmergencyIsRepeatedAfterAPassingFailure(t *testing.T) {
	r := start(t)
	c := r.place()
	r.do("call emergency")
	c.refuse(c.next("INVITE"), 500)
	again := c.next("INVITE")
	r.hasInfo(again, params("prearranged", fire, "emergency-ind=true", "alert-ind=false")...)
	c.ok(again, c.sdp())
	c.showsPriority("emergency")
}

func TestEndOfAnotherGroupsEmergencyLeavesTheUsers(t *testing.T) {
	r := start(t, twoGroups)
	r.do("call emergency")
	own := r.called().accept()
	other := r.incoming(police, "emergency-ind=true")
	other.reinvite("emergency-ind=false")
	equal(t, "the user's emergency", r.awaitNotice("on "+police+" is cancelled").Emergency, true)

	other.reinvite("emergency-ind=true")
	own.reinvite("emergency-ind=false")
	equal(t, "the user's emergency", r.awaitNotice("on "+fire+" is cancelled").Emergency, false)
}

func TestEmergencyOutlivesItsGroup(t *testing.T) {
	r := start(t, twoGroups)
	r.loseUplink()
	r.do("call emergency police")
	r.gateway.Reload(base)
	r.await("the group to go", func(p status.PTT) bool { return len(p.Groups) == 1 })
	r.regainUplink()
	r.called().originates("prearranged", fire, "emergency-ind=true", "alert-ind=false")
}
