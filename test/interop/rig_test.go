// Package interop_test runs the real daemon between programs that others wrote:
// Kamailio as the SIP core, SIPp and baresip as clients, and tshark and xmllint
// as judges of what crosses the uplink.
package interop_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestMain(m *testing.M) { labtest.Main(m, "mcpttgw") }

// dispatchAddr is a second address of the core's host, so that media comes from
// another address than signalling does.
var dispatchAddr = netip.MustParseAddr("198.51.100.20")

// A rig is a lab with Kamailio as its core, and a capture of the uplink.
type rig struct {
	*labtest.Lab

	t      *testing.T
	core   *kamailio
	uplink *labtest.Capture
}

// newRig takes the digest algorithm that the core challenges with.
func newRig(t *testing.T, algorithm string) *rig {
	t.Helper()
	r := newCorelessRig(t)
	r.core = r.startKamailio(algorithm)
	return r
}

func newCorelessRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{Lab: labtest.New(t), t: t}
	labtest.Must(t, r.Core.AddAddress(lab.HostInterface, lab.OnLink(dispatchAddr)))
	// baresip leaves the source of its RTP to the kernel, and it must be the one in its SDP.
	r.Run(r.Core, "ip", "route", "add", lab.GatewayUplink.String(), "dev", lab.HostInterface, "src", dispatchAddr.String())
	r.uplink = r.Capture(r.Core, lab.HostInterface)
	return r
}

// startGateway returns once the daemon is in service.
func (r *rig) startGateway(overrides ...string) *labtest.Daemon {
	r.t.Helper()
	gateway := r.Start(overrides...)
	gateway.AwaitService()
	return gateway
}

// A user is someone with an account at the core, and the way that they reach it.
type user struct {
	name, password string
	host           *lab.Host
	addr           netip.Addr
	proxy          netip.Addr
	transport      string // "udp" or "tcp"
}

func (r *rig) lanUser(name string, addr, proxy netip.Addr, transport string) user {
	r.t.Helper()
	return user{name, name + "-password", r.LANHost(addr), addr, proxy, transport}
}

// dispatcher is on the core's side of the gateway.
func (r *rig) dispatcher() user {
	return user{"dispatch", "dispatch-password", r.Core, dispatchAddr, lab.CoreAddr, "udp"}
}

func (u user) address() string { return u.name + "@" + labtest.Domain }

// withPassword is configuration that admits one client, by its password alone.
func withPassword(u user) string {
	return `client = [{name = "` + u.name + `", password = "` + u.password + `", identities = ["sip:` + u.address() + `"]}]`
}

// folder returns a new folder with the given files.
func (r *rig) folder(files map[string]string) string {
	r.t.Helper()
	dir := r.t.TempDir()
	for name, content := range files {
		labtest.Must(r.t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	return dir
}

func awaitNoCalls(gateway *labtest.Daemon) {
	gateway.Await("every call to be gone", func(s status.Report) bool { return len(s.Calls) == 0 })
}
