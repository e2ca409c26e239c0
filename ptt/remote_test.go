package ptt_test

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	remotePrivate = "remotely-initiated-private-call"
	fromAfar      = "remotely-initiated-call-request-ind=true"
)

func TestRemoteControlThatIsNotAllowedFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, "ptt.remote_select = false")
		r.AskedAbout(police, hostedtest.GroupChange)
		r.ReportsChange(police, "fail")
		r.AskedAbout(fire, hostedtest.RemoteGroup, "notify-remote-user=true")
		r.ReportsRemoteCall(hostedtest.RemoteGroup, "mcptt-request-uri="+fire, "fail")
		r.PassOn(200, carol, carol, "request-type="+remotePrivate+"-request")
		r.ReportsRemoteCall(remotePrivate, "mcptt-called-party-id="+carol, "fail")
		labtest.Equal(t, "the selected group", r.AwaitNotice("ptt.remote_calls is off").Selected, fire)
		labtest.Equal(t, "the number of INVITEs", len(r.Server.Received(peer.IsMethod("INVITE"))), 0)
	})
}

// 10.1.5.2.2 and 11.1.7.2.2.
func TestRemotelyInitiatedCallTalksForABoundedTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "ptt.remote_calls = true", `ptt.remote_talk = "1500ms"`)
		r.AskedAbout(fire, hostedtest.RemoteGroup, "notify-remote-user=true", "ric-app-level-priority=mcpttp.7")
		c := r.Called()
		r.HasInfo(c.Invite, append(hostedtest.GroupParams("prearranged", fire), fromAfar)...)
		r.HasHeaders(c.Invite, "Resource-Priority: mcpttp.7")
		c.Accept().Keyed()
		r.ReportsRemoteCall(hostedtest.RemoteGroup, "mcptt-request-uri="+fire, "success")
		c.Expect(floor.Release)
		c.Send(floor.Idle)
		p := r.AwaitNotice("with its microphone open")
		labtest.Equal(t, "the remote call", p.RemoteCall, nil)
		labtest.Equal(t, "the number of calls", len(p.Calls), 1)

		r.PassOn(200, carol, dave, "request-type="+remotePrivate+"-request", "notify-remote-user=false",
			"ric-commencement-mode=force-auto-mode", "ric-app-level-priority=x&#13;&#10;Subject: y")
		c = r.CalledFor(dave)
		r.HasInfo(c.Invite, "session-type=private", hostedtest.Unforwarded, fromAfar)
		r.HasHeaders(c.Invite, "Priv-Answer-Mode: Auto", "Resource-Priority: ", "Subject: ")
		c.Accept().Keyed()
		r.ReportsRemoteCall(remotePrivate, "mcptt-called-party-id="+dave, "success")
		c.Left()
		labtest.Equal(t, "the number of notices", len(r.Status().Notices), len(p.Notices))
	})
}

func TestUserStopsARemotelyInitiatedCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
		r.AskedAbout(hostedtest.Rescue, hostedtest.RemoteGroup)
		c := r.Called()
		c.Refuse(c.Invite, 403)
		r.ReportsRemoteCall(hostedtest.RemoteGroup, "mcptt-request-uri="+hostedtest.Rescue, "fail")

		r.PassOn(200, carol, carol, "request-type="+remotePrivate+"-request")
		c = r.CalledFor(carol).Accept()
		c.Keyed()
		labtest.Equal(t, "the remote call", *r.Status().RemoteCall, status.RemoteCall{By: carol, Peer: carol})
		r.AskedAbout(fire, hostedtest.RemoteGroup) // its answer is the next MESSAGE: a call to the requester needs none
		r.ReportsRemoteCall(hostedtest.RemoteGroup, "mcptt-request-uri="+fire, "fail")
		r.Do("call end")
		c.Left()
		labtest.Equal(t, "the remote call", r.Status().RemoteCall, nil)

		r.PassOn(200, carol, carol, "request-type="+remotePrivate+"-request")
		c = r.CalledFor(carol).Accept()
		c.Keyed()
		r.Do("ptt press")
		c.Left()
		own := r.Called().AcceptWithFloor()
		r.HasInfo(own.Invite, hostedtest.GroupParams("prearranged", fire)...)
		own.Hear()
		r.AskedAbout(fire, hostedtest.RemoteGroup)
		r.ReportsRemoteCall(hostedtest.RemoteGroup, "mcptt-request-uri="+fire, "fail")
		r.AwaitNotice("the user is talking")
		own.Release()
		own.ShowsFloor("idle")

		own.Media.RTP.Drain()
		r.AskedAbout(fire, hostedtest.RemoteGroup) // whose call is going on
		own.Keyed()
		r.ReportsRemoteCall(hostedtest.RemoteGroup, "mcptt-request-uri="+fire, "success")
		r.Do("ptt press")
		own.Release()
		labtest.Equal(t, "the remote call", r.Status().RemoteCall, nil)
	})
}

// 11.1.1.2.1.1 step 14C.
func TestForwardedCallSaysThatItIsRemotelyInitiated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "ptt.remote_calls = true")
		r.PassOn(200, carol, dave, "request-type="+remotePrivate+"-request")
		c := r.CalledFor(dave)
		c.Refuse(c.Invite, 480, hostedtest.Warning(hostedtest.IsForwarded))
		r.ForwardTo(dave, hostedtest.Deputy, "immediate")
		labtest.Contains(t, "the INVITE", r.CalledFor(hostedtest.Deputy).Invite.Body, "<call-forwarding-ind>true<",
			`<remotely-initiated-call-request-ind type="Normal"><mcpttBoolean>true<`)
	})
}

func TestRemotelyInitiatedCallGivesWayToAnEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
		r.AskedAbout(fire, hostedtest.RemoteGroup)
		c := r.Called().Accept()
		c.Keyed()
		urgent := r.Incoming(police, "emergency-ind=true")
		if remote := r.Status().RemoteCall; remote != nil {
			t.Fatalf("the remote call goes on: %+v", remote)
		}
		c.Expect(floor.Release)
		c.Send(floor.Idle)
		urgent.Send(floor.Taken, floor.GrantedParty(dave))
		urgent.Shows("heard", func(k status.OwnCall) bool { return k.Heard })
	})
}

func TestRemotelyInitiatedCallThatBecomesAnEmergencyIsNotLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "ptt.remote_calls = true", `ptt.remote_talk = "5m"`)
		r.PassOn(200, carol, carol, "request-type="+remotePrivate+"-request")
		c := r.CalledFor(carol).Accept()
		c.Keyed()
		c.Reinvite("emergency-ind=true")
		r.Do("ptt press")
		c.ShowsPriority("emergency")
		c.Release()
	})
}

// 10.1.4.2.1, 10.1.5.2.1 and 11.1.7.2.1.
func TestAskingForRemoteControl(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call remote-select carol rescue")
		r.HasInfo(r.MessageFor(carol, 200), "mcptt-request-uri="+hostedtest.Rescue, "request-type="+hostedtest.GroupChange+"-request")
		r.PassOn(200, carol, "", "response-type="+hostedtest.GroupChange+"-response", "selected-group-change-outcome=success")
		r.AwaitNotice("group change of " + carol + " has succeeded")

		r.Do("call remote-group carol")
		r.HasInfo(r.MessageFor(carol, 200), "mcptt-request-uri="+fire, "notify-remote-user=true", "request-type="+hostedtest.RemoteGroup+"-request")
		r.PassOn(200, carol, "", "response-type="+hostedtest.RemoteGroup+"-response", "remotely-initiated-call-outcome=fail")
		r.AwaitNotice("group call of " + carol + " has failed")

		r.Do("call remote-private carol dave")
		r.HasInfo(r.MessageFor(carol, 200), "mcptt-called-party-id="+dave, "notify-remote-user=true", "request-type="+remotePrivate+"-request")
		r.PassOn(200, carol, dave, "response-type="+remotePrivate+"-response", "remotely-initiated-call-outcome=success")
		r.AwaitNotice("private call of " + carol + " has succeeded")

		const refusal = "158 user not authorised to request a remotely initiated private call"
		r.Do("call remote-private dave")
		labtest.Contains(t, "the request", r.MessageFor(dave, 403, hostedtest.Warning(refusal)).Part(hostedtest.InfoType), labtest.MCPTTID)
		r.AwaitNotice(refusal)
		r.Fails("call remote-group tel:1@x", 1, "is not an MCPTT ID")
	})
}

// 10.1.4.2.2.
func TestRemoteGroupChangeWaitsForTheAffiliationButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		notify := r.Watcher()
		r.AffiliatesTo(fire)
		r.AskedAbout(hostedtest.Rescue, hostedtest.GroupChange, "affiliation-required=true")
		r.AffiliatesTo(fire, hostedtest.Rescue)
		labtest.Pass(12 * time.Second) // of 64 times T1
		labtest.Equal(t, "the number of outcomes", len(r.sent(peer.IsMethod("MESSAGE"))), 0)
		r.ReportsChange(hostedtest.Rescue, "fail")
		labtest.Equal(t, "the number of groups", len(r.AwaitNotice("has not confirmed the affiliation").Groups), 1)

		r.AskedAbout(police, hostedtest.GroupChange, "affiliation-required=true")
		notify(r.Affiliations(r.AffiliatesTo(fire, police), fire, police))
		r.ReportsChange(police, "success")
		r.ButtonReaches(police)
	})
}
