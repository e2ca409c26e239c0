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
	"mcpttgw/ptt"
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
	for _, p := range priorities {
		t.Run(p.command, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				r.Do("call " + p.command)
				c := r.Called()
				c.InvitesGroup("prearranged", fire, p.asks...)
				r.HasHeaders(c.Invite, "Resource-Priority: "+p.header)
				c.Accept().ShowsPriority(p.shown)
				c.Talk(p.indicator)

				r.Do("call cancel")
				c.Refuse(c.Next("INVITE"), 403)
				r.AwaitNotice("is not cancelled")
				c.ShowsPriority(p.shown)

				r.Do("call cancel")
				cancel := c.Next("INVITE")
				r.HasInfo(cancel, hostedtest.GroupParams("prearranged", fire, p.cancels)...)
				r.HasHeaders(cancel, "Resource-Priority: mcpttp.0")
				c.OK(cancel, c.SDP())
				c.ShowsPriority("normal")
				c.Talk(floor.NormalCall)

				r.Do("call " + p.command)
				upgrade := c.Next("INVITE")
				r.HasInfo(upgrade, hostedtest.GroupParams("prearranged", fire, p.asks...)...)
				r.HasHeaders(upgrade, "Resource-Priority: "+p.header)
				c.OK(upgrade, c.SDP())
				c.ShowsPriority(p.shown)

				c.Reinvite("mcptt-calling-user-id="+carol, p.cancels)
				labtest.Equal(t, "the user's emergency", r.AwaitNotice("is cancelled, by "+carol).Emergency, false)
				c.Reinvite("mcptt-calling-user-id="+dave, p.asks[0])
				r.AwaitNotice("is declared on " + fire + ", by " + dave)
				c.ShowsPriority(p.shown)

				// A new call that does not say so is not urgent, whatever the last one was.
				c.HangUp()
				r.Incoming(fire).ShowsPriority("normal")
			})
		})
	}
}

// 6.4.
func TestUpgradeWhileWaitingAsksForTheFloor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.Do("ptt press")
		c.Expect(floor.Request)
		c.Send(floor.QueuePositionInfo, floor.QueueInfo{Position: 1})
		c.ShowsFloor("queued")
		r.Do("call emergency")
		upgrade := c.Next("INVITE")
		labtest.Contains(t, "the offer", upgrade.Body, "mc_implicit_request")
		c.OK(upgrade, c.SDP("mc_implicit_request"))
		c.Send(floor.Granted)
		c.Hear()
	})
}

func TestRefusedUpgradeLeavesTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.Do("call peril")
		c.Refuse(c.Next("INVITE"), 403, hostedtest.Warning("100 function not allowed due to user authorisation"))
		r.AwaitNotice("100 function not allowed")
		c.Talk(floor.NormalCall)
	})
}

// 6.2.8.1.13.
func TestImminentPerilInAGroupThatHasAnEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call peril")
		c := r.Called().Accept(hostedtest.Warning("149 SIP INFO request pending"))
		r.Server.Ask(200, c.Dialog.Request("INFO").With("Info-Package: g.3gpp.mcptt-info").
			WithBody(hostedtest.Info("emergency-ind=true", "imminentperil-ind=false")))
		c.ShowsPriority("emergency")
	})
}

// 12.1.1.5.
func TestEmergencyIsCancelledAfterItsCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call emergency")
		r.Called().Accept().HangUp()
		r.Do("call cancel")
		cancel := r.Server.AwaitRequest("MESSAGE")
		r.HasInfo(cancel, "mcptt-request-uri="+fire, "emergency-ind=false", hostedtest.ClientID)
		r.Server.Send(r.Server.Reply(200, cancel))
		r.Await("the group to be normal", func(p status.PTT) bool { return !p.Emergency && p.Groups[0].Priority == "normal" })
	})
}

// 6.2.8.2.
func TestBroadcast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call broadcast")
		c := r.Called()
		c.InvitesGroup("prearranged", fire, "broadcast-ind=true")
		c.Accept().Talk(floor.BroadcastCall)
		c.Left()

		c = r.Incoming(fire, "broadcast-ind=true")
		c.Send(floor.Taken, floor.GrantedParty(carol), floor.Permission(false), floor.BroadcastCall)
		labtest.Equal(t, "broadcast", c.ShowsFloor("listening").Broadcast, true)
	})
}

func TestAlertIsSentAndCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.emergency_group = "`+police+`"`)
		r.Do("call alert")
		r.Server.Send(r.Server.Reply(503, r.Alerted(police, "true")))
		r.Server.Send(r.Server.Reply(403, r.Alerted(police, "true")).Plus(hostedtest.Warning("120 user is not affiliated to this group")))
		r.Server.Send(r.Server.Reply(200, r.Alerted(police, "true")))
		r.Tell("alert-ind=true", "alert-ind-rcvd=true")
		labtest.Equal(t, "the emergency state", r.AwaitAlert("sent").Emergency, true)

		// Now every call is an emergency call, and 6.3.3.1.17 wants an <alert-ind> in it.
		r.Do("call group")
		c := r.Called()
		c.InvitesGroup("prearranged", fire, "emergency-ind=true", "alert-ind=false")
		c.Refuse(c.Invite, 480)
		r.AwaitNoCall()

		r.Do("call cancel-alert")
		r.Server.Send(r.Server.Reply(403, r.Alerted(police, "false")))
		labtest.Equal(t, "the alert", r.AwaitNotice("alert is not cancelled").Alert, "sent")
		r.Do("call cancel")
		r.Server.Send(r.Server.Reply(200, r.Alerted(police, "false")))
		labtest.Equal(t, "the emergency state", r.AwaitAlert("none").Emergency, false)
	})
}

func TestAlertIsRefusedOrCancelledByAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call alert")
		r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true")))
		r.AwaitAlert("sent")
		r.Tell("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+fire, "alert-ind=false", "originated-by="+labtest.MCPTTID)
		labtest.Equal(t, "the alert", r.AwaitNotice("alert is cancelled by "+carol).Alert, "none")

		r.Do("call alert")
		r.Server.Send(r.Server.Reply(403, r.Alerted(fire, "true")))
		if p := r.AwaitNotice("alert is REFUSED"); p.Alert != "none" || !p.Emergency { // 12.1.1.1 NOTE 3
			t.Errorf("the alert is %s, and the emergency state %t", p.Alert, p.Emergency)
		}
	})
}

func TestEmergencyCallIsNotLostToALateEntry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.AwaitAffiliation()
		r.LoseUplink()
		r.Do("call emergency")
		r.Server.Handle("PUBLISH", nil)
		r.RegainUplink()
		r.Server.Send(r.Server.Reply(200, r.Server.Await("the new authorisation", func(m peer.Message) bool {
			return m.Method() == "PUBLISH" && m.Source.Addr() == r.Server.Proxy.Addr()
		})))
		r.AwaitAffiliation() // whose answer the invitation overtakes
		c := r.Incoming(fire)
		r.HasInfo(c.Next("INVITE"), hostedtest.GroupParams("prearranged", fire, "emergency-ind=true", "alert-ind=false")...)
	})
}

func TestUpgradeToEmergencyIsRepeatedAfterATransientFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.Do("call emergency")
		c.Refuse(c.Next("INVITE"), 500)
		again := c.Next("INVITE")
		r.HasInfo(again, hostedtest.GroupParams("prearranged", fire, "emergency-ind=true", "alert-ind=false")...)
		c.OK(again, c.SDP())
		c.ShowsPriority("emergency")
	})
}

func TestEndOfAnotherGroupsEmergencyLeavesTheUsers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		r.Do("call emergency")
		own := r.Called().Accept()
		other := r.Incoming(police, "emergency-ind=true")
		other.Reinvite("emergency-ind=false")
		labtest.Equal(t, "the user's emergency", r.AwaitNotice("on "+police+" is cancelled").Emergency, true)

		other.Reinvite("emergency-ind=true")
		own.Reinvite("emergency-ind=false")
		labtest.Equal(t, "the user's emergency", r.AwaitNotice("on "+fire+" is cancelled").Emergency, false)
	})
}

func TestEmergencyOutlivesItsGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups)
		r.LoseUplink()
		r.Do("call emergency police")
		r.gateway.reload(hostedtest.BaseConfig)
		r.Await("the group to go", func(p status.PTT) bool { return len(p.Groups) == 1 })
		r.RegainUplink()
		r.Called().InvitesGroup("prearranged", fire, "emergency-ind=true", "alert-ind=false")
	})
}

// 12.1.1.2 and 12.1.1.3.
func TestAnotherUsersAlertLightsTheLampUntilItIsCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Tell("mcptt-calling-user-id="+dave, "mcptt-calling-group-id="+fire, "alert-ind=true")
		labtest.Pass(time.Hour)
		r.Do("call cancel-alert dave")
		r.Server.Send(r.Server.Reply(403, r.Alerted(fire, "false", "originated-by="+dave)))
		r.AwaitNotice("is not cancelled")
		r.lampsShow(t, "after the refusal", ptt.Activity{Emergency: true})
		r.Do("call cancel-alert dave")
		r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "false", "originated-by="+dave)))
		r.lampsShow(t, "once it is cancelled", ptt.Activity{})
	})
}
