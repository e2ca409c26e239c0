package relaytest

import (
	"slices"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// AwaitFault waits for a fault with the given code, which must tell the installer what to do.
func (r *Rig) AwaitFault(code string) health.State {
	r.T.Helper()
	var fault health.State
	report := r.backend.Await("the fault "+code, func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool { fault = s; return s.Code == code })
	})
	if report.InService || fault.Level != health.Fault || fault.Text == "" || fault.Remedy == "" {
		r.T.Errorf("in service: %t, with %+v; want no service, and a fault with its text and remedy", report.InService, fault)
	}
	return fault
}

// ExpectRefusal checks that status tells the installer of a device that was turned away.
func (r *Rig) ExpectRefusal(client *peer.Agent, code string) {
	r.T.Helper()
	report := r.backend.Status()
	listed := slices.ContainsFunc(report.Refused, func(f status.Refusal) bool {
		return f.Code == code && f.Address == client.Addr.Addr().String() && f.MAC == lab.MACFor(client.Addr.Addr()).String() && f.Count > 0
	})
	if !listed || report.Counters.Refused == 0 {
		r.T.Errorf("status lists %+v and counts %d, want %s for %s", report.Refused, report.Counters.Refused, code, client)
	}
}

// ExpectOverLimit waits for status to count a request that was past a limit.
func (r *Rig) ExpectOverLimit() {
	r.T.Helper()
	r.backend.Await("the excess to be counted", func(report status.Report) bool { return report.Counters.OverLimit > 0 })
}

// ExpectQoS checks what status says of the marking of alice's requests.
func (r *Rig) ExpectQoS(marked bool, code string) {
	r.T.Helper()
	if qos := ClientIn(r.backend.Status(), "alice").QoS; qos.Marked != marked || qos.Code != code || qos.Text == "" {
		r.T.Errorf("alice's QoS is %+v, want marked: %t, the code %s and a text", qos, marked, code)
	}
}

// ExpectNothingLeft waits until no call, flow or media port remains.
func (r *Rig) ExpectNothingLeft() {
	r.T.Helper()
	r.backend.Await("every call to go", func(report status.Report) bool { return len(report.Calls) == 0 })
	labtest.Await(r.T, "every media flow to go", func() bool { return r.backend.MediaFlows() == 0 })
	labtest.Await(r.T, "every media port to close", func() bool { return len(r.backend.MediaPorts()) == 0 })
}

// ClientIn returns a client's first entry in a report, or the zero Client.
func ClientIn(report status.Report, name string) status.Client {
	for _, client := range report.Clients {
		if client.Name == name {
			return client
		}
	}
	return status.Client{}
}
