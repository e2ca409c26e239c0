package e2e_test

import (
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

// A backend is the rig's latest daemon, and its kernel.
type backend struct{ r *rig }

func (b backend) Status() status.Report { return b.r.gateway.Status() }
func (b backend) Freeze()               { b.r.gateway.Freeze() }
func (b backend) Resume()               { b.r.gateway.Resume() }
func (b backend) MediaFlows() int       { return len(b.r.mediaFlows()) }
func (b backend) MediaPorts() []uint16  { return b.r.mediaSockets() }
func (backend) Simulated() bool         { return false }

func (b backend) Await(what string, holds func(status.Report) bool) status.Report {
	b.r.T.Helper()
	return b.r.gateway.Await(what, holds)
}

// mediaFlows returns the kernel's flows that carry media across the gateway.
func (r *rig) mediaFlows() []labtest.Flow {
	r.T.Helper()
	return slices.DeleteFunc(r.Flows(), func(f labtest.Flow) bool {
		translated := f.Reply != labtest.Tuple{From: f.Original.To, To: f.Original.From}
		return !translated || !relaytest.IsMediaPort(f.Original.To.Port())
	})
}

// mediaSockets returns the media ports that are open on the gateway.
func (r *rig) mediaSockets() []uint16 {
	r.T.Helper()
	var ports []uint16
	for line := range strings.Lines(r.Run(r.Gateway, "ss", "--udp", "--all", "--numeric", "--no-header")) {
		local := strings.Fields(line)[3]
		var port uint16
		_, err := fmt.Sscan(local[strings.LastIndexByte(local, ':')+1:], &port)
		labtest.Must(r.T, err)
		if relaytest.IsMediaPort(port) {
			ports = append(ports, port)
		}
	}
	return ports
}
