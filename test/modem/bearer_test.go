package modem_test

import (
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A kind of bearer, and what must come of it.
type kind struct {
	name       string
	core, own  netip.Addr
	ipv4, ipv6 dict
	server     []string // dnsmasq's options
	mtu        string
	route      string // its default route
	rawIP      bool
}

var (
	slaacServer = []string{
		"--enable-ra", "--dhcp-range=2001:db8:1::,ra-only", "--ra-param=eth0,mtu:1380,60", "--dhcp-option=option6:dns-server,[2001:db8:1::10]",
	}
	dhcpServer = []string{
		"--dhcp-range=198.51.100.77,198.51.100.77", "--dhcp-option=option:router,198.51.100.1", "--dhcp-option=option:mtu,1400",
	}
	kinds = []kind{{
		name: "static IPv4", core: lab.CoreAddr, own: lab.GatewayUplink, ipv4: staticIPv4(lab.GatewayUplink),
		mtu: "1430", route: "default via 198.51.100.1 ",
	}, {
		name: "static IPv4 without ARP", core: lab.CoreAddr, own: lab.GatewayUplink, ipv4: staticIPv4(lab.GatewayUplink),
		mtu: "1430", route: "default proto static ", rawIP: true,
	}, {
		name: "DHCP", core: lab.CoreAddr, own: netip.MustParseAddr("198.51.100.77"), ipv4: dict{"method": dhcp},
		server: dhcpServer, mtu: "1400", route: "default via 198.51.100.1 ",
	}, {
		name: "static IPv6", core: core6, own: netip.MustParseAddr("2001:db8:1::2"),
		ipv6: dict{
			"method": static, "address": "2001:db8:1::2", "prefix": uint32(64), "gateway": core6.String(), "dns1": core6.String(), "mtu": uint32(1280),
		},
		mtu: "1280", route: "default via 2001:db8:1::10 ",
	}, {
		name: "SLAAC", core: core6, own: netip.MustParseAddr("2001:db8:1::abcd"), ipv6: dict{"method": dhcp, "address": "fe80::abcd"},
		server: slaacServer, mtu: "1380", route: "default via fe80::",
	}, {
		name: "both families", core: core6, own: netip.MustParseAddr("2001:db8:1::abcd"),
		ipv4: staticIPv4(lab.GatewayUplink), ipv6: dict{"method": dhcp, "address": "fe80::abcd"},
		server: slaacServer, mtu: "1380", route: "default via fe80::",
	}}
)

// connect brings a gateway into service over this kind of bearer, on a machine
// whose own default routes lead elsewhere.
func (k kind) connect(t *testing.T) (*rig, *standIn, *peer.Agent) {
	t.Helper()
	r := newRig(t)
	r.addOtherWayOut()
	if k.rawIP { // without ARP a frame goes to its sender's own MAC address
		r.ip("link set wan0 arp off address " + r.Core.MAC.String())
		r.Run(r.Core, "ip", "link", "set", lab.HostInterface, "arp", "off")
	}
	core := r.core(k.core)
	r.serveNetwork(k.core, k.server...)
	modem := r.standIn(k.ipv4, k.ipv6)
	overrides := []string{byName}
	if k.ipv4 == nil { // the kernel forwards only within one family
		r.alice = alice6
		labtest.Must(t, r.Gateway.AddAddress(lab.LANInterface, lab.OnLink(gatewayLAN6)))
		overrides = append(overrides, `client = [{ name = "alice", address = "2001:db8:77::10", identities = "sip:alice@mcx.example.org" }]`)
	}
	r.start(overrides...)
	r.awaitServiceAt(k.own)
	return r, modem, core
}

func (k kind) family() string {
	if k.own.Is6() {
		return "-6"
	}
	return "-4"
}

func TestBearerCarriesACall(t *testing.T) {
	t.Parallel()
	for _, k := range kinds {
		t.Run(k.name, func(t *testing.T) {
			r, modem, core := k.connect(t)
			c := r.call(core)
			c.talk()
			labtest.Equal(t, "the INVITE's source", c.invite.Source.Addr(), k.own)
			c.hangUp()

			labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect")
			labtest.Contains(t, "the interface", r.ip("link show wan0"), " mtu "+k.mtu+" ")
			labtest.Contains(t, "its routes", r.ip(k.family()+" route show dev wan0"), k.route)
			labtest.Contains(t, "the machine's own route", r.ip("route get "+k.core.String()), " dev eth1 ")

			r.gateway.Stop()
			labtest.Equal(t, "the status of cleanup", r.gateway.Command("cleanup").Status, 0)
			if left := r.ip(k.family()+" rule") + r.ip(k.family()+" route show table all"); strings.Contains(left, "24379") {
				t.Errorf("cleanup has left\n%s", left)
			}
		})
	}
}

func TestBearerOutlivesTheDaemon(t *testing.T) {
	t.Parallel()
	for _, k := range []kind{kinds[0], kinds[2], kinds[4]} {
		t.Run(k.name, func(t *testing.T) {
			r, modem, core := k.connect(t)
			c := r.call(core)
			changes := r.monitor()
			speech := c.near.RTP.Speak(c.fromNear[0].Addr, c.far.RTP, 5*time.Millisecond)

			for _, end := range []func(){func() { r.gateway.Kill() }, func() { r.gateway.Stop() }} {
				end()
				speech.AwaitMore(5)
				r.gateway = r.StartOn(r.gateway.ConfigPath)
				labtest.Equal(t, "the number of calls", len(r.awaitServiceAt(k.own).Calls), 1)
			}
			speech.AwaitMore(5)
			if _, lost := speech.End(); len(lost) > 0 {
				t.Errorf("the packets %v were lost", lost)
			}
			c.hangUp()
			labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect")
			if log := changes(); strings.Contains(log, "Deleted") {
				t.Errorf("an address, route or rule was removed:\n%s", log)
			}
		})
	}
}

func TestBearerIsAdoptedWithoutItsRecord(t *testing.T) {
	r, modem, _ := kinds[0].connect(t)
	r.gateway.Kill()
	labtest.Must(t, os.Remove(r.RunDir+"/bearer.json"))
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	r.awaitServiceAt(lab.GatewayUplink)
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect")

	r.gateway.Stop()
	r.start(`modem.apn = "other"`)
	modem.awaitAsked("Enable Connect Disconnect Connect")
	labtest.Contains(t, "the request", modem.request("Connect"), "apn:other")
}

func TestCallOutlivesModemManagerAndTheBus(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	c := r.call(core)
	r.bus.Signal(syscall.SIGKILL)
	r.bus.Wait()
	labtest.Equal(t, "in service", r.awaitWarning("no_modem_manager").InService, true)

	r.gateway.Kill()
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	labtest.Equal(t, "the number of calls", len(r.awaitServiceAt(lab.GatewayUplink).Calls), 1)
	c.talk()

	r.startBus()
	modem.join()
	r.gateway.Await("the modem", hasModem)
	c.talk()
	c.hangUp()
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Enable Connect")
}

func TestRestartKeepsTheCallThoughModemManagerHangs(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	c := r.call(core)
	r.gateway.Kill()
	modem.edit(func() {
		r.gateway = r.StartOn(r.gateway.ConfigPath)
		labtest.Equal(t, "the number of calls", len(r.awaitServiceAt(lab.GatewayUplink).Calls), 1)
	})
	r.gateway.Await("the modem", hasModem)
	c.hangUp()
}

func TestModemVanishesAndReturnsUnderOtherNames(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	modem.edit(func() { modem.present = false })
	r.awaitWarning("no_modem")
	r.ip("address flush dev wan0")
	r.awaitFault(health.Modem, "no_modem")
	labtest.Equal(t, "the addresses without a modem", r.ip("-4 address show wan0"), "")
	r.ip("link set wan0 down")
	r.ip("link set wan0 name wwan1")

	next := netip.MustParseAddr("198.51.100.6")
	modem.edit(func() {
		modem.port, modem.ipv4 = "wwan1", staticIPv4(next)
		modem.probe()
	})
	labtest.Equal(t, "the interface", r.awaitServiceAt(next).Uplink.Interface, "wwan1")
	r.call(core).talk()
	if rules := r.ip("rule"); strings.Contains(rules, lab.GatewayUplink.String()) {
		t.Errorf("the old address is still in\n%s", rules)
	}
}

func TestBearerThatGivesNoAddress(t *testing.T) {
	r := newRig(t)
	r.core(lab.CoreAddr)
	modem := r.standIn(dict{"method": dhcp}, nil)
	r.start(`modem.silence = "1s"`)
	r.awaitFault(health.Uplink, "no_address")
	modem.awaitAsked("Enable Connect Disconnect Connect")
	r.serveNetwork(lab.CoreAddr, dhcpServer...)
	r.awaitServiceAt(kinds[2].own)
}

func TestBearerCarriesACallThoughAnotherLinkHasARouteToTheCore(t *testing.T) {
	r, _, core := kinds[0].connect(t)
	r.ip("route add " + kinds[0].core.String() + " via 203.0.113.1")
	r.call(core).talk()
}

func TestRoutesThatSomeoneRemovesAreRestored(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	r.ip("route flush table 24379")
	modem.edit(func() {})
	labtest.Await(t, "the route", func() bool { return r.ip("route show table 24379") != "" })
	r.call(core).talk()
}
