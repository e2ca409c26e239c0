package e2e_test

import (
	"strconv"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The server checks that a client's gateway is authorised (TS 24.379 7.3.2 step
// 2c, 7.3.3 step 3c), so clients wait until it is.

// later sends a request that must be told to come back.
func (r *rig) later(client *peer.Agent, request peer.Message) {
	r.t.Helper()
	retryAfter := r.refused(client, 503, request).Header("Retry-After")
	if seconds, err := strconv.Atoi(retryAfter); err != nil || seconds < 1 {
		r.t.Errorf("Retry-After is %q, want some seconds", retryAfter)
	}
}

func TestClientsAreHeldUntilTheGatewayIsAuthorised(t *testing.T) {
	r := prepare(t)
	r.core.Handle("PUBLISH", nil)
	r.gateway = r.Start()
	own := r.core.AwaitRequest("PUBLISH")

	r.later(r.alice, r.alice.Request("REGISTER", domainURI))
	r.later(r.alice, authorisation(r.alice, authorisationInfo))
	r.later(r.alice, r.outgoing(r.alice).invite)
	device := r.client("alice", unlistedLAN)
	r.refused(device, 403, device.Request("REGISTER", domainURI))
	report := r.gateway.Status()
	equal(t, "in service", report.InService, false)
	equal(t, "the number held", report.Counters.Held, 3)

	r.core.Send(r.core.Reply(200, own).Plus("SIP-ETag: 1", "Expires: 3600"))
	r.gateway.AwaitService()
	r.register(r.alice)
}

func TestCallsEmergenciesAndDeregistrationsAreNeverHeld(t *testing.T) {
	r := prepare(t)
	r.core.Handle("PUBLISH", peer.Answer(200, "SIP-ETag: 1", "Expires: 4"))
	r.serve()
	r.register(r.alice)
	c := r.outgoing(r.alice).connect()

	r.core.Handle("PUBLISH", peer.Answer(403))
	r.awaitFault("authorisation_refused")
	bob := r.bob()
	r.later(bob, bob.Request("REGISTER", domainURI))
	r.later(r.alice, authorisation(r.alice, authorisationInfo))

	c.talk()
	c.reinvite(c.caller)
	c.hangUp(c.caller)

	emergency := r.outgoing(r.alice)
	emergency.invite = emergency.invite.WithBody(peer.Multipart(emergency.caller.media.SDP(), info(indication("emergency-ind", true))))
	emergency.connect().talk()
	exchange(r.alice, r.core, r.alice.Request("MESSAGE", labtest.PSI).WithBody(info(indication("alert-ind", true))))

	r.register(r.alice)
	for _, client := range []*peer.Agent{r.alice, bob} {
		r.granted(client, client.Request("REGISTER", domainURI).Plus("Expires: 0"))
	}
}
