package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/relaytest"
)

func TestEmergencyCallTakesThePlaceOfTheIdlestNormalOne(t *testing.T) {
	for limit, refusal := range map[string]int{"calls": 503, "calls_per_client": 486} {
		t.Run(limit, func(t *testing.T) {
			r := start(t, "limits."+limit+" = 2")
			busy, idle := r.Outgoing(r.Alice).Connect(), r.Outgoing(r.Alice).Connect()
			busy.Talk()

			first := r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Connect()
			idle.ExpectByes(idle.Callee, idle.Caller)
			first.Talk()
			busy.Talk()

			second := r.Incoming(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Connect()
			busy.ExpectByes(busy.Callee, busy.Caller)

			// One emergency never ends another.
			r.Refused(r.Alice, refusal, r.Outgoing(r.Alice).Indicating(relaytest.Indication("emergency-ind", true)).Invite, limit)
			first.Talk()
			second.Talk()
		})
	}
}
