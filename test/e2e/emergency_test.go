package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// indicating returns a call whose mcptt-info holds the given element.
func (c *call) indicating(element string) *call {
	c.invite = c.invite.WithBody(peer.Multipart(c.caller.media.SDP(), info(element)))
	return c
}

func TestEmergencyIsRecognisedInEachForm(t *testing.T) {
	r := start(t)
	for name, c := range map[string]struct {
		shape     func(*call)
		emergency bool
	}{
		"emergency-ind":     {func(c *call) { c.indicating(indication("emergency-ind", true)) }, true},
		"alert-ind":         {func(c *call) { c.indicating(indication("alert-ind", true)) }, true},
		"imminentperil-ind": {func(c *call) { c.indicating(indication("imminentperil-ind", true)) }, true},
		"with no wrapper":   {func(c *call) { c.indicating("<emergency-ind> true </emergency-ind>") }, true},
		"Resource-Priority": {func(c *call) { c.invite = c.invite.Plus("Resource-Priority: mcpttp.15") }, true},
		"urn:service:sos":   {func(c *call) { c.invite = c.invite.WithURI("urn:service:sos.fire") }, true},
		"false":             {func(c *call) { c.indicating(indication("emergency-ind", false)) }, false},
	} {
		r.step(name, func(t *currentTest) {
			call := r.outgoing(r.alice)
			c.shape(call)
			call.connect()
			if calls := r.gateway.Status().Calls; len(calls) != 1 || calls[0].Emergency != c.emergency {
				t.Errorf("the calls are %+v, want one with emergency: %t", calls, c.emergency)
			}
			call.hangUp(call.caller)
		})
	}
}

func TestEmergencyPassesAClientsRateLimit(t *testing.T) {
	r := start(t, "limits.requests_per_second = 1")
	r.flood(r.alice)
	exchange(r.alice, r.core, r.alice.Request("MESSAGE", labtest.PSI).WithBody(info(indication("alert-ind", true))))
}

func TestEmergencyCallTakesThePlaceOfTheIdlestNormalOne(t *testing.T) {
	for limit, refusal := range map[string]int{"calls": 503, "calls_per_client": 486} {
		t.Run(limit, func(t *testing.T) {
			r := start(t, "limits."+limit+" = 2")
			busy, idle := r.outgoing(r.alice).connect(), r.outgoing(r.alice).connect()
			busy.talk()

			first := r.outgoing(r.alice).indicating(indication("emergency-ind", true)).connect()
			idle.expectByes(idle.callee, idle.caller)
			first.talk()
			busy.talk()

			second := r.incoming(r.alice).indicating(indication("emergency-ind", true)).connect()
			busy.expectByes(busy.callee, busy.caller)

			// One emergency never ends another.
			r.refused(r.alice, refusal, r.outgoing(r.alice).indicating(indication("emergency-ind", true)).invite, limit)
			first.talk()
			second.talk()
		})
	}
}

func TestEmergencyCallThatIsRefusedEndsNoOther(t *testing.T) {
	r := start(t, "limits.calls = 1")
	normal := r.outgoing(r.alice).connect()

	unusable := peer.Multipart(peer.Body{Type: peer.SDPType, Text: "no SDP"}, info(indication("emergency-ind", true)))
	r.refused(r.alice, 488, r.outgoing(r.alice).invite.WithBody(unusable))
	if calls := r.gateway.Status().Calls; len(calls) != 1 {
		t.Fatalf("the calls are %+v, want the normal one still", calls)
	}
	normal.talk()
}
