package e2e_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestDeadPathShowsInHealthWhileStillRegistered(t *testing.T) {
	r := start(t, relaytest.QuickTimers, `core.keepalive = "1s"`)

	r.Run(r.Lab.Core, "iptables", "-A", "INPUT", "-j", "DROP")
	labtest.Equal(t, "the part at fault", r.AwaitFault("core_unreachable").Part, health.Core)
	for _, state := range r.gateway.Status().Health {
		if state.Part != health.Core && state.Level == health.Fault {
			t.Errorf("the fault does not hide the one that follows from it: %+v", state)
		}
	}

	r.Core.Handle("OPTIONS", peer.Answer(405)) // any answer shows life
	r.Run(r.Lab.Core, "iptables", "-F", "INPUT")
	r.gateway.AwaitService()
	r.StillRelays()
}

func TestProxiesAreTriedInOrder(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.serve(`sip.t1 = "300ms"`, `core.keepalive = "1s"`, `core.proxy = ["sip:198.51.100.10", "sip:198.51.100.11"]`)
	r.StillRelays()
	labtest.Equal(t, "the number of REGISTERs at the second proxy", len(second.Received(peer.IsMethod("REGISTER"))), 0)

	r.Core.Close()
	r.gateway.Await("service through the second proxy", func(report status.Report) bool {
		return report.InService && report.Uplink.Proxy == second.Addr.String()
	})
	second.AwaitRequest("REGISTER")
	r.Core = second
	r.Outgoing(r.Alice).Connect().Talk()
}

func TestOnlyTheCoreMaySendIn(t *testing.T) {
	r := start(t)
	contact := r.Register(r.Alice)
	stranger := r.otherCore()

	datagram := stranger.Request("MESSAGE", contact)
	stranger.Send(datagram)
	r.gateway.Await("the datagram to be counted", func(report status.Report) bool { return report.Counters.Strangers == 1 })

	conn, err := peer.Dial(r.Lab.Core, relaytest.SecondCore, peer.GatewayUplink)
	labtest.Must(t, err)
	expectClosed(t, conn)
	r.gateway.Await("the connection to be counted", func(report status.Report) bool { return report.Counters.Strangers == 2 })

	relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact))
	r.NeverReaches(r.Alice, datagram)
	labtest.Equal(t, "the number of answers to the stranger", len(stranger.Received(datagram.SameExchange)), 0)
}

func TestStrangerCannotAnswerForTheCore(t *testing.T) {
	r := start(t)
	stranger := r.otherCore()
	sent := r.Alice.Request("MESSAGE", labtest.PSI)
	relayed := r.Alice.Pass(r.Core, sent)

	stranger.SendText(stranger.Reply(403, relayed).String())
	r.Core.Send(r.Core.Reply(200, relayed))
	r.Alice.Expect(200, sent)
}

func TestFurtherHostsMayBeAllowedIn(t *testing.T) {
	r := start(t, `core.allow = ["198.51.100.11"]`)
	other := r.otherCore()
	relaytest.Exchange(other, r.Alice, other.Request("MESSAGE", r.Register(r.Alice)))
}

func TestCoreMaySendFromAnyPortAndOverTCP(t *testing.T) {
	r := start(t)
	contact := r.Register(r.Alice)
	core := peer.NewAgent(t, r.Lab.Core, relaytest.OnPort(r.Core.Addr, 5999), labtest.PSI, peer.GatewayUplink)
	for _, core.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		_, response := relaytest.Exchange(core, r.Alice, core.Request("MESSAGE", contact))
		labtest.Equal(t, "the response's transport", response.Transport, core.Transport)
	}
}

func TestMissingUplinkIsAwaited(t *testing.T) {
	r := prepare(t)
	uplink := lab.OnLink(lab.GatewayUplink)
	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, uplink))
	r.gateway = r.Start(`uplink.interface = "wwan0"`)
	labtest.Equal(t, "the part at fault", r.AwaitFault("no_interface").Part, health.Uplink)

	for _, change := range []string{"wan0 down", "wan0 name wwan0", "wwan0 up"} {
		r.Run(r.Gateway, "ip", append([]string{"link", "set"}, strings.Fields(change)...)...)
	}
	r.AwaitFault("no_address")
	r.gateway.Await("the LAN to be served", func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool { return s.Part == health.LAN && s.Level == health.OK })
	})
	r.Refused(r.Alice, 503, r.Alice.Request("REGISTER", relaytest.DomainURI))

	labtest.Must(t, r.Gateway.AddAddress("wwan0", uplink))
	r.gateway.AwaitService()
	r.Outgoing(r.Alice).Connect().TalkInKernel()
}

func TestGatewayFollowsANewUplinkAddress(t *testing.T) {
	r := start(t)
	moved := netip.MustParseAddrPort("198.51.100.3:5060")

	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(lab.GatewayUplink)))
	labtest.Must(t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(moved.Addr())))
	r.Core.Await("a REGISTER of the new address", func(m peer.Message) bool {
		return m.Method() == "REGISTER" && strings.Contains(m.Header("Contact"), moved.String())
	})
	r.gateway.AwaitService()

	r.Core.Proxy = moved
	c := r.Incoming(r.Alice).Connect()
	labtest.Equal(t, "the media address", c.Caller.Audio().Addr.Addr(), moved.Addr())
	c.TalkInKernel()
}

func TestWithNoCarrierClientsAreToldToComeBack(t *testing.T) {
	r := start(t)
	register := r.Alice.Request("REGISTER", relaytest.DomainURI)
	r.Granted(r.Alice, register)

	r.IP(r.Lab.Core, "link set eth0 down")
	labtest.Equal(t, "the part at fault", r.AwaitFault("no_carrier").Part, health.Uplink)
	labtest.Await(t, "a refresh to be refused", func() bool { // health may know a moment before the relay
		register = r.Alice.Again(register)
		r.Alice.Send(register)
		return r.Alice.AwaitFinal(register).Code() == 503
	})
	for _, request := range []peer.Message{r.Alice.Again(register), r.Outgoing(r.Alice).Invite} {
		r.Refused(r.Alice, 503, request, "no carrier")
	}

	r.IP(r.Lab.Core, "link set eth0 up")
	r.gateway.AwaitService()
	r.Outgoing(r.Alice).Connect().Talk()
}

func TestSubscriptionIsEndedWhenTheUplinksAddressChanges(t *testing.T) {
	r := start(t)
	subscribe := r.Alice.Request("SUBSCRIBE", labtest.PSI).Plus("Event: presence", "Expires: 3600")
	ok := r.Core.Pass(r.Alice, r.Core.Reply(200, r.Alice.Pass(r.Core, subscribe)).Plus("Expires: 3600"))

	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(lab.GatewayUplink)))
	labtest.Must(t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(lab.GatewayUplink.Next())))
	notify := r.Alice.AwaitInCall("NOTIFY", subscribe)
	// RFC 6665 4.1.3: this reason has the client subscribe again at once.
	labtest.Equal(t, "the state", notify.Header("Subscription-State"), "terminated;reason=deactivated")
	labtest.Equal(t, "the event", notify.Header("Event"), "presence")
	labtest.EqualLists(t, "the tags", []string{notify.Tag("From"), notify.Tag("To")}, ok.Tag("To"), ok.Tag("From"))
}
