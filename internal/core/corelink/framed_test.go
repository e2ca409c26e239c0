package corelink_test

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

const (
	framedMode = `routing = { mode = "framed", prefixes = ["10.45.8.0/24"], fallback = "nat" }`
	noFallback = `routing.fallback = ""`
)

var framedPrefix = netip.MustParsePrefix("10.45.8.0/24")

// newFramedRig returns a rig with a framed prefix, in which the gateway has an address.
func newFramedRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := newRig(t, append([]string{framedMode}, overrides...)...)
	r.do(func() { r.link.SetLAN(interfaceWith("10.45.8.1/24")) })
	return r
}

func startFramed(t *testing.T) *rig {
	t.Helper()
	r := newFramedRig(t)
	r.connect()
	return r
}

// withdrawRoute loses what the core sends to the framed prefix.
func (r *rig) withdrawRoute() {
	r.network.Lose(func(p siptest.Packet) bool { return framedPrefix.Contains(p.To.Addr()) })
}

// How the clients in a prefix are served.
const byNAT, withoutNAT = true, false

func (r *rig) expectPrefix(state string, nat bool) {
	r.t.Helper()
	want := []status.Prefix{{Prefix: framedPrefix.String(), State: state, NAT: nat}}
	if got := read(r, r.link.Prefixes); !slices.Equal(got, want) {
		r.t.Fatalf("the prefixes are %+v, want %+v", got, want)
	}
	labtest.Equal(r.t, "Framed has the prefix", slices.Contains(read(r, r.link.Framed), framedPrefix), !nat)
}

func (r *rig) framedChangesSoFar() int { return read(r, func() int { return r.framedChanges }) }

func TestAPrefixIsProbedFromItsOwnAddressAtEachKeepAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newFramedRig(t)
		r.expectPrefix("testing", byNAT)
		r.connect()
		labtest.Pass(3 * keepAlive)
		r.expectPrefix("routed", withoutNAT)
		r.expectHealth(health.Routing, health.OK, "ok")
		fromPrefix := r.first.Received(func(m peer.Message) bool { return m.Source.Addr() == netip.MustParseAddr("10.45.8.1") })
		labtest.Equal(t, "probes from the prefix", len(fromPrefix), 1+3)
		labtest.Equal(t, "calls of FramedChanged", r.framedChangesSoFar(), 1)
	})
}

func TestAPrefixThatIsNotRoutedFallsBackToNATUntilItIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newFramedRig(t)
		r.withdrawRoute()
		r.connect()
		r.expectHealth(health.Routing, health.Waiting, "waiting")
		labtest.Pass(probeTimeout)
		r.expectPrefix("not_routed", byNAT)
		r.expectHealth(health.Routing, health.Warning, "prefix_not_routed")

		r.network.Lose(nil)
		labtest.Pass(keepAlive)
		r.expectPrefix("routed", withoutNAT)
	})
}

func TestWithNoFallbackAPrefixThatIsNotRoutedIsAFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newFramedRig(t, noFallback)
		r.withdrawRoute()
		r.connect()
		labtest.Pass(probeTimeout)
		r.expectPrefix("not_routed", withoutNAT)
		r.expectHealth(health.Routing, health.Fault, "prefix_not_routed")
	})
}

func TestARoutedPrefixIsGivenUpOnlyAfterTwoFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startFramed(t)
		r.withdrawRoute()
		labtest.Pass(keepAlive + 2*probeTimeout - time.Millisecond)
		r.expectPrefix("routed", withoutNAT)
		labtest.Pass(time.Millisecond)
		r.expectPrefix("not_routed", byNAT)
	})
}

func TestAnOutageOfTheCoreDoesNotCountAgainstAPrefix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startFramed(t)
		r.cutOff(r.first)
		labtest.Pass(5 * time.Minute)
		r.expectDead()
		r.cutOff()
		labtest.Pass(keepAlive)
		r.expectProxy(r.first)
		r.expectPrefix("routed", withoutNAT)
		labtest.Equal(t, "calls of FramedChanged", r.framedChangesSoFar(), 1)
	})
}

func TestANewUplinkAddressHasThePrefixTestedAfresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startFramed(t)
		r.withdrawRoute()
		r.setUplink(interfaceWith("198.51.100.3/24"))
		r.expectPrefix("testing", byNAT)
	})
}

func TestAPrefixIsUntestableWithNoLANAddressInIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, framedMode)
		r.expectPrefix("untestable", withoutNAT)
		r.expectHealth(health.Routing, health.Warning, "prefix_untested")

		r.do(func() { r.link.SetLAN(interfaceWith("10.45.8.1/24")) })
		r.expectPrefix("routed", withoutNAT)
	})
}

func TestAPrefixIsUntestableIfTheProxyIgnoresProbes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newFramedRig(t)
		r.first.Handle("OPTIONS", nil)
		r.connect()
		r.send("REGISTER")
		labtest.Pass(probeTimeout)
		r.expectPrefix("untestable", withoutNAT)
	})
}

func TestAReloadAddsAndRemovesPrefixes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startFramed(t)
		r.reload()
		labtest.Equal(t, "framed prefixes", len(read(r, r.link.Framed)), 0)
		r.expectHealth(health.Routing, "", "")

		r.reload(framedMode)
		r.expectPrefix("routed", withoutNAT)
	})
}
