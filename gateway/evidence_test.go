package gateway_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
	"mcpttgw/internal/testbed/siptest"
)

const aliceID = relaytest.AliceID

func refusedWith(method string, code int, lines ...string) func(*rig, string) {
	return func(r *rig, _ string) {
		r.Core.Handle(method, peer.Answer(code, lines...))
		r.Alice.Ask(code, r.Alice.Request(method, labtest.PSI))
	}
}

func notified(state string, contacts ...string) func(*rig, string) {
	return func(r *rig, contact string) {
		var filled []string
		for _, c := range contacts {
			filled = append(filled, strings.ReplaceAll(c, "CONTACT", contact))
		}
		r.Subscribe(r.Alice, "reg").Notify(relaytest.RegInfo(aliceID, state, filled...))
	}
}

func TestAnySignThatABindingIsGoneSendsTheNextRefreshThrough(t *testing.T) {
	type sign struct {
		give                func(r *rig, contact string)
		relayed, registered bool
	}
	each(t, map[string]sign{
		"a NOTIFY that all is well":     {notified("active", "active registered CONTACT"), false, true},
		"the end of another's binding":  {notified("active", "active registered CONTACT", "terminated expired sip:x@192.0.2.1"), false, true},
		"the registration is ended":     {notified("terminated", "terminated deactivated CONTACT"), true, false},
		"it is ended, with no contacts": {notified("terminated"), true, false},
		"the contact is ended":          {notified("active", "terminated rejected CONTACT"), true, false},
		"the contact is shortened":      {notified("active", "active shortened CONTACT"), true, true},
		"the contact is not listed":     {notified("active", "active registered sip:x@192.0.2.1"), true, true},
		"the subscription is ended": {func(r *rig, _ string) {
			notify := r.Subscribe(r.Alice, "reg").Notification(peer.Body{}).With("Subscription-State: terminated;reason=deactivated")
			relaytest.Exchange(r.Core, r.Alice, notify)
		}, true, true},
		"a NOTIFY cannot be read": {func(r *rig, _ string) {
			r.Subscribe(r.Alice, "reg").Notify(peer.Body{Type: "application/reginfo+xml", Text: "<reginfo"})
		}, true, true},
		"an INVITE gets 504":   {refusedWith("INVITE", 504), true, false},
		"a MESSAGE gets 403":   {refusedWith("MESSAGE", 403), true, true},
		"a PUBLISH gets 141":   {refusedWith("PUBLISH", 404, `Warning: 399 core "141 user unknown to the participating function"`), true, true},
		"a SUBSCRIBE gets 481": {refusedWith("SUBSCRIBE", 481), true, true},
		"a MESSAGE gets no answer": {func(r *rig, _ string) {
			sent := r.Alice.Request("MESSAGE", labtest.PSI)
			r.Alice.Send(sent)
			time.Sleep(32 * time.Second)
			r.Alice.Expect(408, sent)
		}, true, true},
		"another client gets 504": {func(r *rig, _ string) {
			bob := r.bob()
			r.Core.Handle("INVITE", peer.Answer(504))
			bob.Ask(504, bob.Request("INVITE", labtest.PSI))
		}, true, true},
		"a query lists nothing": {func(r *rig, _ string) {
			r.Granted(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI).Without("Contact"))
		}, true, true},
	}, func(t *relaytest.T, c sign) {
		r := start(t)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 600000")
		c.give(r, peer.URI(r.Granted(r.Alice, register).Header("Contact")))
		labtest.Equal(t, "registered after the sign", relaytest.ClientIn(r.Status(), "alice").Registered, c.registered)
		for _, want := range []bool{c.relayed, false} {
			register = r.Alice.Again(register)
			r.Alice.Ask(200, register)
			labtest.Equal(t, "whether the refresh is relayed", len(r.Core.Received(register.SameAs)) > 0, want)
		}
		labtest.Equal(t, "registered after the refresh", relaytest.ClientIn(r.Status(), "alice").Registered, true)
	})
}

func TestASignThatOvertakesTheGrantStillCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("REGISTER", nil)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		got := r.Alice.Pass(r.Core, register)
		refusedWith("MESSAGE", 403)(r, "")
		r.Core.Pass(r.Alice, peer.Registrar(got))
		r.Alice.Pass(r.Core, r.Alice.Again(register))
	})
}

func TestAClientWhoseRefreshIsRefusedDoesNotShowAsRegistered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Register(r.Alice)
		r.Core.Handle("REGISTER", peer.Answer(403))
		r.Alice.Ask(403, r.Alice.Request("REGISTER", relaytest.DomainURI))
		labtest.Equal(t, "registered", relaytest.ClientIn(r.Status(), "alice").Registered, false)
	})
}

func TestWithNoCarrierClientsAreToldAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		r.Granted(r.Alice, register)
		c := r.Outgoing(r.Alice).Connect()
		c.Signal(c.Callee, floor.Taken, floor.GrantedParty("sip:carol@mcx.example.org"))
		c.AwaitFloor(status.FloorTaken, "sip:carol@mcx.example.org")

		r.setCarrier(false)
		began := time.Now()
		c.AwaitFloor("", "")
		for _, request := range []peer.Message{
			r.Alice.Again(register), r.Outgoing(r.Alice).Invite, r.Alice.Request("MESSAGE", labtest.PSI),
			r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Invite,
			c.Caller.Dialog.Request("INVITE").WithBody(c.Caller.Media.SDP()),
		} {
			r.Later(r.Alice, request)
		}
		labtest.Equal(t, "the time that the answers have taken", time.Since(began), 0)

		r.setCarrier(true)
		c.Talk()
		c.HangUp(c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestASilentCoreCostsAClientTwoSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Register(r.Alice)
		r.network.Lose(func(p siptest.Packet) bool { return p.To.Addr() == lab.CoreAddr })
		time.Sleep(30 * time.Second)
		began, emergency := time.Now(), r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true))
		r.Alice.Send(emergency.Invite)
		labtest.Equal(t, "whether there is a Retry-After", r.Alice.Ask(503, r.Outgoing(r.Alice).Invite).Header("Retry-After") != "", true)
		labtest.Equal(t, "the wait", time.Since(began), 2*time.Second)

		time.Sleep(14 * time.Second) // so the emergency's own next repeat is 15 s away
		r.network.Lose(nil)
		r.Core.AwaitInCall("INVITE", emergency.Invite)
		if took := time.Since(began); took > 21*time.Second {
			t.Errorf("the emergency has come after %v", took)
		}
	})
}

func TestAByeThatIsLostInAnOutageIsSentAfterIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()
		r.network.Lose(func(p siptest.Packet) bool { return p.To.Addr() == lab.CoreAddr })
		r.Alice.Send(c.Caller.Dialog.Request("BYE"))
		time.Sleep(2 * time.Minute)
		r.network.Lose(nil)
		r.Core.AwaitInCall("BYE", c.Invite)
	})
}

func TestATalkerShowsOnlyWhileVoiceFlows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()
		for talker, end := range map[string]*relaytest.End{"alice": c.Caller, "sip:carol@mcx.example.org": c.Callee} {
			if end == c.Caller {
				c.Signal(c.Callee, floor.Granted)
			} else {
				c.Signal(c.Callee, floor.Taken, floor.GrantedParty(talker))
			}
			for range 60 {
				c.Voice(end)
				time.Sleep(time.Second)
			}
			labtest.Equal(t, "the talker after a minute", r.Status().Calls[0].Talker, talker)
			time.Sleep(16 * time.Second)
			labtest.Equal(t, "the talker once it is silent", r.Status().Calls[0].Talker, "")
		}
	})
}

func levelOf(r *rig, part health.Part) health.Level {
	for _, s := range r.Status().Health {
		if s.Part == part {
			return s.Level
		}
	}
	return ""
}

func TestCallsThatFailInTheNetworkShowInHealth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		bob := r.bob()
		fail := func(client *peer.Agent, code int, want health.Level) {
			t.Helper()
			r.Core.Handle("INVITE", peer.Answer(code))
			client.Ask(code, client.Request("INVITE", labtest.PSI))
			labtest.Equal(t, "the level of calls", levelOf(r, health.Calls), want)
			labtest.Equal(t, "in service", r.Status().InService, want != health.Fault)
		}
		fail(r.Alice, 404, "")
		fail(r.Alice, 500, health.Warning)
		fail(r.Alice, 503, health.Fault)
		time.Sleep(5 * time.Minute)
		fail(r.Alice, 403, health.Warning)
		fail(bob, 486, health.OK)

		// One client's failures say little while another's calls get through.
		fail(r.Alice, 500, health.Warning)
		fail(r.Alice, 500, health.Warning)
		fail(bob, 502, health.Fault)
	})
}

func TestEmergenciesOfClientsShowInStatusAndEvents(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		contact := r.Register(r.Alice)
		shows := func(want ...status.Emergency) {
			t.Helper()
			got := r.Status().Emergencies
			labtest.Equal(t, "the number of emergencies", len(got), len(want))
			for i := range min(len(got), len(want)) {
				labtest.Equal(t, "the emergency", got[i], want[i])
			}
		}
		alert := func(raised bool, more string) peer.Body {
			return relaytest.Info(more + relaytest.Indication("alert-ind", raised))
		}
		own := status.Emergency{Client: "alice", Peer: labtest.PSI, Alert: true, Delivery: status.EmergencyFailed}

		r.setCarrier(false)
		r.Alice.Ask(503, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(alert(true, "")))
		shows(own)
		r.setCarrier(true)
		relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(alert(true, "")))
		own.Delivery = status.EmergencyDelivered
		shows(own)

		const carol = "sip:carol@mcx.example.org"
		fromCarol := `<mcptt-calling-user-id type="Normal"><mcpttURI>` + carol + `</mcpttURI></mcptt-calling-user-id>`
		relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact).WithBody(alert(true, fromCarol)))
		carols := status.Emergency{Client: "alice", User: carol, Peer: carol, Alert: true}
		shows(own, carols)
		relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(alert(false, "")))
		shows(carols)
		relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact).WithBody(alert(false, fromCarol)))
		shows()

		call := func() *relaytest.Call {
			return r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true))
		}
		call().Ring().Fail(500)
		shows(status.Emergency{Client: "alice", Peer: labtest.PSI, Delivery: status.EmergencyFailed})
		call().Connect()
		shows()
		labtest.Contains(t, "the log", r.log(), "EMERGENCY has not been delivered", "EMERGENCY ALERT passes", carol, "in an EMERGENCY call")
	})
}

func TestRequestsOnTheirWayAreAnsweredWhenTheCarrierGoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("REGISTER", nil)
		silent, trying := r.Outgoing(r.Alice).Ring(), r.Outgoing(r.Alice).Ring()
		r.Core.Send(r.Core.Reply(100, trying.Offered))
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		r.Alice.Pass(r.Core, register)

		began := time.Now()
		r.setCarrier(false)
		for _, request := range []peer.Message{silent.Invite, trying.Invite, register} {
			labtest.Equal(t, "whether there is a Retry-After", r.Alice.Expect(503, request).Header("Retry-After") != "", true)
		}
		labtest.Equal(t, "the wait", time.Since(began), 0)
		r.ExpectNothingLeft()
		r.setCarrier(true)
		trying.TakeCancel()
	})
}

func TestAGrantThatListsOnlyOtherContactsIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("REGISTER", peer.Answer(200, "Contact: <sip:alice@203.0.113.9>;expires=3000"))
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		r.Granted(r.Alice, register)
		r.Granted(r.Alice, r.Alice.Again(register))
	})
}

func TestOnlyTheNetworksFailuresTakeTheGatewayOutOfService(t *testing.T) {
	type outcome struct {
		play   func(*relaytest.Call)
		counts bool
	}
	fails := func(code int) func(*relaytest.Call) { return func(c *relaytest.Call) { c.Ring().Fail(code) } }
	cancels := func(code int, after time.Duration) func(*relaytest.Call) {
		return func(c *relaytest.Call) {
			c.Ring().Core.Send(c.Core.Reply(code, c.Offered))
			time.Sleep(after)
			c.Cancel()
		}
	}
	each(t, map[string]outcome{
		"408":                          {fails(408), true},
		"504":                          {fails(504), true},
		"100, and the caller gives up": {cancels(100, 20*time.Second), true},
		"100, and a change of mind":    {cancels(100, time.Second), false},
		"nobody picks up":              {cancels(180, 20*time.Second), false},
		"408 after ringing": {func(c *relaytest.Call) {
			c.Ring().Respond(c.Reply(180))
			c.Fail(408)
		}, false},
		"408 with the server's warning": {func(c *relaytest.Call) {
			c.Ring().Pass(c.Callee, c.Core.Reply(408, c.Offered).Plus(`Warning: 399 core "111 group call proceeded without all required group members"`))
		}, false},
		"503 to a pre-established session": {func(c *relaytest.Call) {
			sdp := c.Caller.Media.SDP()
			sdp.Text += "a=candidate:1 1 UDP 2130706431 192.168.77.10 4002 typ host\r\n"
			c.Invite = c.Invite.WithBody(sdp)
			c.Ring().Fail(503)
		}, false},
	}, func(t *relaytest.T, o outcome) {
		r := start(t)
		for range 2 {
			o.play(r.Outgoing(r.Alice))
		}
		labtest.Equal(t, "in service", r.Status().InService, !o.counts)
		labtest.Equal(t, "whether calls have a level", levelOf(r, health.Calls) != "", o.counts)
	})
}

func TestAlertsThatFailInTheNetworkShowInHealth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		alert := func(code int) {
			r.Core.Handle("MESSAGE", peer.Answer(code))
			r.Alice.Ask(code, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Info(relaytest.Indication("alert-ind", true))))
		}
		alert(500)
		alert(500)
		labtest.Equal(t, "in_service after two alerts", r.Status().InService, false)
		alert(200)
		labtest.Equal(t, "in_service after one has got through", r.Status().InService, true)
		r.Outgoing(r.Alice).Ring().Fail(500)
		r.Outgoing(r.Alice).Ring().Fail(500)
		alert(200)
		labtest.Equal(t, "in_service while only alerts get through", r.Status().InService, false)
	})
}

func TestALesserCallNeitherMakesNorEndsAFailedEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		withPriority := func() *relaytest.Call {
			c := r.Outgoing(r.Alice)
			c.Invite = c.Invite.Plus("Resource-Priority: mcpttp.4")
			return c
		}
		withPriority().Ring().Fail(486)
		labtest.Equal(t, "the emergencies after an ordinary call", len(r.Status().Emergencies), 0)
		r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Ring().Fail(403)
		for _, c := range []*relaytest.Call{withPriority(), r.Outgoing(r.Alice).Indicating(relaytest.Indication("imminentperil-ind", true))} {
			c.Connect().HangUp(c.Caller)
			labtest.Equal(t, "the emergencies after a lesser call", len(r.Status().Emergencies), 1)
		}
	})
}

func TestAnEmergencyOutlastsOnlyAShortLossOfCarrier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `sip.t1 = "500ms"`)
		emergency := relaytest.Indication("emergency-ind", true)
		c := r.Outgoing(r.Alice).Indicating(emergency).Ring()
		r.Core.Send(r.Core.Reply(100, c.Offered))
		r.setCarrier(false)
		time.Sleep(time.Second)
		r.setCarrier(true)
		r.Core.Send(c.Reply(200))
		r.Alice.Expect(200, c.Invite)

		c = r.Outgoing(r.Alice).Connect()
		r.Core.Handle("REGISTER", nil)
		upgrade := c.Caller.Dialog.Request("INVITE").WithBody(peer.Multipart(c.Caller.Media.SDP(), relaytest.Info(emergency)))
		r.Core.Send(r.Core.Reply(100, c.Pass(c.Caller, upgrade)))
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		r.Core.Send(r.Core.Reply(100, r.Alice.Pass(r.Core, register)))
		began := time.Now()
		r.setCarrier(false)
		r.Alice.Expect(503, register)
		labtest.Equal(t, "the REGISTER's wait", time.Since(began), 0)
		labtest.Pass(2 * time.Second)
		labtest.Equal(t, "the emergencies that have failed", len(r.Status().Emergencies), 1)
		r.Alice.Expect(503, upgrade)
	})
}

func TestAGrantForAContactThatCannotBeRecognisedIsPassedOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("REGISTER", peer.Answer(200, "Contact: <sip:a7f3@sbc.example.org>;expires=4"))
		labtest.Equal(t, "the Expires", r.Alice.Ask(200, r.Alice.Request("REGISTER", relaytest.DomainURI)).Header("Expires"), "4")
		labtest.Pass(5 * time.Second)
		labtest.Equal(t, "registered", r.Status().Clients[0].Registered, false)
	})
}
