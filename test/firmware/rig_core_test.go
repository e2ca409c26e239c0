//go:build firmware

package firmware_test

import (
	"net/netip"
	"os/exec"
	"slices"
	"sync"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim"
)

const settings = `
[lan]
interface = "lan0"
address = "192.168.77.1/24"

[uplink]
interface = "eth1"

[core]
proxy = "sip:198.51.100.10"
domain = "` + labtest.Domain + `"
psi = "` + labtest.PSI + `"
keepalive = "2s"

[identity]
public_id = "` + labtest.PublicID + `"
mcptt_id = "` + labtest.PublicID + `"
password = "secret"
access_token = "gw1-token"

[[client]]
name = "alice"
address = "192.168.77.10"
identities = "sip:alice@` + labtest.Domain + `"

[ptt]
group = "sip:fire@` + labtest.Domain + `"

[board]

[firewall]
open_lan = "22/tcp"

[web]
listen = "192.168.77.1:8080"
tls = true
token = "` + token + `"
`

var core = netip.AddrPortFrom(lab.CoreAddr, 5060)

// simulate starts the uplink's DHCP server and the MCPTT system. The function that
// it returns waits for an event.
func (g *guest) simulate() func(what string, matches func(sim.Event) bool) {
	g.Spawn(g.Core, exec.Command("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping",
		"--leasefile-ro", "--dhcp-range=198.51.100.2,198.51.100.2"))
	var mu sync.Mutex
	var events []sim.Event
	system, err := sim.Start(sim.Config{
		Addr: core, Network: g.Core.Do, Domain: labtest.Domain,
		Users: []sim.User{
			{Name: "gw1", Password: "secret", Token: "gw1-token", Gateway: true},
			{Name: "alice", Password: "secret", Token: "alice-token"},
			{Name: "bob", Password: "secret", Token: "bob-token"},
		},
		Groups: []sim.Group{{Name: "fire", Members: []string{"gw1", "alice", "bob"}}},
		Observe: func(e sim.Event) {
			g.t.Log(e)
			mu.Lock()
			defer mu.Unlock()
			events = append(events, e)
		},
	})
	g.must(err)
	g.t.Cleanup(system.Close)
	return func(what string, matches func(sim.Event) bool) {
		g.t.Helper()
		labtest.Await(g.t, what, func() bool {
			mu.Lock()
			defer mu.Unlock()
			return slices.ContainsFunc(events, matches)
		})
	}
}

// commission gives the guest settings and a key for SSH, and boots it.
func (g *guest) commission() {
	g.t.Helper()
	g.putOnFAT("mcpttgw.toml", g.File("*.toml", settings))
	g.allowSSH()
	g.powerOn()
	g.awaitConsole(`Slot A is good`)
	g.awaitSSH()
}
