package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// The server checks that a client's gateway is authorised (TS 24.379 7.3.2 step
// 2c, 7.3.3 step 3c), so clients wait until it is.

func TestClientsAreHeldUntilTheGatewayIsAuthorised(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("PUBLISH", nil)
	r.gateway = r.Start()
	own := r.Core.AwaitRequest("PUBLISH")

	r.Later(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI))
	r.Later(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
	r.Later(r.Alice, r.Outgoing(r.Alice).Invite)
	device := r.client("alice", relaytest.UnlistedLAN)
	r.Refused(device, 403, device.Request("REGISTER", relaytest.DomainURI))
	report := r.gateway.Status()
	labtest.Equal(t, "in service", report.InService, false)
	labtest.Equal(t, "the number held", report.Counters.Held, 3)

	r.Core.Send(r.Core.Reply(200, own).Plus("SIP-ETag: 1", "Expires: 3600"))
	r.gateway.AwaitService()
	r.Register(r.Alice)
}

func TestCallsEmergenciesAndDeregistrationsAreNeverHeld(t *testing.T) {
	r := prepare(t)
	r.Core.Handle("PUBLISH", peer.Answer(200, "SIP-ETag: 1", "Expires: 4"))
	r.serve()
	r.Register(r.Alice)
	c := r.Outgoing(r.Alice).Connect()

	r.Core.Handle("PUBLISH", peer.Answer(403))
	r.AwaitFault("authorisation_refused")
	bob := r.bob()
	r.Later(bob, bob.Request("REGISTER", relaytest.DomainURI))
	r.Later(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))

	c.Talk()
	c.Reinvite(c.Caller)
	c.HangUp(c.Caller)

	emergency := r.Outgoing(r.Alice)
	emergency.Invite = emergency.Invite.WithBody(peer.Multipart(emergency.Caller.Media.SDP(), relaytest.Info(relaytest.Indication("emergency-ind", true))))
	emergency.Connect().Talk()
	relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).WithBody(relaytest.Info(relaytest.Indication("alert-ind", true))))

	r.Register(r.Alice)
	for _, client := range []*peer.Agent{r.Alice, bob} {
		r.Granted(client, client.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 0"))
	}
}
