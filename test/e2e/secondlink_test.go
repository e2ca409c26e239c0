package e2e_test

import (
	"fmt"
	"net/netip"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// A secondLinkRig has a machine whose best default route is by eth1, and not by the
// uplink. The core is beyond the uplink's router, and reverse paths are checked strictly.
type secondLinkRig struct {
	*rig
	family

	other               *lab.Host  // at the far end of eth1
	own, router, remote netip.Addr // eth1's address, its router, and a host beyond that
	eth1                *labtest.Capture
	words               *strings.Replacer
}

func prepareSecondLink(r *rig, f family) *secondLinkRig {
	r.T.Helper()
	s := &secondLinkRig{rig: r, family: f, own: ip("192.0.2.2"), router: ip("192.0.2.1"), remote: ip("198.18.0.9")}
	version := "-4"
	if f == ipv6 {
		version, s.own, s.router, s.remote = "-6", ip("2001:db8:2::2"), ip("2001:db8:2::1"), ip("2001:db8:18::9")
	}
	s.words = strings.NewReplacer(
		"route ", version+" route ", "rule ", version+" rule ", "UPLINK", f.core.String(), "OTHER", s.router.String(),
		"CORE", f.server.String(), "SUBNET", lab.OnLink(f.server).Masked().String(), "SPARE", lab.OnLink(f.offLimits.Next()).String())

	var err error
	s.other, err = r.AddNeighbour("eth1", s.router)
	labtest.Must(r.T, err)
	labtest.Must(r.T, r.Gateway.AddAddress("eth1", lab.OnLink(s.own)))
	labtest.Must(r.T, s.other.AddAddress(lab.HostInterface, netip.PrefixFrom(s.remote, s.remote.BitLen())))
	labtest.Must(r.T, s.other.SetDefaultRoute(lab.HostInterface, s.own))
	labtest.Must(r.T, r.Gateway.Sysctl("net.ipv4.conf.all.rp_filter", "1"))
	labtest.Must(r.T, r.Lab.Core.Sysctl("net.ipv4.conf.all.arp_ignore", "2")) // as a router, it answers only for its own subnet
	s.ip("route del default", "route add default via OTHER metric 10", "route add default via UPLINK metric 700")
	s.eth1 = r.Capture(s.other, lab.HostInterface)

	r.Core = peer.NewCore(r.T, r.Lab.Core, f.server)
	r.Core.Proxy = netip.AddrPortFrom(f.gatewayUplink, 5060)
	r.base = fmt.Sprintf("client = [%s, %s]\ncore.proxy = \"sip:%s\"\n",
		relaytest.Entry("alice", f.alice), relaytest.Entry("bob", f.bob), r.Core.Addr)
	return s
}

func withSecondLink(t *testing.T, test func(r *secondLinkRig)) {
	t.Helper()
	eachFamily(t, func(r *rig, f family) { test(prepareSecondLink(r, f)) })
}

// ip changes the gateway's machine. UPLINK and OTHER stand for the two routers, CORE
// for the core, SUBNET for its subnet, and SPARE for a free address there.
func (r *secondLinkRig) ip(commands ...string) {
	r.T.Helper()
	for _, command := range commands {
		r.IP(r.Gateway, r.words.Replace(command))
	}
}

// table returns the uplink's routing table.
func (r *secondLinkRig) table() string {
	r.T.Helper()
	routes, _ := r.Gateway.Run("ip", strings.Fields(r.words.Replace("route show table 24379"))...) // it may not exist yet
	return routes
}

func (r *secondLinkRig) awaitRoute(route string, present bool) {
	r.T.Helper()
	route = r.words.Replace(route)
	labtest.Await(r.T, fmt.Sprintf("%q in the uplink's table to be %t", route, present), func() bool {
		return strings.Contains(r.table(), route) == present
	})
}

func (r *secondLinkRig) routing() string {
	r.T.Helper()
	return r.Run(r.Gateway, "sh", "-c", "ip -4 rule; ip -6 rule; ip -4 route show table all; ip -6 route show table all | grep -v fe80")
}

// monitor returns a function that gives the changes so far to the uplink's table and rules.
func (r *secondLinkRig) monitor() func() string {
	r.T.Helper()
	p := r.Spawn(r.Gateway, exec.Command("ip", "monitor", "route", "rule"))
	flush := func(sign string) {
		labtest.Await(r.T, "ip monitor", func() bool {
			r.IP(r.Gateway, "rule add priority "+sign+" lookup 8", "rule del priority "+sign)
			return strings.Contains(p.Log(), sign+":")
		})
	}
	flush("40001")
	return func() string {
		flush("40002")
		return strings.Join(regexp.MustCompile(`.*2437[789].*`).FindAllString(p.Log(), -1), "\n")
	}
}

// expectNothingOfOurs checks that eth1 works, and has carried nothing from the
// uplink's address or the LAN's.
func (r *secondLinkRig) expectNothingOfOurs() {
	r.T.Helper()
	seenAs := r.reaches(r.socket(r.Gateway, r.own, 0), r.socket(r.other, r.remote, 0))
	packets := r.eth1.Packets()
	if !slices.ContainsFunc(packets, func(p labtest.Packet) bool { return p.From == seenAs }) {
		r.T.Errorf("the capture lacks the machine's own datagram from %s", seenAs)
	}
	for _, p := range packets {
		if from := p.From.Addr(); from == r.gatewayUplink || r.lanPrefix().Contains(from) {
			r.T.Errorf("a packet of protocol %d from %s to %s left by eth1", p.Protocol, p.From, p.To)
		}
	}
}

func TestEverythingLeavesByTheUplinkWhateverItsRoutes(t *testing.T) {
	t.Parallel()
	const none = "route del default metric 700"
	for name, commands := range map[string][]string{
		"a worse default route":   nil,
		"the worst metric":        {none, "route add default via UPLINK metric 4294967295"},
		"only a specific route":   {none, "route add SUBNET via UPLINK metric 700", "route add SUBNET via OTHER metric 10"},
		"a multipath route":       {none, "route add default metric 5 nexthop via OTHER weight 200 nexthop via UPLINK"},
		"a host route by eth1":    {"route add CORE via OTHER"},
		"a subnet on eth1":        {"address add SPARE dev eth1"},
		"a table of its own":      {none, "route add default via UPLINK table 7", "rule add oif wan0 lookup 7", "rule add iif lan0 lookup 7"},
		"a host route by the LAN": {"route add CORE via ALICE"},
	} {
		t.Run(name, func(t *testing.T) {
			withSecondLink(t, func(r *secondLinkRig) {
				for _, command := range commands {
					r.ip(strings.ReplaceAll(command, "ALICE", r.alice.String()))
				}
				r.serve()
				r.Outgoing(r.Alice).Connect().TalkInKernel()
				r.Core.Transport = peer.TCP
				r.Incoming(r.Alice).Connect().TalkInKernel()
				r.expectNothingOfOurs()
			})
		})
	}
}

func TestVoiceLeavesByTheUplinkWithNoCheckOfReversePaths(t *testing.T) {
	r := prepareSecondLink(prepareWith(t, ipv4, ipv4), ipv4)
	labtest.Must(t, r.Gateway.Sysctl("net.ipv4.conf.all.rp_filter", "0"))
	r.serve()
	r.Outgoing(r.Alice).Connect().TalkInKernel()
	r.expectNothingOfOurs()
}

func TestUplinkWhoseRouteHasNoGateway(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		labtest.Must(r.T, r.Lab.Core.Sysctl("net.ipv4.conf.all.arp_ignore", "0"))
		r.ip("route replace default dev wan0 metric 700")
		r.serve()
		r.Outgoing(r.Alice).Connect().TalkInKernel()
		r.expectNothingOfOurs()
	})
}

// With no route, the kernel sends IPv4 from a socket that is bound to an interface as
// if its target were on that link. The gateway is then in service, so voice must pass.
func TestVoiceGoesWhereSIPDoesWithNoRouteAtAll(t *testing.T) {
	r := prepareSecondLink(prepareWith(t, ipv4, ipv4), ipv4)
	labtest.Must(t, r.Lab.Core.Sysctl("net.ipv4.conf.all.arp_ignore", "0"))
	r.ip("route del default metric 700")
	r.serve()
	r.Outgoing(r.Alice).Connect().TalkInKernel()
	r.expectNothingOfOurs()
}

func TestDestinationsAreReachedByTheUplink(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.ip("route add SUBNET via OTHER")
		r.serve(r.destination())
		seenAs := r.reaches(r.socket(r.Alice.Host, r.alice, 0), r.socket(r.Lab.Core, r.server, 0))
		labtest.Equal(r.T, "the client's source", seenAs.Addr(), r.gatewayUplink)
		r.stream(r.Alice, r.Lab.Core, netip.AddrPortFrom(r.server, 443))
		r.expectNothingOfOurs()
	})
}

func TestFramedPrefixIsTiedToTheUplink(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.serveFramed(r.destination(), `firewall.open_uplink = ["7000/udp"]`)
		c := r.Outgoing(r.Alice).Connect()
		c.ExpectFramed()
		c.TalkInKernel()

		client, server := r.socket(r.Alice.Host, r.alice, 0), r.socket(r.Lab.Core, r.server, 0)
		labtest.Equal(r.T, "the client's source", r.reaches(client, server), client.Addr)
		r.reaches(r.socket(r.Lab.Core, r.server, 0), client)

		r.reaches(server, r.socket(r.Gateway, r.gatewayLAN, 7000))
		r.expectNothingOfOurs()
	})
}

func TestCallFollowsTheUplinksRoutesAndTakesNoOther(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.serve(r.destination())
		c := r.Outgoing(r.Alice).Connect()
		client, server := r.socket(r.Alice.Host, r.alice, 0), r.socket(r.Lab.Core, r.server, 0)
		r.reaches(client, server)

		r.ip("route del default metric 700")
		r.awaitRoute("via UPLINK", false)
		c.Caller.Media.RTP.Send(c.Caller.Audio().Addr, "with no route")
		client.Send(server.Addr, "with no route")
		r.reaches(client, r.socket(r.Gateway, r.gatewayLAN, 53)) // so the gateway has dealt with both
		r.expectNothingOfOurs()

		next := r.core.Next()
		labtest.Must(r.T, r.Lab.Core.AddAddress(lab.HostInterface, lab.OnLink(next)))
		r.ip(fmt.Sprintf("route add default via %s metric 900 mtu 1400", next))
		r.awaitRoute("via "+next.String(), true)
		labtest.Contains(r.T, "the uplink's table", r.table(), "mtu 1400")
		c.TalkInKernel()

		r.ip("route flush table 24379", "rule del priority 24377", "rule del priority 24377")
		r.awaitRoute("via "+next.String(), true)
		labtest.Await(r.T, "the rules", func() bool {
			return strings.Count(r.Run(r.Gateway, "sh", "-c", r.words.Replace("ip rule show")), "24377:") == 2
		})
		c.TalkInKernel()
		r.expectNothingOfOurs()
	})
}

func TestUplinkThatGoesDownAndReturns(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.serve(r.destination())
		client, server := r.socket(r.Alice.Host, r.alice, 0), r.socket(r.Lab.Core, r.server, 0)
		r.reaches(client, server)

		r.ip("link set wan0 down")
		r.AwaitFault("no_address")
		client.Send(server.Addr, "with no uplink")
		r.reaches(client, r.socket(r.Gateway, r.gatewayLAN, 53))

		r.ip("link set wan0 up", "address replace "+lab.OnLink(r.gatewayUplink).String()+" dev wan0")
		r.ip("route add default via UPLINK metric 700")
		r.awaitRoute("via UPLINK", true)
		r.gateway.AwaitService()
		r.awaitState(health.Kernel, health.OK, "ok")
		r.Outgoing(r.Alice).Connect().TalkInKernel()
		r.expectNothingOfOurs()
	})
}

// This is also how a kernel without policy routing behaves.
func TestFirewallStopsWhatTheRoutesSendAstray(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.serve(r.destination())
		c := r.Outgoing(r.Alice).Connect()
		client, server := r.socket(r.Alice.Host, r.alice, 0), r.socket(r.Lab.Core, r.server, 0)
		r.reaches(client, server)

		r.ip("rule add priority 1 iif lan0 lookup main")
		c.Caller.Media.RTP.Send(c.Caller.Audio().Addr, "astray")
		client.Send(server.Addr, "astray")
		r.reaches(client, r.socket(r.Gateway, r.gatewayLAN, 53))
		r.ip("rule del priority 1")

		// The LAN's route is gone, so the best one to its clients is by eth1.
		r.gateway.Kill()
		r.ip("link set lan0 down")
		c.Callee.Media.RTP.Send(c.Callee.Audio().Addr, "astray")
		r.reaches(r.socket(r.Gateway, r.gatewayUplink, 0), server)
		r.expectNothingOfOurs()
	})
}

func TestErrorsAboutACallGoBackByTheUplink(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.serve()
		c := r.Outgoing(r.Alice).Connect()
		uplink := r.Capture(r.Lab.Core, lab.HostInterface)
		r.ip("link set lan0 mtu 1280")
		c.Callee.Media.RTP.Send(c.Callee.Audio().Addr, strings.Repeat("x", 1400))
		labtest.Await(r.T, "the core to be told that the packet is too big", func() bool {
			return slices.ContainsFunc(uplink.Packets(), func(p labtest.Packet) bool {
				return p.Protocol != unix.IPPROTO_UDP && p.From.Addr() == r.gatewayUplink && p.To.Addr() == r.server
			})
		})
		r.expectNothingOfOurs()
	})
}

func TestMachinesOtherTrafficKeepsItsRoutes(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		labtest.Must(r.T, r.Gateway.Sysctl("net.ipv4.conf.eth1.forwarding", "1"))
		r.serve(`routing.destinations = ["0.0.0.0/0", "::/0"]`, `firewall.open_lan = ["7000/udp"]`)
		client := r.socket(r.Alice.Host, r.alice, 0)
		neighbour, remote := r.socket(r.other, r.router, 0), r.socket(r.other, r.remote, 0)

		// The machine's services, at each of its addresses.
		for _, from := range []*peer.Socket{neighbour, remote} {
			r.reaches(from, r.socket(r.Gateway, r.own, 0))
			r.reaches(from, r.socket(r.Gateway, r.gatewayLAN, 0))
			r.reaches(from, client) // and a LAN device answers those who call it
		}
		r.reaches(neighbour, r.socket(r.Gateway, r.gatewayUplink, 0))
		r.reaches(client, r.socket(r.Gateway, r.gatewayUplink, 7000))

		// The LAN reaches an attached network only if the machine's own rules say so.
		printer := r.socket(r.other, r.router, 0)
		r.blocked(r.Alice, client, printer.Addr, printer)
		r.Run(r.Gateway, r.iptables, "-I", "FORWARD", "-i", "lan0", "-o", "eth1", "-j", "ACCEPT")
		labtest.Equal(r.T, "the client's source", r.reaches(client, printer), client.Addr)
	})
}

func TestDeviceBehindARouterOnTheLANIsAnsweredThere(t *testing.T) {
	r := prepareSecondLink(prepareWith(t, ipv4, ipv4), ipv4)
	behind := ip("172.16.5.9")
	labtest.Must(t, r.Alice.Host.AddAddress(lab.HostInterface, netip.PrefixFrom(behind, 32)))
	r.ip("route add 172.16.0.0/16 via " + r.alice.String())
	r.serveFramed(`routing.destinations = ["0.0.0.0/0"]`)
	r.reaches(r.socket(r.Alice.Host, behind, 0), r.socket(r.Gateway, r.gatewayLAN, 53))

	stranger := peer.NewAgent(t, r.Alice.Host, netip.AddrPortFrom(behind, 5062), relaytest.BobID, r.Core.Addr)
	r.Refused(stranger, 403, stranger.Request("REGISTER", relaytest.DomainURI))
}

func TestNamesAreLookedUpByTheUplink(t *testing.T) {
	r := prepareSecondLink(prepareWith(t, ipv4, ipv4), ipv4)
	r.ip("route add CORE via OTHER")
	r.nameServer(r.server, "--host-record=pcscf.example.org,"+r.server.String())
	r.serve("lan.dns = true", fmt.Sprintf("uplink.dns = [%q]", r.server), `core.proxy = "sip:pcscf.example.org:5060"`)
	r.awaitLANService()
	labtest.Equal(t, "the address", r.lookUp(r.Alice.Host, "pcscf.example.org"), r.server.String())
	r.expectNothingOfOurs()

	// A server on an attached network is asked there.
	server := r.Spawn(r.other, exec.Command("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-hosts", "--no-resolv",
		"--host-record=pcscf.example.org,192.0.2.99"))
	labtest.Await(t, "the name server to start", func() bool { return strings.Contains(server.Log(), "started, ") })
	first := r.dnsmasq()
	r.reload("lan.dns = true", fmt.Sprintf("uplink.dns = [%q]", r.router))
	labtest.Await(t, "another dnsmasq", func() bool { pid := r.dnsmasq(); return pid != 0 && pid != first })
	labtest.Equal(t, "its answer", r.lookUp(r.Alice.Host, "pcscf.example.org"), "192.0.2.99")
}

func TestRoutingOutlivesTheDaemonUntilCleanup(t *testing.T) {
	withSecondLink(t, func(r *secondLinkRig) {
		r.ip(fmt.Sprintf("route add SUBNET nexthop via UPLINK nexthop via %s weight 2", r.core.Next()), "route add blackhole "+r.remote.Next().String())
		labtest.Must(r.T, r.Lab.Core.AddAddress(lab.HostInterface, lab.OnLink(r.core.Next())))
		before := r.routing() + r.kernelState()
		r.serve()
		labtest.Contains(r.T, "the uplink's table", r.table(), "weight 2", "blackhole")
		c := r.Outgoing(r.Alice).Connect()
		changes := r.monitor()

		for _, end := range []func(){func() { r.gateway.Kill() }, func() { r.gateway.Stop() }} {
			end()
			c.Talk()
			r.serve()
			r.awaitState(health.Kernel, health.OK, "ok")
			c.TalkInKernel()
		}
		labtest.Equal(r.T, "the changes to routes and rules", changes(), "")
		r.expectNothingOfOurs()

		r.gateway.Stop()
		labtest.Equal(r.T, "the exit status of cleanup", r.gateway.Command("cleanup").Status, 0)
		labtest.Equal(r.T, "the kernel's state", r.routing()+r.kernelState(), before)
	})
}
