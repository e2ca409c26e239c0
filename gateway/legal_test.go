package gateway_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestCredentialsAreReadInEverySpelling(t *testing.T) {
	each(t, map[string]*strings.Replacer{
		"folded with tabs": strings.NewReplacer("Digest ", "Digest\r\n\t", ", ", ",\r\n\t"),
		"capitals":         strings.NewReplacer("Digest ", "DIGEST ", "realm=", "Realm=", " nonce=", " Nonce=", "response=", "RESPONSE="),
		"spaces":           strings.NewReplacer("=", " = ", ", ", " ,"),
	}, func(t *relaytest.T, spelling *strings.Replacer) {
		r := start(t, relaytest.OnlyAlice(relaytest.ByPassword))
		register := relaytest.WithPassword(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI), "alice", relaytest.AlicePassword)
		got := r.Granted(r.Alice, register.With("Proxy-Authorization: "+spelling.Replace(register.Header("Proxy-Authorization"))))
		labtest.Equal(t, "the credentials at the core", got.Header("Proxy-Authorization"), "")
	})
}

func TestAClientsNameForTheGatewayStaysOnTheLAN(t *testing.T) {
	const (
		router   = "<sip:router.vehicle.example;lr>"
		inDomain = "<sip:gw." + labtest.Domain + ":5060;lr>"
		service  = "<sip:scscf.ims.example.net;lr>"
	)
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		leaves := func(sent string, want ...string) {
			t.Helper()
			got, _ := relaytest.Exchange(r.Alice, r.Core, r.Alice.Request("MESSAGE", labtest.PSI).Plus("Route: "+sent))
			labtest.EqualLists(t, "what is left of "+sent, got.List("Route"), want...)
		}
		leaves(router)
		leaves(router+", "+service, service)
		leaves(router + ", <sip:192.168.77.1;lr>")
		leaves("<sip:198.51.100.2;lr>, "+service, service)
		leaves("<sip:orig@scscf.example.net;lr>", "<sip:orig@scscf.example.net;lr>")
		leaves(inDomain, inDomain)

		r.Core.Handle("REGISTER", func(m peer.Message) peer.Message { return peer.Registrar(m).Plus("Service-Route: " + service) })
		labtest.EqualLists(t, "the REGISTER's", r.Granted(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Route: "+inDomain)).List("Route"))
		leaves(inDomain+", "+service, service)
		leaves(service, service)
		r.stop()
		r.serve()
		leaves(service, service)

		c := r.Outgoing(r.Alice).Ring()
		c.Accept(c.Reply(200).Plus("Record-Route: <sip:edge.example.net;lr>"))
		bye := c.Caller.Dialog.Request("BYE")
		got, _ := relaytest.Exchange(r.Alice, r.Core, bye.With("Route: "+router+", "+strings.Join(bye.List("Route"), ", ")))
		labtest.EqualLists(t, "the BYE's", got.List("Route"), "<sip:edge.example.net;lr>")
	})
}

func TestTheNameThatARegisterGivesTheGatewayIsKnownEverywhere(t *testing.T) {
	const name, proxy = "router.vehicle.example", "<sip:198.51.100.10;lr>"
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Core.Handle("MESSAGE", peer.Answer(200))
		register := r.Alice.Request("REGISTER", "sip:"+name).Plus("Route: <sip:" + name + ";lr>")
		labtest.Equal(t, "the registrar", r.Granted(r.Alice, register).URI(), relaytest.DomainURI)
		for _, route := range []string{"<sip:proxy@NAME;lr>, " + proxy, "<sip:NAME;lr>, <sip:NAME;transport=tcp;lr>, " + proxy, proxy + ", <sip:NAME;lr>"} {
			got := r.Granted(r.Alice, r.Alice.Request("MESSAGE", "sip:mcptt@"+name).Plus("Route: "+strings.ReplaceAll(route, "NAME", name)))
			labtest.EqualLists(t, "what is left of "+route, got.List("Route"), proxy)
			labtest.Equal(t, "the Request-URI", got.URI(), labtest.PSI)
		}
		ping := r.Alice.Request("OPTIONS", "sip:"+name)
		r.Alice.Ask(200, ping)
		r.NeverReaches(r.Core, ping)
	})
}

// RFC 3261 12.2.1.1, 16.4 and 16.6.
func TestStrictRoutersAreServed(t *testing.T) {
	const strict, loose = "sip:198.51.100.10;ftag=1", "<sip:198.51.100.20;lr>"
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Ring()
		c.Respond(c.Reply(200).Plus("Record-Route: " + loose + ", <" + strict + ">"))
		target := peer.URI(r.Core.Contact)
		check := func(m peer.Message) {
			t.Helper()
			labtest.Equal(t, "the Request-URI of the "+m.Method(), m.URI(), strict)
			labtest.EqualLists(t, "its route", m.List("Route"), loose, "<"+target+">")
		}
		check(c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Answered)))

		info := c.Caller.Dialog.Request("INFO") // as a client sends it that routes strictly itself
		routes := info.List("Route")
		check(c.Pass(c.Caller, info.WithURI(peer.URI(routes[0])).With("Route: "+strings.Join(routes[1:], ", ")+", <"+target+">")))

		r.reload(`client = []`)
		check(r.Core.AwaitInCall("BYE", c.Invite))
	})
}

func TestAnACKWithNoToTagConfirmsItsCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Ring().Respond(c.Reply(200))
			c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Answered).With("To: "+c.Invite.Header("To")))
			time.Sleep(time.Minute)
			c.Talk()
			c.HangUp(c.Caller)
		})
	})
}

// RFC 3261 12.1.2.
func TestAPeerThatHasNoTagHasAWholeCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			ok := c.Ring().Reply(200).With("To: " + c.Invite.Header("To"))
			c.Answered = c.Pass(c.Callee, ok)
			c.Caller.Dialog, c.Callee.Dialog = c.Caller.Caller(c.Answered), c.Callee.Callee(c.Offered, ok)
			c.Pass(c.Caller, c.Caller.Dialog.Ack(c.Answered))
			time.Sleep(time.Minute)
			c.Talk()
			bye := c.Pass(c.Caller, c.Caller.Dialog.Request("BYE"))
			c.Pass(c.Callee, c.Callee.Reply(200, bye))
			r.ExpectNothingLeft()
		})
	})
}

// RFC 3323 and RFC 3325.
func TestAnAnonymousCallerIsKnownByItsPreferredIdentity(t *testing.T) {
	each(t, map[string]string{"by address": `address = "192.168.77.10"`, "by password": relaytest.ByPassword}, func(t *relaytest.T, keys string) {
		r := start(t, relaytest.OnlyAlice(keys))
		anonymous := func(m peer.Message, from string) peer.Message { return m.With("From: "+from+";tag=1", "Privacy: id") }
		for _, from := range []string{`"Anonymous" <sip:anonymous@anonymous.invalid>`, "<sip:Anonymous@" + labtest.Domain + ">"} {
			c := r.Outgoing(r.Alice)
			c.Invite = proved(keys, r.Alice, anonymous(c.Invite, from).Plus("P-Preferred-Identity: <"+aliceID+">"))
			c.Connect().Reinvite(c.Caller)
			c.HangUp(c.Caller)

			r.NotAdmitted(r.Alice, anonymous(r.Outgoing(r.Alice).Invite, from))
			r.NotAdmitted(r.Alice, anonymous(r.Outgoing(r.Alice).Invite, from).Plus("P-Preferred-Identity: <"+relaytest.BobID+">"))
		}
		r.NotAdmitted(r.Alice, anonymous(r.Outgoing(r.Alice).Invite, "<"+relaytest.BobID+">").Plus("P-Preferred-Identity: <"+aliceID+">"))
	})
}

// RFC 3261 15.
func TestTheGatewaysByeWaitsForTheCallersACK(t *testing.T) {
	for _, acknowledges := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, `limits.calls = 1`)
			bob := r.bob()
			r.EachDirection(func(c *relaytest.Call) {
				c.Ring().Respond(c.Reply(200))
				emergency := r.Outgoing(bob).Indicating(relaytest.Indication("emergency-ind", true)).Connect()
				c.ExpectByes(c.Callee)
				time.Sleep(10 * time.Second)
				c.Caller.TakeNone("BYE")
				if acknowledges {
					c.Caller.Send(c.Caller.Dialog.Ack(c.Answered))
					synctest.Wait()
					labtest.Equal(t, "the number of BYEs", len(c.Caller.Received(func(m peer.Message) bool {
						return m.Method() == "BYE" && m.CallID() == c.Invite.CallID()
					})), 1)
				}
				c.ExpectByes(c.Caller)
				emergency.HangUp(emergency.Caller)
			})
			r.ExpectNothingLeft()
		})
	}
}
