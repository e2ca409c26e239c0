package e2e_test

import (
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestEachContactOfARegisterIsMappedThereAndBack(t *testing.T) {
	r := start(t, `lan.expires = "1h"`)
	second := peer.NewAgent(t, r.alice.Host, onPort(r.alice.Addr, 5062), aliceID, peer.GatewayLAN)
	const elsewhere = "<sip:alice@203.0.113.9>;expires=50"
	r.core.Handle("REGISTER", func(m peer.Message) peer.Message { return peer.Registrar(m).Plus("Contact: " + elsewhere) })

	own := []string{
		"<sip:alice@192.168.77.10:5060;line=1>;q=0.9;expires=600",
		"<sip:alice@192.168.77.10:5062>;+g.3gpp.mcptt;expires=300",
		"<sip:data@192.168.77.10:5060>;expires=100",
	}
	sent := r.alice.Request("REGISTER", domainURI).With("Contact: "+own[0]+" , "+own[1], "m: "+own[2])
	ok := r.alice.Ask(200, sent)
	equalLists(t, "the contacts in the 200", ok.List("Contact"), append(own, elsewhere)...)

	relayed := r.core.Await("the REGISTER", sent.SameAs)
	lacks(t, "the REGISTER", relayed.String(), lanSubnet)
	mapped := relayed.List("Contact")
	if len(mapped) != len(own) {
		t.Fatalf("the core got the contacts %q, want %d", mapped, len(own))
	}
	for i, device := range []*peer.Agent{r.alice, second, r.alice} {
		equalLists(t, "the contact's parameters", peer.Params(mapped[i]), peer.Params(own[i])...)
		got, _ := exchange(r.core, device, r.core.Request("MESSAGE", peer.URI(mapped[i])))
		equal(t, "the target on the LAN", got.URI(), peer.URI(own[i]))
	}
}

func TestContactStaysTheSameAcrossRefreshesAndCalls(t *testing.T) {
	r := start(t)
	contact := r.register(r.alice)
	equal(t, "the contact of a refresh", r.register(r.alice), contact)
	equal(t, "the contact of a call", peer.URI(r.outgoing(r.alice).ring().offered.Header("Contact")), contact)
}

func TestSameContactOnTwoDevicesIsKeptApart(t *testing.T) {
	r := start(t)
	bob := r.bob()
	r.alice.Contact, bob.Contact = "<sip:user@192.0.2.1>", "<sip:user@192.0.2.1>"
	toAlice, toBob := r.register(r.alice), r.register(bob)

	// The Contact gives only the port: the host is the one that was admitted.
	exchange(r.core, r.alice, r.core.Request("MESSAGE", toAlice))
	exchange(r.core, bob, r.core.Request("MESSAGE", toBob))
}

func TestRegistrationEnds(t *testing.T) {
	r := start(t)
	register := func() peer.Message { return r.alice.Request("REGISTER", domainURI) }
	for name, ending := range map[string]peer.Message{
		"by Expires":             register().Plus("Expires: 0"),
		"by a contact's expires": register().With("Contact: " + r.alice.Contact + ";expires=0"),
		"by a wildcard":          register().With("Contact: *", "Expires: 0"),
	} {
		r.step(name, func(t *currentTest) {
			r.register(r.alice)
			equal(t, "registered before", clientIn(r.gateway.Status(), "alice").Registered, true)
			r.alice.Ask(200, ending)
			equal(t, "registered after", clientIn(r.gateway.Status(), "alice").Registered, false)
		})
	}
	r.step("when the time that the registrar granted is up", func(*currentTest) {
		r.register(r.alice)
		r.core.Handle("REGISTER", grantFor("1"))
		r.register(r.alice)
		r.gateway.Await("alice's registration to lapse", func(report status.Report) bool {
			return !clientIn(report, "alice").Registered
		})
	})
}

func TestRefusedClientIsNotRegistered(t *testing.T) {
	r := start(t)
	r.core.Handle("REGISTER", peer.Answer(403))
	r.alice.Ask(403, r.alice.Request("REGISTER", domainURI))
	equal(t, "registered", clientIn(r.gateway.Status(), "alice").Registered, false)
}

func TestQueryLeavesARegistrationAlone(t *testing.T) {
	r := start(t)
	contact := r.register(r.alice)
	r.core.Handle("REGISTER", peer.Answer(200, "Contact: <"+contact+">;expires=3000", "Service-Route: <sip:orig@"+labtest.Domain+";lr>"))

	ok := r.alice.Ask(200, r.alice.Request("REGISTER", domainURI).Without("Contact"))
	equalLists(t, "the contacts", ok.List("Contact"), r.alice.Contact+";expires=30")
	equalLists(t, "the Service-Route", ok.List("Service-Route"), "<sip:orig@"+labtest.Domain+";lr>")
	equal(t, "registered", clientIn(r.gateway.Status(), "alice").Registered, true)
}
