// Package load_test gives the real daemon as many clients and calls as it is built
// for, and, by `make soak`, a long bad day.
package load_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/load"
)

func TestMain(m *testing.M) { labtest.Main(m, "mcpttgw") }

// resources are what a leak would make grow.
type resources struct{ goroutines, descriptors, ports, flows, calls int }

func resourcesOf(l *labtest.Lab, gateway *labtest.Daemon) resources {
	report := gateway.Status()
	h := resources{
		goroutines: report.Process.Goroutines, descriptors: report.Process.Descriptors,
		ports: len(gateway.UDPPorts()), calls: len(report.Calls),
	}
	for _, f := range l.Flows() {
		if f.Protocol == "udp" && f.Timeout.Hours() > 1 { // the kernel's own entries last minutes
			h.flows++
		}
	}
	return h
}

func (h resources) within(most resources) bool {
	return h.goroutines <= most.goroutines && h.descriptors <= most.descriptors && h.ports <= most.ports &&
		h.flows <= most.flows && h.calls <= most.calls
}

func TestNothingIsLostUnderLoad(t *testing.T) {
	for _, clients := range []int{25, 250} {
		calls := 4 * clients
		t.Run(fmt.Sprintf("%d clients, %d calls", clients, calls), func(t *testing.T) {
			l := labtest.New(t)
			system := load.New(t, l, clients)
			gateway := l.Start(system.Admission())
			gateway.AwaitService()
			for _, c := range system.Clients {
				labtest.Must(t, c.Register())
			}
			// So many do not fit in one step of iptables, which in the lab is as in a container.
			if listed := strings.Count(l.Run(l.Gateway, "iptables-save"), "-A MCPTTGW-LISTED"); listed != clients {
				t.Errorf("the firewall lists %d of %d clients", listed, clients)
			}
			before := resourcesOf(l, gateway)

			held := system.Hold(calls)
			if h := resourcesOf(l, gateway); h.calls != calls || h.flows != 3*calls {
				t.Fatalf("with %d calls up the gateway holds %+v", calls, h)
			}
			gateway.Freeze() // so that only the kernel can carry them
			system.ExpectMedia(held, 5)
			gateway.Resume()
			expectAllMarked(t, gateway.Status(), clients)

			system.Release(held)
			labtest.Await(t, fmt.Sprintf("the gateway to hold no more than %+v", before), func() bool { return resourcesOf(l, gateway).within(before) })
		})
	}
}

func expectAllMarked(t *testing.T, report status.Report, clients int) {
	t.Helper()
	marked := 0
	for _, c := range report.Clients {
		if c.Registered && c.QoS.Marked {
			marked++
		}
	}
	if marked != clients || report.Counters.OverLimit+report.Counters.Malformed+report.Counters.MediaDropped > 0 {
		t.Errorf("%d of %d clients are registered and marked, and the counters are %+v", marked, clients, report.Counters)
	}
}
