package corelink_test

import (
	"errors"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestOnlyTheProxiesAndTheAllowedAddressesAreHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies, `core.allow = ["203.0.113.0/28"]`)
		labtest.Equal(t, "the proxy in use is served", serves(r.first), true)
		labtest.Equal(t, "the other proxy is served", serves(r.second), true)
		labtest.Equal(t, "an allowed address is served", serves(r.peerAt("203.0.113.15")), true)

		stranger := r.peerAt("203.0.113.16")
		labtest.Equal(t, "a stranger is served", serves(stranger), false)
		labtest.Equal(t, "messages to the stranger", len(stranger.Received(func(peer.Message) bool { return true })), 0)
		labtest.Equal(t, "strangers counted", read(r, r.link.Counters).Strangers, 1)
	})
}

func TestWhatLeavesStatesTheUplinksAccessNetwork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		stated := func(m peer.Message) string { return strings.Join(m.Headers("P-Access-Network-Info"), ", ") }
		for method, want := range map[string]string{"REGISTER": labtest.AccessType, "INVITE": labtest.AccessType, "ACK": ""} {
			r.send(method, "IEEE-802.11", "IEEE-802.3")
			labtest.Equal(t, "the access in "+method, stated(r.first.AwaitRequest(method)), want)
		}
		response := r.first.Ask(200, r.first.Request("MESSAGE", labtest.PublicID))
		labtest.Equal(t, "the access in a response", stated(response), labtest.AccessType)
	})
}

func TestAClientsAccessNetworkIsRemovedIfTheUplinksIsUnknown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		labtest.Must(t, read(r, func() error { return r.link.SetUplink(usualUplink(), "", nil) }))
		r.send("REGISTER", "IEEE-802.11")
		labtest.Equal(t, "headers", len(r.first.AwaitRequest("REGISTER").Headers("P-Access-Network-Info")), 0)
	})
}

func TestContactHasTheAddressAndTransportOfThePath(t *testing.T) {
	for proxy, want := range map[string]string{
		"198.51.100.10":                   "sip:gw1@198.51.100.2:5070",
		"sip:198.51.100.10;transport=udp": "sip:gw1@198.51.100.2:5070",
		"sip:198.51.100.10;transport=tcp": "sip:gw1@198.51.100.2:5070;transport=tcp",
		"sip:[2001:db8::10]":              "sip:gw1@[2001:db8::2]:5070",
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, `core.proxy = "`+proxy+`"`, `uplink.port = 5070`)
			r.setUplink(interfaceWith("198.51.100.2/24", "2001:db8::2/64"))
			labtest.Equal(t, "the contact for "+proxy, read(r, func() string { return r.link.Contact("gw1").String() }), want)
		})
	}
}

func TestNamesKnowsTheGatewaysOwnPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for text, want := range map[string]bool{
			"sip:gw1@198.51.100.2:5060": true,
			"sip:198.51.100.2":          true,
			"sip:gw1@198.51.100.2:5062": false,
			"sip:gw1@198.51.100.3:5060": false,
			labtest.PublicID:            false,
		} {
			uri := parseURI(t, text)
			labtest.Equal(t, text, read(r, func() bool { return r.link.Names(uri) }), want)
		}
	})
}

func TestBypassedKnowsTheProxiesThatAreNotInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		for text, want := range map[string]bool{
			"sip:198.51.100.11;lr":   true,
			"sip:198.51.100.11:5060": true,
			"sip:198.51.100.11:5062": false,
			"sip:198.51.100.10;lr":   false,
			"sip:198.51.100.12":      false,
		} {
			uri := parseURI(t, text)
			labtest.Equal(t, text, read(r, func() bool { return r.link.Bypassed(uri) }), want)
		}
	})
}

func TestANewAddressStartsAgainFromTheFirstProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		r.do(r.link.Skip)
		labtest.Pass(t1)
		r.expectProxy(r.second)

		r.setUplink(interfaceWith("198.51.100.3/24"))
		r.expectProxy(r.first)
		r.send("REGISTER")
		labtest.Equal(t, "the source", r.first.AwaitRequest("REGISTER").Source, netip.MustParseAddrPort("198.51.100.3:5060"))
		labtest.Equal(t, "the old address is served", serves(r.first), false)
	})
}

func TestAFurtherAddressLeavesThePathAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoProxies)
		r.do(r.link.Skip)
		labtest.Pass(t1)
		before := r.path()
		r.setUplink(interfaceWith("198.51.100.2/24", "2001:db8::2/64"))
		labtest.Equal(t, "the path", r.path(), before)
	})
}

func TestWithNoAddressThereIsNoPathAndNothingIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.setUplink(interfaceWith())
		sent := len(r.network.Packets())
		r.send("REGISTER")
		labtest.Pass(3 * keepAlive)
		labtest.Equal(t, "the path", r.path(), corelink.Path{})
		labtest.Equal(t, "packets", len(r.network.Packets()), sent)
		r.expectHealth(health.Core, health.Waiting, "waiting")
	})
}

func TestAProxyNeedsAnAddressOfItsIPVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.setUplink(interfaceWith("2001:db8::2/64"))
		labtest.Equal(t, "the path is up", r.path().Up(), false)
		r.expectHealth(health.Core, health.Fault, "core_unresolved")

		r.setUplink(interfaceWith("2001:db8::2/64", "198.51.100.2/24"))
		r.expectProxy(r.first)
	})
}

func TestAPortThatIsTakenIsAFaultUntilItIsFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		other, err := r.network.ListenUDP(0, peer.GatewayUplink, 0)
		labtest.Must(t, err)
		if err := read(r, func() error { return r.link.SetUplink(usualUplink(), "", nil) }); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("SetUplink gives %v, want EADDRINUSE", err)
		}
		r.expectHealth(health.Core, health.Fault, "port_unavailable")

		labtest.Must(t, other.Close())
		r.connect()
		r.expectProxy(r.first)
		r.expectHealth(health.Core, health.OK, "ok")
	})
}

func TestAReloadWithOtherProxiesMovesToThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, overTCP)
		r.reload(`core.proxy = "198.51.100.11"`)
		r.expectProxy(r.second)
		r.first.AwaitHangUp()
		labtest.Equal(t, "the old proxy is served", serves(r.first), false)
	})
}

func TestAReloadWithTheSameProxiesKeepsThePath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, overTCP)
		connection := r.first.AwaitRequest("OPTIONS").Source
		r.reload(overTCP, `core.allow = ["198.51.100.11"]`)
		labtest.Equal(t, "the newly allowed address is served", serves(r.second), true)
		r.send("REGISTER")
		labtest.Equal(t, "the connection", r.first.AwaitRequest("REGISTER").Source, connection)
	})
}

func TestAClosedLinkSendsNothingMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startFramed(t)
		r.do(r.link.Close)
		sent := len(r.network.Packets())
		labtest.Pass(3 * keepAlive)
		labtest.Equal(t, "packets", len(r.network.Packets()), sent)
		labtest.Equal(t, "open sockets, with those of the two proxies", len(r.network.Open()), 2)
	})
}

func TestALostAddressIsDroppedBeforeANewOneIsTakenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.do(func() { r.link.DropLostAddresses(interfaceWith("198.51.100.3/24", lab.GatewayUplink.String()+"/24")) })
		r.expectProxy(r.first)

		r.do(func() { r.link.DropLostAddresses(interfaceWith("198.51.100.3/24")) })
		labtest.Equal(t, "the path", r.path(), corelink.Path{})
		labtest.Equal(t, "the number of addresses", len(read(r, r.link.Uplink).Prefixes), 0)
	})
}
