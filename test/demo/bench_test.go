package demo_test

import (
	"os/exec"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// The bench of docs/simulator.md, with the real gateway in the middle.
func TestBenchThroughTheGateway(t *testing.T) {
	t.Parallel()
	const viaGateway = "--proxy 192.168.77.1"
	for name, c := range map[string]struct{ system, gateway, clients string }{
		"UDP":         {clients: viaGateway},
		"TCP":         {clients: viaGateway + " --tcp", gateway: `core.proxy = "sip:198.51.100.10;transport=tcp"`},
		"intercepted": {clients: "--proxy 198.51.100.10"},
		"token in REGISTER, SHA-256 and 423": {
			system:  "--digest SHA-256 --min-expires 2h",
			gateway: `identity.authorise_with = "register"`,
			clients: viaGateway + " --token-in-register",
		},
		"gateway password": {
			gateway: `client = [{name = "alice", password = "let-me-in", identities = ["sip:alice@mcx.example.org"]},
				{name = "bob", password = "let-me-in", identities = ["sip:bob@mcx.example.org"]}]`,
			clients: viaGateway + " --gateway-password let-me-in",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := labtest.New(t)
			spawn := func(host *lab.Host, args string) *labtest.Process {
				return l.Spawn(host, exec.Command(labtest.Program("mcpttsim"), strings.Fields(args)...))
			}
			says := func(p *labtest.Process, text string) {
				t.Helper()
				labtest.Await(t, text, func() bool { return strings.Contains(p.Log(), text) })
			}

			system := spawn(l.Core, "system --listen 198.51.100.10 --gateway gw1:"+labtest.Password+":"+labtest.AccessToken+" "+c.system)
			says(system, "SIMULATED")
			gateway := l.Start(c.gateway)
			gateway.AwaitService()

			bob := spawn(l.LANHost(labtest.BobAddr), "client --user bob --once --talk 1s --stay 1ms "+c.clients)
			says(bob, "affiliated to fire")
			alice := spawn(l.LANHost(labtest.AliceAddr), "client --user alice --call --talk 1s "+c.clients)
			if a, b := alice.Wait(), bob.Wait(); a != 0 || b != 0 {
				t.Fatalf("alice ended with status %d, and bob with %d", a, b)
			}
			says(bob, `voice packets from "alice"`)
			says(alice, `voice packets from "bob"`)
			says(system, "would request bearers to gw1 for alice: voice 198.51.100.2:")
			says(system, "would request bearers to gw1 for bob: voice 198.51.100.2:")
			if log := system.Log(); strings.Contains(log, "192.168.77.") {
				t.Error("a LAN address reached the system")
			}
			gateway.Await("the calls to go", func(r status.Report) bool { return len(r.Calls) == 0 })
		})
	}
}
