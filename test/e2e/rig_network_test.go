package e2e_test

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// A family has a lab's addresses in one version of IP.
type family struct {
	name, iptables                   string
	gatewayLAN, alice, bob, unlisted netip.Addr
	gatewayUplink, core              netip.Addr
	server, offLimits                netip.Addr // beyond the core
}

var (
	ip = netip.MustParseAddr

	ipv4 = family{
		name: "IPv4", iptables: "iptables",
		gatewayLAN: lab.GatewayLAN, alice: labtest.AliceAddr, bob: labtest.BobAddr, unlisted: relaytest.UnlistedLAN,
		gatewayUplink: lab.GatewayUplink, core: lab.CoreAddr,
		server: ip("203.0.113.5"), offLimits: ip("203.0.113.6"),
	}
	ipv6 = family{
		name: "IPv6", iptables: "ip6tables",
		gatewayLAN: ip("2001:db8:77::1"), alice: ip("2001:db8:77::10"), bob: ip("2001:db8:77::11"), unlisted: ip("2001:db8:77::66"),
		gatewayUplink: ip("2001:db8:100::2"), core: ip("2001:db8:100::10"),
		server: ip("2001:db8:113::5"), offLimits: ip("2001:db8:113::6"),
	}
)

func (f family) lanPrefix() netip.Prefix { return lab.OnLink(f.gatewayLAN).Masked() }

// destination is the setting that lets admitted devices reach the server.
func (f family) destination() string { return fmt.Sprintf("routing.destinations = [%q]", f.server) }

// framed is the setting that makes the whole LAN a framed prefix.
func (f family) framed() string {
	return fmt.Sprintf(`routing = {mode = "framed", prefixes = [%q]}`, f.lanPrefix())
}

// prepareWith is prepare for a LAN and an uplink of the given families. An IPv6
// uplink has no IPv4.
func prepareWith(t *testing.T, lan, uplink family) *rig {
	t.Helper()
	r := prepare(t)
	r.lan, r.uplink = lan, uplink
	if lan == ipv6 {
		labtest.Must(t, r.Gateway.AddAddress(lab.LANInterface, lab.OnLink(lan.gatewayLAN)))
		r.Alice = r.client("alice", lan.alice)
		r.base += fmt.Sprintf("client = [%s, %s]\n", relaytest.Entry("alice", lan.alice), relaytest.Entry("bob", lan.bob))
	}
	if uplink == ipv6 {
		labtest.Must(t, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(lab.GatewayUplink)))
		labtest.Must(t, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(uplink.gatewayUplink)))
		labtest.Must(t, r.Gateway.SetDefaultRoute(lab.UplinkInterface, uplink.core))
		labtest.Must(t, r.Lab.Core.AddAddress(lab.HostInterface, lab.OnLink(uplink.core)))
		r.Core = peer.NewCore(r.T, r.Lab.Core, uplink.core)
		r.Core.Proxy = netip.AddrPortFrom(uplink.gatewayUplink, 5060)
		r.base += fmt.Sprintf("core.proxy = \"sip:%s\"\n", r.Core.Addr)
	}
	for _, addr := range []netip.Addr{uplink.server, uplink.offLimits} {
		labtest.Must(t, r.Lab.Core.AddAddress(lab.HostInterface, netip.PrefixFrom(addr, addr.BitLen())))
	}
	return r
}

// eachFamily runs a test on an IPv4 rig and on an IPv6 one, neither started yet.
func eachFamily(t *testing.T, test func(r *rig, f family)) {
	t.Helper()
	t.Parallel()
	for _, f := range []family{ipv4, ipv6} {
		t.Run(f.name, func(t *testing.T) { test(prepareWith(t, f, f), f) })
	}
}

// routeLAN has the core's network route the LAN's prefix to the gateway.
func (r *rig) routeLAN() {
	r.T.Helper()
	r.IP(r.Lab.Core, fmt.Sprintf("route add %s via %s", r.lan.lanPrefix(), r.uplink.gatewayUplink))
}

// socket opens a UDP port on a host. Port 0 is any.
func (r *rig) socket(host *lab.Host, addr netip.Addr, port uint16) *peer.Socket {
	r.T.Helper()
	return peer.NewSocket(r.T, host, netip.AddrPortFrom(addr, port))
}

// reaches sends a datagram and an answer to it, and returns the source that the
// receiver saw.
func (r *rig) reaches(from, to *peer.Socket) (seenAs netip.AddrPort) {
	r.T.Helper()
	from.Send(to.Addr, "there")
	payload, seenAs := to.Next("a datagram from " + from.Addr.String())
	labtest.Equal(r.T, "the datagram", payload, "there")
	to.Send(seenAs, "and back")
	from.Expect(to.Addr, "and back")
	return seenAs
}

// blocked sends a datagram that must not arrive. Sender is an agent on its host.
func (r *rig) blocked(sender *peer.Agent, from *peer.Socket, target netip.AddrPort, to *peer.Socket) {
	r.T.Helper()
	from.Send(target, "from "+from.Addr.String()+" to "+target.String())
	r.settle(sender)
	to.ExpectNothing()
}

// settle returns once all that an agent's host has sent is past the gateway's
// rules, and all that they let through has reached the core and alice.
func (r *rig) settle(sender *peer.Agent) {
	r.T.Helper()
	for _, agent := range []*peer.Agent{sender, r.Core, r.Alice} {
		ping := agent.Request("OPTIONS", "sip:nobody@"+agent.Proxy.String()).With("Max-Forwards: 0")
		agent.Send(ping)
		agent.AwaitFinal(ping)
	}
}

// stream opens a TCP connection to a new listener, and returns both its ends.
func (r *rig) stream(from *peer.Agent, host *lab.Host, addr netip.AddrPort) (near, far net.Conn) {
	r.T.Helper()
	var listener net.Listener
	labtest.Must(r.T, host.Do(func() (err error) {
		listener, err = net.Listen("tcp", addr.String())
		return err
	}))
	defer listener.Close()
	near, err := peer.Dial(from.Host, from.Addr.Addr(), addr)
	labtest.Must(r.T, err)
	r.T.Cleanup(func() { near.Close() })
	far, err = listener.Accept()
	labtest.Must(r.T, err)
	r.T.Cleanup(func() { far.Close() })

	for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
		_, err = io.WriteString(ends[0], "hello")
		labtest.Must(r.T, err)
		labtest.Must(r.T, ends[1].SetReadDeadline(time.Now().Add(labtest.Patience)))
		_, err = io.ReadFull(ends[1], make([]byte, len("hello")))
		labtest.Must(r.T, err)
	}
	return near, far
}

// expectNoLANAddress checks that a capture on the core's side has packets from the
// gateway, and none from the LAN's prefix or naming it.
func (r *rig) expectNoLANAddress(uplink *labtest.Capture) {
	r.T.Helper()
	packets := uplink.Packets()
	if !slices.ContainsFunc(packets, func(p labtest.Packet) bool { return p.From.Addr() == r.uplink.gatewayUplink }) {
		r.T.Fatalf("none of the capture's %d packets is from the gateway", len(packets))
	}
	for _, p := range packets {
		labtest.Lacks(r.T, "a packet on the uplink", p.From.String()+" to "+p.To.String()+"\n"+string(p.Payload), relaytest.LANSubnet, "2001:db8:77:")
	}
}

// awaitState waits for a part to have a level and a code. All but ok must tell the
// installer what to do.
func (r *rig) awaitState(part health.Part, level health.Level, code string) (health.State, status.Report) {
	r.T.Helper()
	var state health.State
	report := r.gateway.Await(fmt.Sprintf("%s to be %s, %s", part, level, code), func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool {
			state = s
			return s.Part == part && s.Level == level && s.Code == code
		})
	})
	if state.Text == "" || level != health.OK && state.Remedy == "" {
		r.T.Errorf("%+v lacks a text or a remedy", state)
	}
	return state, report
}
