// Package e2e_test specifies the gateway from outside. Each test runs the real
// binary on the real kernel, in a lab of its own, between scripted peers.
package e2e_test

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/rauctest"
)

func TestMain(m *testing.M) {
	// Many tests only wait for a timer, so more run at once than there are cores.
	// The command line is read later, and wins.
	if err := errors.Join(flag.Set("test.parallel", "6"), rauctest.UseLabBus()); err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

const (
	domainURI = "sip:" + labtest.Domain
	aliceID   = "sip:alice@" + labtest.Domain
	bobID     = "sip:bob@" + labtest.Domain
	groupID   = "sip:fire@" + labtest.Domain

	// quickTimers make a request time out in 6.4 s, and the core count as dead
	// after 1 s. Any shorter, and a busy machine would be taken for a fault.
	quickTimers = `sip.t1 = "100ms"`
)

// Further addresses, which a test may give to hosts of its lab.
var (
	unlistedLAN = netip.MustParseAddr("192.168.77.66")
	secondCore  = netip.MustParseAddr("198.51.100.11")
)

// A rig is a lab with a core, the client alice and, once started, the gateway.
type rig struct {
	*labtest.Lab

	t           *currentTest
	gateway     *labtest.Daemon
	core, alice *peer.Agent
	nextPort    uint16

	lan, uplink family // what alice and the core speak
	base        string // TOML that says so, under every override
}

// currentTest lets subtests share a rig, and still own their failures.
type currentTest struct{ testing.TB }

// prepare builds a rig whose gateway has yet to be started.
func prepare(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{t: &currentTest{t}, nextPort: 4000, lan: ipv4, uplink: ipv4}
	r.Lab = labtest.New(r.t)
	r.core = peer.NewCore(r.t, r.Core, lab.CoreAddr)
	r.alice = r.client("alice", labtest.AliceAddr)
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
	r.t.Helper()
	r.launch(overrides...)
	r.gateway.AwaitService()
}

// launch starts the gateway, and does not wait for it to be in service.
func (r *rig) launch(overrides ...string) {
	r.t.Helper()
	r.gateway = r.Start(append([]string{r.base}, overrides...)...)
}

// step runs a subtest on this rig, after the one before it.
func (r *rig) step(name string, f func(t *currentTest)) {
	parent, _ := r.t.TB.(*testing.T)
	defer func() { r.t.TB = parent }()
	parent.Run(name, func(t *testing.T) {
		r.t.TB = t
		f(r.t)
	})
}

// client plugs a new device into the LAN.
func (r *rig) client(user string, addr netip.Addr) *peer.Agent {
	r.t.Helper()
	client := peer.NewClient(r.t, r.LANHost(addr), user)
	if addr.Is6() {
		client.Proxy = netip.AddrPortFrom(ipv6.gatewayLAN, 5060)
		labtest.Must(r.t, client.Host.SetDefaultRoute(lab.HostInterface, ipv6.gatewayLAN))
	}
	return client
}

func (r *rig) bob() *peer.Agent { return r.client("bob", r.lan.bob) }

// otherCore starts a second SIP host on the uplink.
func (r *rig) otherCore() *peer.Agent {
	r.t.Helper()
	labtest.Must(r.t, r.Core.AddAddress(lab.HostInterface, lab.OnLink(secondCore)))
	return peer.NewCore(r.t, r.Core, secondCore)
}

// exchange has one agent send a request and another grant it. It returns both
// messages as they arrived.
func exchange(from, to *peer.Agent, sent peer.Message) (request, response peer.Message) {
	request = from.Pass(to, sent)
	return request, to.Pass(from, to.Reply(200, request))
}

// granted sends a request that the core grants by itself, and returns it as it arrived.
func (r *rig) granted(client *peer.Agent, sent peer.Message) peer.Message {
	r.t.Helper()
	client.Ask(200, sent)
	return r.core.Await("the relayed "+sent.Method(), sent.SameAs)
}

// register registers a client, and returns the URI by which the core reaches it.
func (r *rig) register(client *peer.Agent) string {
	r.t.Helper()
	return peer.URI(r.granted(client, client.Request("REGISTER", domainURI)).Header("Contact"))
}

// refused sends a request that the gateway itself must turn down, with a
// Warning that holds each of the given words.
func (r *rig) refused(client *peer.Agent, code int, sent peer.Message, words ...string) peer.Message {
	r.t.Helper()
	response := client.Ask(code, sent)
	contains(r.t, "the Warning", response.Header("Warning"), append(words, `399 mcpttgw "`)...)
	r.neverReaches(r.core, sent)
	return response
}

// neverReaches checks that no copy of a message has come to an agent. The
// caller has seen the gateway deal with it, or with a later one.
func (r *rig) neverReaches(agent *peer.Agent, sent peer.Message) {
	r.t.Helper()
	if got := agent.Received(sent.SameAs); len(got) > 0 {
		r.t.Errorf("%s received what it should not:\n%.2000s", agent, got[0])
	}
}

// stillRelays passes a request from alice to the core, and its answer back.
func (r *rig) stillRelays() {
	r.t.Helper()
	exchange(r.alice, r.core, r.alice.Request("MESSAGE", labtest.PSI))
}

// awaitFault waits for a fault with the given code, which must tell the installer what to do.
func (r *rig) awaitFault(code string) health.State {
	r.t.Helper()
	var fault health.State
	report := r.gateway.Await("the fault "+code, func(report status.Report) bool {
		return slices.ContainsFunc(report.Health, func(s health.State) bool { fault = s; return s.Code == code })
	})
	if report.InService || fault.Level != health.Fault || fault.Text == "" || fault.Remedy == "" {
		r.t.Errorf("in service: %t, with %+v; want no service, and a fault with its text and remedy", report.InService, fault)
	}
	return fault
}

func clientIn(report status.Report, name string) status.Client {
	for _, client := range report.Clients {
		if client.Name == name {
			return client
		}
	}
	return status.Client{}
}

func isMethod(method string) func(peer.Message) bool {
	return func(m peer.Message) bool { return m.Method() == method }
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %.3000q, want %.3000q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func equalLists(t testing.TB, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s is %q, want %q", what, got, want)
	}
}

func contains(t testing.TB, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%s lacks %q:\n%.3000s", what, word, text)
		}
	}
}

func lacks(t testing.TB, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if at := strings.Index(text, word); at >= 0 {
			t.Errorf("%s holds %q:\n%.1000s", what, word, text[max(0, at-500):])
		}
	}
}

// lanSubnet begins every LAN address.
const lanSubnet = "192.168.77."

func onPort(addr netip.AddrPort, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr(), port)
}
