package gateway_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestEmergencyIsRecognisedInEachForm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for name, c := range map[string]struct {
			shape     func(*relaytest.Call)
			emergency bool
		}{
			"emergency-ind":     {func(c *relaytest.Call) { c.Indicating(relaytest.Indication("emergency-ind", true)) }, true},
			"alert-ind":         {func(c *relaytest.Call) { c.Indicating(relaytest.Indication("alert-ind", true)) }, true},
			"imminentperil-ind": {func(c *relaytest.Call) { c.Indicating(relaytest.Indication("imminentperil-ind", true)) }, true},
			"with no wrapper":   {func(c *relaytest.Call) { c.Indicating("<emergency-ind> true </emergency-ind>") }, true},
			"Resource-Priority": {func(c *relaytest.Call) { c.Invite = c.Invite.Plus("Resource-Priority: mcpttp.15") }, true},
			"urn:service:sos":   {func(c *relaytest.Call) { c.Invite = c.Invite.WithURI("urn:service:sos.fire") }, true},
			"false":             {func(c *relaytest.Call) { c.Indicating(relaytest.Indication("emergency-ind", false)) }, false},
		} {
			r.Step(name, func(t *relaytest.T) {
				call := r.Outgoing(r.Alice)
				c.shape(call)
				call.Connect()
				if calls := r.Status().Calls; len(calls) != 1 || calls[0].Emergency != c.emergency {
					t.Errorf("the calls are %+v, want one with emergency: %t", calls, c.emergency)
				}
				call.HangUp(call.Caller)
			})
		}
	})
}

func TestEmergencyPassesAClientsRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "limits.requests_per_second = 1")
		r.flood(r.Alice)
		relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Info(relaytest.Indication("alert-ind", true))))
	})
}

func TestEmergencyCallThatIsRefusedEndsNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, "limits.calls = 1")
		normal := r.Outgoing(r.Alice).Connect()

		unusable := peer.Multipart(peer.Body{Type: peer.SDPType, Text: "no SDP"}, relaytest.Info(relaytest.Indication("emergency-ind", true)))
		r.Refused(r.Alice, 488, r.Outgoing(r.Alice).Invite.WithBody(unusable))
		if calls := r.Status().Calls; len(calls) != 1 {
			t.Fatalf("the calls are %+v, want the normal one still", calls)
		}
		normal.Talk()
	})
}

func TestEmergencyOutlastsARefusedAttemptToEndIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice)
		c.Invite = c.Invite.Plus("Resource-Priority: mcpttp.15")
		c.Connect()

		for _, answer := range []int{403, 200} {
			offer := c.Pass(c.Caller, c.Caller.Dialog.Request("UPDATE").WithBody(relaytest.Info(relaytest.Indication("emergency-ind", false))))
			r.Core.Pass(r.Alice, r.Core.Reply(answer, offer))
			labtest.Equal(t, "whether it is an emergency", r.Status().Calls[0].Emergency, answer == 403)
		}
	})
}

func TestEmergencyCallTakesThePortsOfTheCallThatIsSilentLongest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `media.ports = "20000-20007"`)
		busy, idle := r.Outgoing(r.Alice).Connect(), r.Outgoing(r.bob()).Connect()
		time.Sleep(time.Minute)
		busy.Talk()

		emergency := r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Connect()
		idle.ExpectByes(idle.Caller, idle.Callee)
		emergency.TalkInKernel()
		busy.TalkInKernel()
	})
}

func TestAFailedEmergencyCallShowsInEachForm(t *testing.T) {
	each(t, map[string]func(*relaytest.Call) peer.Message{
		"imminentperil-ind": func(c *relaytest.Call) peer.Message {
			return c.Indicating(relaytest.Indication("imminentperil-ind", true)).Invite
		},
		"Resource-Priority": func(c *relaytest.Call) peer.Message { return c.Invite.Plus("Resource-Priority: mcpttp.15") },
		"urn:service:sos":   func(c *relaytest.Call) peer.Message { return c.Invite.WithURI("urn:service:sos") },
	}, func(t *relaytest.T, invite func(*relaytest.Call) peer.Message) {
		r := start(t)
		r.setCarrier(false)
		r.Alice.Ask(503, invite(r.Outgoing(r.Alice)))
		if shown := r.Status().Emergencies; len(shown) != 1 || shown[0].Delivery != status.EmergencyFailed {
			t.Errorf("the emergencies are %+v, want one that has failed", shown)
		}
	})
}

func TestOneClientsAlertsPushNoOthersOutOfStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		alert := func(client *peer.Agent, more string) {
			body := relaytest.Info(relaytest.Indication("alert-ind", true) + more)
			relaytest.Exchange(client, r.Core, client.Request("MESSAGE", labtest.PSI).WithBody(body))
		}
		alert(r.bob(), "")
		for i := range 40 {
			time.Sleep(time.Second)
			alert(r.Alice, fmt.Sprintf(`<originated-by type="Normal"><mcpttURI>sip:%d@example.org</mcpttURI></originated-by>`, i))
		}
		labtest.Equal(t, "the number of emergencies", len(r.Status().Emergencies), 2)
	})
}
