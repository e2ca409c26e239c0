package e2e_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// awaitSeenAs sends until a datagram arrives from the given address, for rules
// that follow an event by a moment.
func (r *rig) awaitSeenAs(from, to *peer.Socket, source netip.Addr) {
	r.T.Helper()
	labtest.Await(r.T, "a datagram from "+source.String(), func() bool {
		from.Send(to.Addr, "open?")
		r.settle(r.Alice)
		return slices.ContainsFunc(to.Drain(), func(seen netip.AddrPort) bool { return seen.Addr() == source })
	})
}

// awaitBlocked sends until a datagram does not arrive.
func (r *rig) awaitBlocked(sender *peer.Agent, from, to *peer.Socket) {
	r.T.Helper()
	labtest.Await(r.T, "the way from "+from.Addr.String()+" to close", func() bool {
		from.Send(to.Addr, "shut?")
		r.settle(sender)
		return len(to.Drain()) == 0
	})
}

func tcpInfo(t testing.TB, conn net.Conn) (info *unix.TCPInfo) {
	t.Helper()
	tcp, _ := conn.(*net.TCPConn)
	raw, err := tcp.SyscallConn()
	labtest.Must(t, err)
	labtest.Must(t, raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) }))
	labtest.Must(t, err)
	return info
}

func TestMachineIsClosedButForItsServices(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		stranger := r.client("mallory", f.unlisted)
		r.serve(fmt.Sprintf("web.listen = %q", netip.AddrPortFrom(f.gatewayLAN, 8080)),
			`firewall = {open_lan = ["7000-7001/udp"], open_uplink = ["7002/udp", "7003/tcp"]}`)

		inside := r.socket(stranger.Host, f.unlisted, 0)
		for _, port := range []uint16{53, 7000, 7001} {
			r.reaches(inside, r.socket(r.Gateway, f.gatewayLAN, port))
		}
		r.stream(stranger, r.Gateway, netip.AddrPortFrom(f.gatewayLAN, 53))
		browser := r.visitorOn(stranger.Host)
		browser.base = "http://" + netip.AddrPortFrom(f.gatewayLAN, 8080).String()
		browser.ask(200, "GET /healthz", "")
		r.Refused(stranger, 403, stranger.Request("REGISTER", relaytest.DomainURI))
		for _, port := range []uint16{123, 7002, 8080, 29000} {
			closed := r.socket(r.Gateway, f.gatewayLAN, port)
			r.blocked(stranger, inside, closed.Addr, closed)
		}
		closed := r.socket(r.Gateway, f.gatewayLAN, 161)
		r.blocked(r.Alice, r.socket(r.Alice.Host, f.alice, 0), closed.Addr, closed)

		outside := r.socket(r.Lab.Core, f.core, 0)
		r.reaches(outside, r.socket(r.Gateway, f.gatewayUplink, 7002))
		r.stream(r.Core, r.Gateway, netip.AddrPortFrom(f.gatewayUplink, 7003))
		for _, port := range []uint16{53, 123, 7000, 7003} {
			closed := r.socket(r.Gateway, f.gatewayUplink, port)
			r.blocked(r.Core, outside, closed.Addr, closed)
		}
		r.reaches(r.socket(r.Gateway, f.gatewayUplink, 0), outside) // replies get in
	})
}

func TestNothingIsRoutedByDefault(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.routeLAN()
		r.serve()
		client, server := r.socket(r.Alice.Host, f.alice, 0), r.socket(r.Lab.Core, f.server, 0)
		r.blocked(r.Alice, client, server.Addr, server)
		r.blocked(r.Core, server, client.Addr, client)
	})
}

func TestOnlyAdmittedDevicesReachOnlyTheDestinations(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.routeLAN()
		stranger := r.client("mallory", f.unlisted)
		capture := r.Capture(r.Lab.Core, lab.HostInterface)
		r.serve(f.destination())

		server := r.socket(r.Lab.Core, f.server, 500)
		for _, port := range []uint16{500, 4500, 20000} {
			seenAs := r.reaches(r.socket(r.Alice.Host, f.alice, port), server)
			if seenAs.Addr() != f.gatewayUplink || relaytest.IsMediaPort(seenAs.Port()) {
				r.T.Errorf("port %d left as %s, want the uplink's address and no media port", port, seenAs)
			}
		}
		r.stream(r.Alice, r.Lab.Core, netip.AddrPortFrom(f.server, 443))

		client, offLimits := r.socket(r.Alice.Host, f.alice, 0), r.socket(r.Lab.Core, f.offLimits, 0)
		r.blocked(r.Alice, client, offLimits.Addr, offLimits)
		r.blocked(stranger, r.socket(stranger.Host, f.unlisted, 0), server.Addr, server)
		r.expectNoLANAddress(capture)
		r.blocked(r.Core, server, client.Addr, client)
	})
}

func TestDeviceWithAnAdmittedAddressButAnotherMACIsNotRouted(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	bob := r.bob()
	r.serve(ipv4.destination(), fmt.Sprintf(`client = [
		{name = "alice", address = %q, mac = "02:00:5e:10:00:01", identities = [%q]},
		{name = "bob", mac = %q, identities = [%q]}]`, ipv4.alice, relaytest.AliceID, bob.Host.MAC, relaytest.BobID))
	server := r.socket(r.Lab.Core, ipv4.server, 0)
	r.blocked(r.Alice, r.socket(r.Alice.Host, ipv4.alice, 0), server.Addr, server)
	r.reaches(r.socket(bob.Host, ipv4.bob, 0), server)
}

func TestPasswordClientIsRoutedWhileItIsRegistered(t *testing.T) {
	r := prepareWith(t, ipv4, ipv4)
	r.serve(ipv4.destination(), relaytest.OnlyAlice(relaytest.ByPassword))
	client, server := r.socket(r.Alice.Host, ipv4.alice, 0), r.socket(r.Lab.Core, ipv4.server, 0)
	r.blocked(r.Alice, client, server.Addr, server)

	r.Alice.Ask(200, relaytest.WithPassword(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI), "alice", relaytest.AlicePassword))
	r.awaitSeenAs(client, server, lab.GatewayUplink)

	r.Alice.Ask(200, relaytest.WithPassword(r.Alice, r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Expires: 0"), "alice", relaytest.AlicePassword))
	r.awaitBlocked(r.Alice, client, server)
}

func TestClientThatSpeaksToTheCoreByItselfIsOnlyRouted(t *testing.T) {
	r := start(t, `routing.destinations = ["198.51.100.10"]`, relaytest.OnlyAlice(`address = "192.168.77.10", intercept = false`))
	r.Alice.Proxy = r.Core.Addr
	for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		sent := r.Alice.Request("MESSAGE", labtest.PSI)
		got, _ := relaytest.Exchange(r.Alice, r.Core, sent)
		labtest.Equal(t, "the request", got.String(), sent.String())
		if got.Source.Addr() != lab.GatewayUplink || got.Source.Port() == 5060 {
			t.Errorf("it left from %s, want the uplink's address and not the gateway's SIP port", got.Source)
		}
	}
}

func TestLateFINDoesNotLeaveWithItsLANAddress(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		capture := r.Capture(r.Lab.Core, lab.HostInterface)
		r.serve(f.destination())
		target := netip.AddrPortFrom(f.server, 443)
		near, far := r.stream(r.Alice, r.Lab.Core, target)
		// A delayed ACK would make a new entry, and the FIN would not be late.
		labtest.Await(r.T, "the connection to fall silent", func() bool {
			return tcpInfo(r.T, near).Unacked+tcpInfo(r.T, far).Unacked == 0
		})

		r.Run(r.Gateway, "conntrack", "--flush") // as when the entry has timed out
		lan := r.Capture(r.Gateway, lab.LANInterface)
		labtest.Must(r.T, lab.Close(near))
		r.settle(r.Alice)
		if !slices.ContainsFunc(lan.Packets(), func(p labtest.Packet) bool { return p.To == target }) {
			r.T.Fatal("no FIN reached the gateway")
		}
		r.expectNoLANAddress(capture)
	})
}

func TestConnectionFromBeforeTheRulesDoesNotGoOnUntranslated(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		r.routeLAN()
		stranger := r.client("mallory", f.unlisted)
		labtest.Must(r.T, r.Gateway.Sysctl("net.ipv4.ip_forward", "1"))
		labtest.Must(r.T, r.Gateway.Sysctl("net.ipv6.conf.all.forwarding", "1"))
		r.Run(r.Gateway, f.iptables, strings.Fields("-A FORWARD -m conntrack --ctstate ESTABLISHED -j ACCEPT")...)
		client, unadmitted := r.socket(r.Alice.Host, f.alice, 0), r.socket(stranger.Host, f.unlisted, 0)
		server := r.socket(r.Lab.Core, f.server, 0)
		labtest.Equal(r.T, "the source before the rules", r.reaches(client, server), client.Addr)
		r.reaches(unadmitted, server)
		r.Alice.Proxy = r.Core.Addr
		labtest.Equal(r.T, "the source of SIP before the rules", r.Granted(r.Alice, r.Alice.Request("OPTIONS", relaytest.DomainURI)).Source, r.Alice.Addr)

		r.serve(f.destination())
		capture := r.Capture(r.Lab.Core, lab.HostInterface)
		labtest.Equal(r.T, "the source", r.reaches(client, server).Addr(), f.gatewayUplink)
		r.blocked(stranger, unadmitted, server.Addr, server)
		r.Register(r.Alice)
		r.expectNoLANAddress(capture)
	})
}

func TestMSSIsClampedToTheUplinksMTU(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		const mtu = 1300
		r.IP(r.Gateway, fmt.Sprint("link set wan0 mtu ", mtu))
		r.serve(f.destination())
		near, far := r.stream(r.Alice, r.Lab.Core, netip.AddrPortFrom(f.server, 443))
		for _, end := range []net.Conn{near, far} {
			if mss := tcpInfo(r.T, end).Snd_mss; mss > mtu-40 {
				r.T.Errorf("%s sends segments of %d bytes, too large for an MTU of %d", end.LocalAddr(), mss, mtu)
			}
		}
	})
}

func TestOtherRulesAndNetworksAreLeftAlone(t *testing.T) {
	eachFamily(t, func(r *rig, f family) {
		for _, rule := range []string{
			"-N FOREIGN",
			"-A FOREIGN -p udp --dport 23 -j DROP",
			"-A INPUT -j FOREIGN",
			"-A FORWARD -p tcp --dport 25 -j DROP",
			"-t nat -A POSTROUTING -o vpn0 -j MASQUERADE",
			"-t mangle -A FORWARD -o vpn0 -j MARK --set-mark 7",
		} {
			r.Run(r.Gateway, f.iptables, strings.Fields(rule)...)
		}
		rules := func() []string { return rulePattern.FindAllString(r.Run(r.Gateway, f.iptables+"-save"), -1) }
		foreign := rules()

		r.serve(f.destination())
		r.reload(`firewall.open_lan = ["22/tcp"]`)
		labtest.EqualLists(r.T, "the other rules in service", slices.DeleteFunc(rules(), func(rule string) bool {
			return strings.Contains(rule, "MCPTTGW-")
		}), foreign...)
		local := r.socket(r.Gateway, f.gatewayLAN, 0) // by way of loopback
		r.reaches(r.socket(r.Gateway, f.gatewayLAN, 0), local)

		r.gateway.Stop()
		labtest.Equal(r.T, "the exit status of cleanup", r.gateway.Command("cleanup").Status, 0)
		labtest.EqualLists(r.T, "the rules after cleanup", rules(), foreign...)
	})
}
