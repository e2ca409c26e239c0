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
)

func TestDeadPathShowsInHealthWhileStillRegistered(t *testing.T) {
	r := start(t, quickTimers, `core.keepalive = "1s"`)

	r.Run(r.Core, "iptables", "-A", "INPUT", "-j", "DROP")
	equal(t, "the part at fault", r.awaitFault("core_unreachable").Part, health.Core)
	for _, state := range r.gateway.Status().Health {
		if state.Part != health.Core && state.Level == health.Fault {
			t.Errorf("the fault does not hide the one that follows from it: %+v", state)
		}
	}

	r.core.Handle("OPTIONS", peer.Answer(405)) // any answer shows life
	r.Run(r.Core, "iptables", "-F", "INPUT")
	r.gateway.AwaitService()
	r.stillRelays()
}

func TestProxiesAreTriedInOrder(t *testing.T) {
	r := prepare(t)
	second := r.otherCore()
	r.serve(`sip.t1 = "300ms"`, `core.keepalive = "1s"`, `core.proxy = ["sip:198.51.100.10", "sip:198.51.100.11"]`)
	r.stillRelays()
	equal(t, "the number of REGISTERs at the second proxy", len(second.Received(isMethod("REGISTER"))), 0)

	r.core.Close()
	r.gateway.Await("service through the second proxy", func(report status.Report) bool {
		return report.InService && report.Uplink.Proxy == second.Addr.String()
	})
	second.AwaitRequest("REGISTER")
	r.core = second
	r.outgoing(r.alice).connect().talk()
}

func TestOnlyTheCoreMaySendIn(t *testing.T) {
	r := start(t)
	contact := r.register(r.alice)
	stranger := r.otherCore()

	datagram := stranger.Request("MESSAGE", contact)
	stranger.Send(datagram)
	r.gateway.Await("the datagram to be counted", func(report status.Report) bool { return report.Counters.Strangers == 1 })

	conn, err := peer.Dial(r.Core, secondCore, peer.GatewayUplink)
	labtest.Must(t, err)
	expectClosed(t, conn)
	r.gateway.Await("the connection to be counted", func(report status.Report) bool { return report.Counters.Strangers == 2 })

	exchange(r.core, r.alice, r.core.Request("MESSAGE", contact))
	r.neverReaches(r.alice, datagram)
	equal(t, "the number of answers to the stranger", len(stranger.Received(datagram.SameExchange)), 0)
}

func TestStrangerCannotAnswerForTheCore(t *testing.T) {
	r := start(t)
	stranger := r.otherCore()
	sent := r.alice.Request("MESSAGE", labtest.PSI)
	relayed := r.alice.Pass(r.core, sent)

	stranger.SendText(stranger.Reply(403, relayed).String())
	r.core.Send(r.core.Reply(200, relayed))
	r.alice.Expect(200, sent)
}

func TestFurtherHostsMayBeAllowedIn(t *testing.T) {
	r := start(t, `core.allow = ["198.51.100.11"]`)
	other := r.otherCore()
	exchange(other, r.alice, other.Request("MESSAGE", r.register(r.alice)))
}

func TestCoreMaySendFromAnyPortAndOverTCP(t *testing.T) {
	r := start(t)
	contact := r.register(r.alice)
	core := peer.NewAgent(t, r.Core, onPort(r.core.Addr, 5999), labtest.PSI, peer.GatewayUplink)
	for _, core.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		_, response := exchange(core, r.alice, core.Request("MESSAGE", contact))
		equal(t, "the response's transport", response.Transport, core.Transport)
	}
}

func TestMissingUplinkIsAwaited(t *testing.T) {
	r := prepare(t)
	uplink := lab.OnLink(lab.GatewayUplink)
	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, uplink))
	r.gateway = r.Start(`uplink.interface = "wwan0"`)
	equal(t, "the part at fault", r.awaitFault("no_interface").Part, health.Uplink)

	for _, change := range []string{"wan0 down", "wan0 name wwan0", "wwan0 up"} {
		r.Run(r.Gateway, "ip", append([]string{"link", "set"}, strings.Fields(change)...)...)
	}
	r.awaitFault("no_address")
	r.gateway.Await("the LAN to be served", func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool { return s.Part == health.LAN && s.Level == health.OK })
	})
	r.refused(r.alice, 503, r.alice.Request("REGISTER", domainURI))

	labtest.Must(t, r.Gateway.AddAddress("wwan0", uplink))
	r.gateway.AwaitService()
	r.outgoing(r.alice).connect().talkInKernel()
}

func TestGatewayFollowsANewUplinkAddress(t *testing.T) {
	r := start(t)
	moved := netip.MustParseAddrPort("198.51.100.3:5060")

	labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(lab.GatewayUplink)))
	labtest.Must(t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(moved.Addr())))
	r.core.Await("a REGISTER of the new address", func(m peer.Message) bool {
		return m.Method() == "REGISTER" && strings.Contains(m.Header("Contact"), moved.String())
	})
	r.gateway.AwaitService()

	r.core.Proxy = moved
	c := r.incoming(r.alice).connect()
	equal(t, "the media address", c.caller.audio().Addr.Addr(), moved.Addr())
	c.talkInKernel()
}
