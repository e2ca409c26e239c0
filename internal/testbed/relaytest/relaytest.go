// Package relaytest plays registrations and calls through a gateway, between
// scripted peers. The tests of package gateway run it in memory, and those of
// test/e2e against the real program in a lab.
//
//	c := r.Outgoing(r.Alice).Connect()
//	c.Talk()
//	c.HangUp(c.Caller)
//	r.ExpectNothingLeft()
package relaytest

import (
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/peer"
)

// A Backend is the gateway under test, and the machine that it runs on.
type Backend interface {
	Status() status.Report
	// Await returns the first status for which holds is true.
	Await(what string, holds func(status.Report) bool) status.Report
	// Freeze leaves only the kernel to carry media, until Resume.
	Freeze()
	Resume()
	// MediaFlows counts the kernel's flows that carry media across the gateway.
	MediaFlows() int
	// MediaPorts returns the media ports that are open on the gateway.
	MediaPorts() []uint16
	// Simulated reports whether the test runs under testing/synctest.
	Simulated() bool
}

// A Rig is a gateway between a core and the client alice.
type Rig struct {
	T           *T
	Core, Alice *peer.Agent

	backend  Backend
	nextPort uint16
}

// T is the current test. It lets subtests share a Rig, and still own their failures.
type T struct{ testing.TB }

// New returns a Rig whose Core and Alice the caller has yet to start.
func New(tb testing.TB, backend Backend) *Rig {
	tb.Helper()
	return &Rig{T: &T{tb}, backend: backend, nextPort: 4000}
}

// Step runs a subtest on this Rig, after the one before it. testing/synctest allows
// no subtest, so there it runs within the test, and the log names each step.
func (r *Rig) Step(name string, f func(t *T)) {
	if r.backend.Simulated() {
		r.T.Helper()
		r.T.Log("step:", name)
		f(r.T)
		return
	}
	parent, _ := r.T.TB.(*testing.T)
	defer func() { r.T.TB = parent }()
	parent.Run(name, func(t *testing.T) {
		r.T.TB = t
		f(r.T)
	})
}
