package gateway_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestTryingIsASignOfLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.QuickTimers, `core.keepalive = "1s"`)
		r.Core.Handle("OPTIONS", peer.Answer(100))
		r.AwaitProbes(3, lab.GatewayUplink)
		labtest.Lacks(t, "the log", r.log(), "cannot be reached")
	})
}

func TestRequestInACallDoesNotWaitForEverForTheCore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, relaytest.QuickTimers)
		c := r.Outgoing(r.Alice).Connect()
		r.reload(relaytest.QuickTimers, `core.proxy = "sip:[2001:db8::10]"`) // the uplink has no IPv6
		r.AwaitFault("core_unresolved")

		r.Step("it can be cancelled", func(*relaytest.T) {
			offer := c.Caller.Dialog.Request("INVITE").WithBody(c.Caller.Media.SDP())
			r.Alice.Send(offer)
			r.Alice.Ask(200, offer.Cancel())
			r.Alice.Expect(487, offer)
		})
		r.Step("it is refused in time", func(*relaytest.T) {
			r.Refused(r.Alice, 503, c.Caller.Dialog.Request("INFO"), "no way")
		})
		r.Step("a BYE frees the call, and the core is told later", func(*relaytest.T) {
			r.Alice.Ask(200, c.Caller.Dialog.Request("BYE"))
			r.ExpectNothingLeft()
			r.reload(relaytest.QuickTimers)
			c.ExpectByes(c.Callee)
		})
	})
}

func TestClientRegistersWithACoreThatHasRestarted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Alice.Handle("OPTIONS", peer.Answer(200))
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		r.Granted(r.Alice, register)
		c := r.Outgoing(r.Alice).Connect()

		r.Core.Close()
		time.Sleep(10 * time.Minute)
		r.AwaitFault("core_unreachable")
		labtest.Equal(t, "the number of calls while the core is away", len(r.Status().Calls), 1)

		// The new core has neither the registration nor the call.
		r.Core = peer.NewCore(t, r.network.Host(lab.CoreAddr), lab.CoreAddr)
		r.Core.Handle("OPTIONS", peer.Answer(481))
		r.awaitService()
		r.Granted(r.Alice, r.Alice.Again(register))
		time.Sleep(r.cfg.Media.ProbeAfter)
		c.ExpectByes(c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestNewUplinkAddressShortensBindingsAndWaitsForAuthorisation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		bob := r.bob()
		bob.Transport = peer.TCP
		r.Register(r.Alice)
		r.Register(bob)
		up, ringing := r.Outgoing(r.Alice).Connect(), r.Outgoing(r.Alice).Ring()

		r.setAuthorised(false)
		r.setUplink(netip.Addr{})
		up.ExpectByes(up.Caller)
		r.Alice.Expect(480, ringing.Invite)
		r.ExpectNothingLeft()
		r.Later(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI))

		r.setUplink(lab.GatewayUplink.Next())
		time.Sleep(2 * r.cfg.SIP.T1)
		labtest.Equal(t, "the number of BYEs at the core before the gateway is authorised", len(r.Core.Received(peer.IsMethod("BYE"))), 0)
		r.setAuthorised(true)
		up.ExpectByes(up.Callee)
		bob.AwaitHangUp()
		labtest.Equal(t, "bob's contact", peer.HostPort(r.Register(bob)), r.Core.Proxy.String())

		time.Sleep(2 * r.cfg.LAN.Expires)
		labtest.Equal(t, "alice registered, who has not refreshed", relaytest.ClientIn(r.Status(), "alice").Registered, false)
		labtest.Equal(t, "bob registered", relaytest.ClientIn(r.Status(), "bob").Registered, true)
	})
}

func TestRouteToASilentProxyIsRemovedAfterAFailover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		second := r.otherCore()
		r.serve(twoProxies)
		r.Core.Close()
		second.AwaitRequest("OPTIONS")

		got, _ := relaytest.Exchange(r.Alice, second, r.Alice.Request("MESSAGE", labtest.PSI).Plus("Route: <sip:198.51.100.10;lr>"))
		labtest.EqualLists(t, "the route", got.List("Route"))
	})
}

func TestRestartedGatewayKeepsItsCallsAndSubscriptions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo))
		c := r.Incoming(r.Alice).Connect()
		subscribe := r.Alice.Pass(r.Core, r.Alice.Request("SUBSCRIBE", labtest.PSI).With("Contact: <sip:watcher@192.168.77.10>"))
		ok := r.Core.Reply(200, subscribe)
		r.Core.Pass(r.Alice, ok)

		r.stop()
		r.serve()
		r.ExpectQoS(true, "marked")
		relaytest.Exchange(r.Core, r.Alice, r.Core.Callee(subscribe, ok).Request("NOTIFY"))
		c.TalkInKernel()
		c.Reinvite(c.Callee)
		c.HangUp(c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestAClientWithAConnectionRegistersBeforeItIsToldToSubscribeAgain(t *testing.T) {
	each(t, map[string]netip.Addr{"another address": lab.GatewayUplink.Next(), "the same": lab.GatewayUplink}, func(t *relaytest.T, addr netip.Addr) {
		r := start(t)
		r.Alice.Transport = peer.TCP
		r.Alice.RefuseTCP()
		r.Register(r.Alice)
		s := r.Subscribe(r.Alice, "presence")
		r.setUplink(netip.Addr{})
		r.setUplink(addr)
		r.Alice.AwaitHangUp()
		time.Sleep(10 * time.Second)
		r.Register(r.Alice)
		s.ExpectEnd()
		again := r.Subscribe(r.Alice, "presence")
		time.Sleep(time.Minute)
		again.Notify(relaytest.Filler(10))
	})
}

func TestAClientThatDoesNotRegisterAgainIsStillToldToSubscribe(t *testing.T) {
	each(t, map[string]peer.Transport{"UDP": peer.UDP, "TCP": peer.TCP}, func(t *relaytest.T, transport peer.Transport) {
		r := start(t)
		r.Alice.Transport = transport
		r.Register(r.Alice)
		s := r.Subscribe(r.Alice, "presence")
		r.setUplink(lab.GatewayUplink.Next())
		if transport == peer.TCP {
			r.Alice.AwaitHangUp()
		}
		s.ExpectEnd()
		r.Subscribe(r.Alice, "presence").Notify(relaytest.Filler(10))
	})
}

func TestASubscribeThatIsRefusedBeforeItsClientHasRegisteredIsToBeTriedAgain(t *testing.T) {
	each(t, map[string]func(*rig){
		"it registers":  func(r *rig) { r.Register(r.Alice) },
		"it never does": func(r *rig) { time.Sleep(2*r.cfg.LAN.Expires + time.Second) },
	}, func(t *relaytest.T, then func(*rig)) {
		r := start(t)
		r.Register(r.Alice)
		s := r.Subscribe(r.Alice, "presence")
		r.Core.Handle("SUBSCRIBE", peer.Answer(403))
		r.setUplink(lab.GatewayUplink.Next())
		s.ExpectEnd()
		subscribe := r.Alice.Request("SUBSCRIBE", labtest.PSI).Plus("Event: presence")
		labtest.Equal(t, "whether there is a Retry-After", r.Alice.Ask(503, subscribe).Header("Retry-After") != "", true)
		then(r)
		r.Alice.Ask(403, r.Alice.Again(subscribe))
	})
}

func TestTheGatewaysNotifyComesAfterOneThatTheClientRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		s := r.Subscribe(r.Alice, "presence")
		refused := r.Core.Pass(r.Alice, s.Notification(relaytest.Filler(10)))
		r.Alice.Pass(r.Core, r.Alice.Reply(415, refused))
		r.setUplink(lab.GatewayUplink.Next())
		last, _ := refused.CSeq()
		cseq, _ := s.ExpectEnd().CSeq()
		labtest.Equal(t, "the CSeq", cseq, last+1)
	})
}

const twoProxies = `core.proxy = ["sip:198.51.100.10", "sip:198.51.100.11"]`

func TestOneClientsRefusedCallsMoveNobodyToAnotherProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		second := r.otherCore()
		r.serve(twoProxies)
		r.Outgoing(r.bob()).Connect()
		for range 2 {
			r.Outgoing(r.Alice).Ring().Fail(503)
		}
		time.Sleep(3 * time.Second)
		labtest.Equal(t, "the probes of the second proxy", len(second.Received(peer.IsMethod("OPTIONS"))), 0)
	})
}

func TestClientsAreLeftAloneWhileEveryProxyIsOutOfService(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := prepare(t)
		second := r.otherCore()
		r.serve(twoProxies)
		s := r.Subscribe(r.Alice, "presence")
		r.Core.Handle("OPTIONS", peer.Answer(503))
		second.Handle("OPTIONS", peer.Answer(503))
		time.Sleep(10 * time.Minute)
		r.Alice.TakeNone("NOTIFY")
		second.Handle("OPTIONS", peer.Answer(200))
		r.awaitService()
		s.ExpectEnd()
	})
}
