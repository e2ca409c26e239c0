package gateway_test

import (
	"cmp"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestContactStaysTheSameAcrossRefreshesAndCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		contact := r.Register(r.Alice)
		labtest.Equal(t, "the contact of a refresh", r.Register(r.Alice), contact)
		labtest.Equal(t, "the contact of a call", peer.URI(r.Outgoing(r.Alice).Ring().Offered.Header("Contact")), contact)
	})
}

func TestSameContactOnTwoDevicesIsKeptApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		bob := r.bob()
		r.Alice.Contact, bob.Contact = "<sip:user@192.0.2.1>", "<sip:user@192.0.2.1>"
		toAlice, toBob := r.Register(r.Alice), r.Register(bob)

		// The Contact gives only the port: the host is the one that was admitted.
		relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", toAlice))
		relaytest.Exchange(r.Core, bob, r.Core.Request("MESSAGE", toBob))
	})
}

func TestRegistrationEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		register := func() peer.Message { return r.Alice.Request("REGISTER", relaytest.DomainURI) }
		for name, ending := range map[string]peer.Message{
			"by Expires":             register().Plus("Expires: 0"),
			"by a contact's expires": register().With("Contact: " + r.Alice.Contact + ";expires=0"),
			"by a wildcard":          register().With("Contact: *", "Expires: 0"),
		} {
			r.Step(name, func(t *relaytest.T) {
				r.Register(r.Alice)
				labtest.Equal(t, "registered before", relaytest.ClientIn(r.Status(), "alice").Registered, true)
				r.Alice.Ask(200, ending)
				labtest.Equal(t, "registered after", relaytest.ClientIn(r.Status(), "alice").Registered, false)
			})
		}
		r.Step("when the time that the registrar granted is up", func(*relaytest.T) {
			r.Register(r.Alice)
			r.Core.Handle("REGISTER", relaytest.GrantFor("1"))
			r.Register(r.Alice)
			r.Await("alice's registration to lapse", func(report status.Report) bool {
				return !relaytest.ClientIn(report, "alice").Registered
			})
		})
	})
}

func TestRefusedClientIsNotRegistered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("REGISTER", peer.Answer(403))
		r.Alice.Ask(403, r.Alice.Request("REGISTER", relaytest.DomainURI))
		labtest.Equal(t, "registered", relaytest.ClientIn(r.Status(), "alice").Registered, false)
	})
}

func TestQueryLeavesARegistrationAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		contact := r.Register(r.Alice)
		r.Core.Handle("REGISTER", peer.Answer(200, "Contact: <"+contact+">;expires=3000", "Service-Route: <sip:orig@"+labtest.Domain+";lr>"))

		ok := r.Alice.Ask(200, r.Alice.Request("REGISTER", relaytest.DomainURI).Without("Contact"))
		labtest.EqualLists(t, "the contacts", ok.List("Contact"), r.Alice.Contact+";expires=30")
		labtest.EqualLists(t, "the Service-Route", ok.List("Service-Route"), "<sip:orig@"+labtest.Domain+";lr>")
		labtest.Equal(t, "registered", relaytest.ClientIn(r.Status(), "alice").Registered, true)
	})
}

func TestOnlyARefreshThatChangesNothingIsAnsweredLocally(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 600")
		labtest.Equal(t, "the expiry asked of the core", r.Granted(r.Alice, register).Header("Expires"), "600")

		for _, c := range []struct {
			name    string
			change  func(peer.Message) peer.Message
			relayed bool
		}{
			{"nothing", func(m peer.Message) peer.Message { return m }, false},
			{"a contact's parameter", func(m peer.Message) peer.Message { return m.With("Contact: " + r.Alice.Contact + ";+g.3gpp.mcptt") }, true},
			{"a header", func(m peer.Message) peer.Message { return m.Plus("Supported: path") }, true},
			{"the body", func(m peer.Message) peer.Message { return m.WithBody(relaytest.AuthorisationInfo) }, true},
			{"the Call-ID", func(m peer.Message) peer.Message { return m.With("Call-ID: after-a-reboot") }, true},
			{"the transport", func(m peer.Message) peer.Message { r.Alice.Transport = peer.TCP; return m }, true},
			{"nothing since", func(m peer.Message) peer.Message { return m }, false},
		} {
			register = r.Alice.Again(c.change(register))
			expires, relayed := r.Refresh(register)
			labtest.Equal(t, "the expiry after a change of "+c.name, expires, "30")
			labtest.Equal(t, "relayed after a change of "+c.name, relayed, c.relayed)
		}

		r.Granted(r.Alice, r.Alice.Again(register).With("Expires: 0"))
		r.Granted(r.Alice, r.Alice.Again(r.Alice.Again(register)))
	})
}

func TestHoursOfRefreshesReachTheCoreEveryFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		register := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 3600")
		contact := peer.URI(r.Granted(r.Alice, register).Header("Contact"))
		began := time.Now()
		for last := began; time.Since(began) < 2*time.Hour; {
			time.Sleep(25 * time.Second)
			register = r.Alice.Again(register)
			labtest.Equal(t, "the expiry", peer.Param(r.Alice.Ask(200, register).Header("Contact"), "expires"), "30")
			relayed := len(r.Core.Received(register.SameAs)) > 0
			if age := time.Since(last); relayed != (age+30*time.Second > 5*time.Minute) {
				t.Fatalf("%s after the core last saw a REGISTER, a refresh is relayed: %t", age, relayed)
			}
			if relayed {
				last = time.Now()
			}
		}
		relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact))

		time.Sleep(time.Hour)
		labtest.Equal(t, "registered an hour after the last refresh", relaytest.ClientIn(r.Status(), "alice").Registered, false)
	})
}

func TestClientWithEverNewContactsKeepsItsRegisteredOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		contact := r.Register(r.Alice)
		var first, last string
		for i := range 1100 {
			time.Sleep(time.Second)
			sent := r.Alice.Request("PUBLISH", labtest.PSI).Plus(fmt.Sprintf("Contact: <sip:c%d@%s>", i, r.Alice.Addr))
			last = peer.URI(r.Granted(r.Alice, sent).Header("Contact"))
			first = cmp.Or(first, last)
		}
		r.Core.Ask(404, r.Core.Request("MESSAGE", first))
		for _, uri := range []string{contact, last} {
			relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", uri))
		}
	})
}
