// Package ptt_test runs a whole Client, with its link to the core, on a network in
// memory and in simulated time. Each test scripts the server with package hostedtest.
// Numbers are clauses of TS 24.379.
package ptt_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

const (
	fire   = hostedtest.Fire
	police = hostedtest.Police
	lounge = hostedtest.Lounge
	carol  = hostedtest.Carol
	dave   = hostedtest.Dave
)

// A rig is a scripted server and, once started, the gateway.
type rig struct {
	*hostedtest.Rig

	network *siptest.Network
	gateway *gateway
}

// wires are those of the tests that have passed, for tools_test.go.
var wires struct {
	sync.Mutex
	all []hostedtest.Wire
}

// prepare builds a rig whose server takes every affiliation. It is called inside
// synctest.Test. Whatever the client sends must pass CheckWire as the test ends.
func prepare(t *testing.T) *rig {
	t.Helper()
	r := &rig{network: siptest.New()}
	r.gateway = newGateway(t, r.network)
	r.Rig = hostedtest.New(t, r.gateway)
	r.Serve(r.network.Host(lab.CoreAddr))
	t.Cleanup(func() {
		if r.gateway.stop(); t.Failed() {
			t.Logf("the gateway's log:\n%s", &r.gateway.log)
			return
		}
		wire := r.CheckWire(r.network.Packets())
		wires.Lock()
		defer wires.Unlock()
		wires.all = append(wires.all, wire)
	})
	return r
}

// start builds a rig whose client is ready for calls.
func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	r.launch(overrides...)
	r.AwaitReady()
	return r
}

// launch starts the gateway, with overrides of hostedtest.BaseConfig.
func (r *rig) launch(overrides ...string) {
	r.gateway.configure(append([]string{hostedtest.BaseConfig}, overrides...)...)
	r.gateway.start()
}

func (r *rig) restart() {
	r.gateway.kill()
	r.gateway.start()
}

// A sent is a SIP message of the client's.
type sent struct {
	peer.Message

	at time.Time
}

// sent returns the client's SIP messages that match, lost or not, and repeats too.
func (r *rig) sent(matches func(peer.Message) bool) (messages []sent) {
	synctest.Wait()
	for _, p := range r.network.Packets() {
		if p.To != r.Server.Addr {
			continue
		}
		if m, err := peer.Parse(p.Payload); err == nil && matches(m) {
			messages = append(messages, sent{m, p.Time})
		}
	}
	return messages
}

func isAuthorisation(m peer.Message) bool {
	return m.Method() == "PUBLISH" && m.Header("Event") == "poc-settings"
}

// isGroupChange matches the PUBLISH of an affiliation, and not that of an alias.
func isGroupChange(m peer.Message) bool {
	return hostedtest.IsAffiliation(m) && !hostedtest.IsAliasChange(m)
}
