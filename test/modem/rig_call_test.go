package modem_test

import (
	"net/netip"
	"os/exec"
	"strings"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The mobile network, all of which is on the core's host.
var (
	router4 = netip.MustParseAddr("198.51.100.1")
	core6   = netip.MustParseAddr("2001:db8:1::10")
)

// The LAN, where it has IPv6.
var (
	gatewayLAN6 = netip.MustParseAddr("2001:db8:77::1")
	alice6      = netip.MustParseAddr("2001:db8:77::10")
)

// byName has the gateway ask the bearer's name server for the core.
const byName = `core.proxy = "sip:pcscf.example.org:5060"`

// staticIPv4 is what a modem tells of a bearer with that address.
func staticIPv4(addr netip.Addr) dict {
	return dict{
		"method": static, "address": addr.String(), "prefix": uint32(30), "gateway": router4.String(),
		"dns1": lab.CoreAddr.String(), "mtu": uint32(1430),
	}
}

// core starts the SIP core at an address.
func (r *rig) core(addr netip.Addr) *peer.Agent {
	r.t.Helper()
	labtest.Must(r.t, r.Core.Sysctl("net.ipv6.conf."+lab.HostInterface+".accept_dad", "0"))
	labtest.Must(r.t, r.Core.AddAddress(lab.HostInterface, lab.OnLink(router4)))
	labtest.Must(r.t, r.Core.AddAddress(lab.HostInterface, lab.OnLink(core6)))
	return peer.NewCore(r.t, r.Core, addr)
}

// serveNetwork has dnsmasq name the core, and do what the options add.
func (r *rig) serveNetwork(core netip.Addr, options ...string) {
	r.t.Helper()
	p := r.Spawn(r.Core, exec.Command("dnsmasq", append([]string{
		"--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--leasefile-ro", "--no-ping",
		"--local=/example.org/", "--host-record=pcscf.example.org," + core.String(),
	}, options...)...))
	labtest.Await(r.t, "dnsmasq to start", func() bool { return strings.Contains(p.Log(), "started") })
}

// addOtherWayOut gives the gateway's machine default routes that do not lead to the core.
func (r *rig) addOtherWayOut() {
	r.t.Helper()
	for _, command := range []string{
		"link add eth1 up type veth peer name nowhere", "link set nowhere up",
		"address add 203.0.113.2/24 dev eth1", "route add default via 203.0.113.1 metric 100",
		"address add 2001:db8:2::2/64 dev eth1 nodad", "route add default via 2001:db8:2::1 metric 1024",
	} {
		r.ip(command)
	}
	labtest.Must(r.t, r.Gateway.Sysctl("net.ipv4.conf.all.rp_filter", "1"))
}

// A call is one of alice's, through the bearer.
type call struct {
	*rig

	alice, core       *peer.Agent
	near, far         *peer.Media
	fromNear, fromFar []peer.Stream // where each is told to send
	dialog            *peer.Dialog
	invite            peer.Message // as the core received it
}

// call registers alice, and connects her to the core.
func (r *rig) call(core *peer.Agent) *call {
	r.t.Helper()
	alice := peer.NewClient(r.t, r.LANHost(r.alice), "alice")
	if r.alice.Is6() {
		alice.Proxy = netip.AddrPortFrom(gatewayLAN6, 5060)
	}
	alice.Ask(200, alice.Request("REGISTER", "sip:"+labtest.Domain))
	c := &call{
		rig: r, alice: alice, core: core,
		near: peer.NewMedia(r.t, alice.Host, netip.AddrPortFrom(alice.Addr.Addr(), 4000)),
		far:  peer.NewMedia(r.t, core.Host, netip.AddrPortFrom(core.Addr.Addr(), 4000)),
	}
	c.invite = alice.Pass(core, alice.Request("INVITE", labtest.PSI).WithBody(c.near.SDP()))
	answer := core.Pass(alice, core.Reply(200, c.invite).WithBody(c.far.SDP()))
	c.dialog = alice.Caller(answer)
	alice.Pass(core, c.dialog.Ack(answer))

	var err error
	c.fromFar, err = peer.Streams(c.invite.Part(peer.SDPType))
	labtest.Must(r.t, err)
	c.fromNear, err = peer.Streams(answer.Part(peer.SDPType))
	labtest.Must(r.t, err)
	return c
}

// talk sends voice and floor control each way.
func (c *call) talk() {
	c.t.Helper()
	for line, ends := range [][2]*peer.Socket{{c.near.RTP, c.far.RTP}, {c.near.Floor, c.far.Floor}} {
		ends[0].Send(c.fromNear[line].Addr, "up")
		ends[1].Expect(c.fromFar[line].Addr, "up")
		ends[1].Send(c.fromFar[line].Addr, "down")
		ends[0].Expect(c.fromNear[line].Addr, "down")
	}
}

func (c *call) hangUp() {
	c.t.Helper()
	bye := c.alice.Pass(c.core, c.dialog.Request("BYE"))
	c.core.Pass(c.alice, c.core.Reply(200, bye))
}
