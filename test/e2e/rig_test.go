// Package e2e_test specifies the gateway from outside. Each test runs the real
// binary on the real kernel, in a lab of its own, between scripted peers.
package e2e_test

import (
	"errors"
	"flag"
	"log"
	"net/netip"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/rauctest"
	"mcpttgw/internal/testbed/relaytest"
)

func TestMain(m *testing.M) {
	// Many tests only wait for a timer, so more run at once than there are cores.
	// The command line is read later, and wins.
	if err := errors.Join(flag.Set("test.parallel", "6"), rauctest.UseLabBus()); err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

// A rig is a lab with a core, the client alice and, once started, the gateway.
type rig struct {
	*relaytest.Rig
	*labtest.Lab

	gateway  *labtest.Daemon
	nextSign uint16 // see reload

	lan, uplink family // what alice and the core speak
	base        string // TOML that says so, under every override
}

// prepare builds a rig whose gateway has yet to be started.
func prepare(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{nextSign: 4000, lan: ipv4, uplink: ipv4}
	r.Rig = relaytest.New(t, backend{r})
	r.Lab = labtest.New(r.T)
	r.Core = peer.NewCore(r.T, r.Lab.Core, lab.CoreAddr)
	r.Alice = r.client("alice", labtest.AliceAddr)
	return r
}

// start builds a rig whose gateway is in service.
func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	r.serve(overrides...)
	return r
}

func (r *rig) serve(overrides ...string) {
	r.T.Helper()
	r.launch(overrides...)
	r.gateway.AwaitService()
}

// launch starts the gateway, and does not wait for it to be in service.
func (r *rig) launch(overrides ...string) {
	r.T.Helper()
	r.gateway = r.Start(append([]string{r.base}, overrides...)...)
}

// client plugs a new device into the LAN.
func (r *rig) client(user string, addr netip.Addr) *peer.Agent {
	r.T.Helper()
	client := peer.NewClient(r.T, r.LANHost(addr), user)
	if addr.Is6() {
		client.Proxy = netip.AddrPortFrom(ipv6.gatewayLAN, 5060)
		labtest.Must(r.T, client.Host.SetDefaultRoute(lab.HostInterface, ipv6.gatewayLAN))
	}
	return client
}

func (r *rig) bob() *peer.Agent { return r.client("bob", r.lan.bob) }

// otherCore starts a second SIP host on the uplink.
func (r *rig) otherCore() *peer.Agent {
	r.T.Helper()
	labtest.Must(r.T, r.Lab.Core.AddAddress(lab.HostInterface, lab.OnLink(relaytest.SecondCore)))
	return peer.NewCore(r.T, r.Lab.Core, relaytest.SecondCore)
}
