package ptt_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
	"mcpttgw/ptt"
)

const (
	emergencyPriority = "Resource-Priority: mcpttp.15"
	standardT1        = `sip.t1 = "500ms"`
)

var (
	userUnknown   = hostedtest.Warning("141 user unknown to the participating function")
	notAffiliated = hostedtest.Warning("120 user is not affiliated to this group")
	notAllowed    = hostedtest.Warning("100 function not allowed")
)

// showsDelivery checks that status and the lamp say the same of the user's emergency.
func (r *rig) showsDelivery(t *testing.T, want string) {
	t.Helper()
	labtest.Equal(t, "the delivery", r.Status().Delivery, want)
	labtest.Equal(t, "the lamp's warning", r.gateway.terminal.lamps().Undelivered, want == status.EmergencyNotSent || want == status.EmergencyFailed)
}

// count returns how many requests of a method the client has made, not counting repeats.
func (r *rig) count(method string) int {
	var all []peer.Message
	for _, m := range r.sent(peer.IsMethod(method)) {
		if !slices.ContainsFunc(all, m.SameExchange) {
			all = append(all, m.Message)
		}
	}
	return len(all)
}

// sounds reports whether the speaker plays anything in the time to come.
func (r *rig) sounds(within time.Duration) bool {
	before := len(r.gateway.terminal.Played())
	labtest.Pass(within)
	return slices.ContainsFunc(r.gateway.terminal.Played()[before:], func(sample int16) bool { return sample != 0 })
}

func TestEmergencyIsShownAsNotSentUntilItIsDelivered(t *testing.T) {
	for command, deliver := range map[string]func(*rig){
		"call alert":                   func(r *rig) { r.Server.Send(r.Server.Reply(200, r.Alerted(fire, "true"))) },
		"call emergency":               func(r *rig) { r.Called().Accept() },
		"call private carol emergency": func(r *rig) { r.Called().Accept() },
		"call first carol emergency":   func(r *rig) { r.Called().Accept() },
	} {
		t.Run(command, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				r.LoseUplink()
				r.Do(command)
				r.showsDelivery(t, status.EmergencyNotSent)
				labtest.Contains(t, "the log", r.gateway.log.String(), `level=WARN msg="The emergency is NOT SENT`)
				labtest.Pass(3 * time.Second)
				labtest.Equal(t, "whether the user is reminded", r.sounds(10*time.Second), true)

				r.RegainUplink()
				r.showsDelivery(t, status.EmergencyNotSent)
				deliver(r)
				r.showsDelivery(t, status.EmergencyDelivered)
				r.AwaitNotice("The emergency is delivered.")
				labtest.Equal(t, "whether the user hears of that", r.sounds(2*time.Second), true)
				labtest.Equal(t, "whether the reminders go on", r.sounds(11*time.Second), false)
			})
		})
	}
}

func TestRefusedEmergencyIsNeverShownAsDelivered(t *testing.T) {
	for name, before := range map[string]func(*rig){
		"the first": func(*rig) {},
		"after one that was delivered": func(r *rig) {
			r.Do("call emergency")
			r.Called().Accept().HangUp()
		},
		"after an alert that was never sent": func(r *rig) {
			r.Server.Handle("MESSAGE", peer.Answer(403))
			r.LoseUplink()
			r.Do("call alert")
			r.Do("call cancel")
			r.RegainUplink()
			r.AwaitAlert("none")
			r.AwaitReady()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				before(r)
				r.Do("call emergency")
				c := r.Called()
				r.showsDelivery(t, status.EmergencyNotSent)
				c.Refuse(c.Invite, 403, notAllowed)
				r.showsDelivery(t, status.EmergencyFailed)
			})
		})
	}
}

func TestPressDoesNotWaitForTheBackOff(t *testing.T) {
	for _, command := range []string{"call alert", "call emergency"} {
		synctest.Test(t, func(t *testing.T) {
			r := prepare(t)
			r.Server.Handle("REGISTER", peer.Answer(503, "Retry-After: 600"))
			r.Server.Handle("MESSAGE", peer.Answer(200))
			r.launch(standardT1)
			labtest.Pass(time.Minute)
			r.Server.Handle("REGISTER", peer.Registrar)
			r.Do(command)
			labtest.Pass(100 * time.Millisecond)
			labtest.Equal(t, "the requests of "+command, r.count("MESSAGE")+r.count("INVITE"), 1)
		})
	}
}

func TestWaitingEmergencyCallOutlastsAShortPowerCut(t *testing.T) {
	for off, wantCall := range map[time.Duration]bool{0: true, 5 * time.Minute: true, time.Hour: false} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t)
			r.LoseUplink()
			r.Do("call emergency")
			labtest.Pass(20 * time.Minute) // the time that it has waited does not count
			r.gateway.kill()
			labtest.Pass(off)
			r.gateway.start()
			if r.RegainUplink(); !wantCall {
				r.AwaitNotice("off for too long")
				r.showsDelivery(t, status.EmergencyFailed)
				return
			}
			r.showsDelivery(t, status.EmergencyNotSent)
			r.HasHeaders(r.Called().Accept().Invite, emergencyPriority)
			r.showsDelivery(t, status.EmergencyDelivered)
		})
	}
}

func TestOthersDoNotEndAnEmergencyCallThatIsYetToArrive(t *testing.T) {
	for name, meanwhile := range map[string]func(*rig){
		"the end of another's emergency": func(r *rig) {
			r.Tell("mcptt-calling-user-id="+dave, "mcptt-calling-group-id="+police, "emergency-ind=false")
		},
		"the end of the alert": func(r *rig) {
			r.Tell("mcptt-calling-user-id="+carol, "mcptt-calling-group-id="+fire, "alert-ind=false", "originated-by="+labtest.MCPTTID)
		},
		"an emergency in a group that ranks higher": func(r *rig) {
			r.Server.Expect(486, r.Invitation(fire, "emergency-ind=true").Ring().Invite)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, hostedtest.TwoGroups, "ptt.calls = 1")
				r.Server.Handle("MESSAGE", peer.Answer(200))
				r.Tell("mcptt-calling-user-id="+dave, "mcptt-calling-group-id="+police, "emergency-ind=true")
				r.Do("call alert")
				r.Do("call emergency " + police)
				for range 2 { // between two attempts, and during one
					c := r.Called()
					r.HasHeaders(c.Invite, emergencyPriority)
					c.Refuse(c.Invite, 500)
				}
				if !strings.Contains(name, "higher") {
					meanwhile(r)
				}
				c := r.Called()
				meanwhile(r)
				c.Refuse(c.Invite, 500)
				r.showsDelivery(t, status.EmergencyNotSent)
				r.Called().Accept().InvitesGroup("prearranged", police, "emergency-ind=true", "alert-ind=false")
				r.showsDelivery(t, status.EmergencyDelivered)
			})
		})
	}
}

func TestCancelledEmergencyIsNotLeftAtTheServer(t *testing.T) {
	for name, script := range map[string]func(*testing.T, *rig){
		"its upgrade is under way": func(_ *testing.T, r *rig) {
			c := r.Originate()
			r.Do("call emergency")
			upgrade := c.Next("INVITE")
			r.Do("call cancel")
			c.OK(upgrade, c.SDP())
			cancel := c.Next("INVITE")
			r.HasInfo(cancel, hostedtest.GroupParams("prearranged", fire, "emergency-ind=false")...)
			c.OK(cancel, c.SDP())
		},
		"its upgrade waits for the call": func(t *testing.T, r *rig) {
			t.Helper()
			r.Do("call group")
			c := r.Called()
			r.Do("call emergency")
			r.Do("call cancel")
			c.Accept()
			labtest.Equal(t, "the INVITEs", r.count("INVITE"), 1)
		},
		"its call is to be made again": func(_ *testing.T, r *rig) {
			r.Do("call emergency")
			c := r.Called()
			r.Do("call cancel")
			c.Refuse(c.Invite, 403, notAffiliated)
			again := c.Next("INVITE")
			r.HasInfo(again, hostedtest.GroupParams("prearranged", fire)...)
			c.OK(again, c.SDP())
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t)
				script(t, r)
				labtest.Equal(t, "the group", r.Status().Groups[0].Priority, "normal")
				r.lampsShow(t, "afterwards", ptt.Activity{})
			})
		})
	}
}

func TestCallThatIsMadeAgainTakesTheEmergencyWithIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call group")
		c := r.Called()
		r.Do("call emergency")
		c.Refuse(c.Invite, 403, notAffiliated)
		again := c.Next("INVITE")
		r.HasHeaders(again, emergencyPriority)
		c.OK(again, c.SDP())
		r.showsDelivery(t, status.EmergencyDelivered)
		labtest.Equal(t, "the INVITEs", r.count("INVITE"), 2)
	})
}

func TestUpgradeThatKeepsFailingIsPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, standardT1)
		r.Originate()
		r.Server.Handle("INVITE", peer.Answer(500))
		r.Do("call emergency")
		labtest.Pass(time.Minute)
		labtest.Equal(t, "the INVITEs: the call's, and then after 0, 1 and 3 s and every 4 s", r.count("INVITE"), 18)
		r.showsDelivery(t, status.EmergencyNotSent)
	})
}

func TestPrivateEmergencyIsRepeatedUnlessItRings(t *testing.T) {
	for code, cancels := range map[int]int{100: 1, 180: 0} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, standardT1)
			r.Do("call private carol emergency")
			r.Server.Send(r.Server.Reply(code, r.Called().Invite))
			labtest.Pass(40 * time.Second)
			labtest.Equal(t, "the CANCELs", r.count("CANCEL"), cancels)
			r.showsDelivery(t, status.EmergencyNotSent)
		})
	}
}

func TestAnothersConnectDoesNotDeliverTheEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		r.network.Lose(func(p siptest.Packet) bool { return strings.HasPrefix(p.Payload, "REFER") })
		r.Do("call emergency")
		s.Control(floor.Accepted, floor.Connect, hostedtest.SessionNamed(floor.SessionPrearranged, "x"), floor.GroupIdentity(fire), floor.InvitingUser(carol))
		labtest.Pass(13 * time.Second)
		r.showsDelivery(t, status.EmergencyNotSent)
		upgrade := s.Next("INVITE")
		r.HasHeaders(upgrade, emergencyPriority)
		s.OK(upgrade, s.SDP())
		r.showsDelivery(t, status.EmergencyDelivered)
	})
}

func TestEmergencyThatFailsAfterItsReferIsRepeated(t *testing.T) {
	for _, byNotify := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, hostedtest.PreEstablished)
			s, id := r.AcceptPreEstablished(), hostedtest.SessionNamed(floor.SessionPrearranged, "x")
			r.Do("call emergency")
			refer, _ := s.Referred()
			accepted := r.Server.Reply(200, refer)
			r.Server.Send(accepted)
			r.showsDelivery(t, status.EmergencyNotSent)
			labtest.Equal(t, "the group", r.Status().Groups[0].Priority, "normal")
			if byNotify {
				r.Server.Ask(200, r.Server.Callee(refer, accepted).Request("NOTIFY").Plus("Event: refer", "Subscription-State: terminated").
					WithBody(peer.Body{Type: "message/sipfrag", Text: "SIP/2.0 404 Not Found\r\n" + userUnknown + "\r\n"}))
			} else {
				s.Control(floor.Accepted, floor.Disconnect, id, floor.WarningText("141 user unknown"))
			}
			s.OK(s.Next("INVITE"), s.SDP()) // which asks whether the server still has the session
			labtest.Equal(t, "the REGISTERs", r.count("REGISTER"), 2)

			r.HasHeaders(r.Called().Accept().Invite, emergencyPriority)
			r.showsDelivery(t, status.EmergencyDelivered)
			labtest.Equal(t, "the group at last", r.Status().Groups[0].Priority, "emergency")
		})
	}
}

func TestEmergencyOfAnotherIsShownThoughItsCallIsNotTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, "ptt.calls = 1")
		r.Incoming(fire, "emergency-ind=true")
		r.Server.Expect(486, r.Invitation(police, "emergency-ind=true").Ring().Invite)
		labtest.Equal(t, "the other group", r.Status().Groups[1].Priority, "emergency")
	})
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		const adhoc = "mcptt-calling-group-id=sip:adhoc@mcx.example.org"
		r.Tell("mcptt-calling-user-id="+dave, adhoc, "adhoc-emergency-ind=true")
		labtest.Equal(t, "who is in an emergency", r.Status().Alerts[0].User, dave)
		r.lampsShow(t, "during it", ptt.Activity{Emergency: true})
		labtest.Contains(t, "the log", r.gateway.log.String(), `level=WARN msg="EMERGENCY of `+dave)
		r.Tell("mcptt-calling-user-id="+carol, adhoc, "adhoc-emergency-ind=false")
		r.lampsShow(t, "after it", ptt.Activity{})
	})
}

func TestAlertThatMayNotHaveArrivedIsNotShownAsDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call alert")
		r.Alerted(fire, "true")
		r.Do("call cancel")
		r.Server.Send(r.Server.Reply(403, r.Alerted(fire, "false")))
		r.AwaitNotice("is not cancelled")
		r.showsDelivery(t, "")
	})
}

func TestCommandThatIsRefusedLeavesTheDeliveryAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Do("call emergency")
		r.Called().Accept().HangUp()
		r.Fails("call private "+fire+" emergency", 1, "is a group")
		r.showsDelivery(t, status.EmergencyDelivered)
	})
}

func TestUpgradeThatFindsTheClientUnaffiliatedIsRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Originate()
		r.AwaitAffiliation()
		r.Do("call emergency")
		c.Refuse(c.Next("INVITE"), 403, notAffiliated)
		r.AwaitHealth(health.Client, health.Fault, "not_affiliated")
		r.AwaitAffiliation()
		c.OK(c.Next("INVITE"), c.SDP())
		r.showsDelivery(t, status.EmergencyDelivered)
		r.AwaitReady()
	})
}

func TestPrivateEmergencyThatIsNeverConnectedIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.PreEstablished)
		s := r.AcceptPreEstablished()
		r.Do("call private carol emergency")
		refer, _ := s.Referred()
		r.Server.Send(r.Server.Reply(200, refer))
		labtest.Pass(3 * time.Minute)
		r.HasHeaders(r.Called().Invite, emergencyPriority)
	})
}

func TestConditionThatEndsUnseenDoesNotStay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, hostedtest.TwoGroups, "ptt.calls = 1")
		r.Incoming(fire, "emergency-ind=true")
		r.Server.Expect(486, r.Invitation(police, "imminentperil-ind=true").Ring().Invite)
		labtest.Equal(t, "the group whose call is missed", r.AwaitNotice("An imminent peril is declared").Groups[1].Priority, "normal")
	})
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		const group = "mcptt-calling-group-id=" + hostedtest.Incident
		r.Tell("mcptt-calling-user-id="+carol, group, "adhoc-emergency-ind=true")
		c := r.FromCarol("adhoc", group, "adhoc-emergency-ind=true").Ring()
		c.Answered()
		c.Reinvite(group, "adhoc-emergency-ind=false")
		r.lampsShow(t, "after its end in the call", ptt.Activity{})
	})
}
