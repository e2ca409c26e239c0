// Package bench_test measures the real daemon in a lab. `make bench` runs it, and
// docs/performance.md has the figures.
package bench_test

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestMain(m *testing.M) { labtest.Main(m, "mcpttgw") }

// A rig is a gateway in service, between a core and one client.
type rig struct {
	*labtest.Lab

	b           *testing.B
	core, alice *peer.Agent
}

func start(b *testing.B, overrides ...string) *rig {
	b.Helper()
	r := &rig{Lab: labtest.New(b), b: b}
	r.core = peer.NewCore(b, r.Core, lab.CoreAddr)
	r.alice = peer.NewClient(b, r.LANHost(labtest.AliceAddr), "alice")
	r.Start(overrides...).AwaitService()
	b.ReportMetric(0, "ns/op") // leaves it out
	return r
}

// percentile returns, in milliseconds, the least sample that p percent do not exceed.
func percentile(samples []time.Duration, p float64) float64 {
	rank := int(math.Ceil(p / 100 * float64(len(samples))))
	return slices.Sorted(slices.Values(samples))[rank-1].Seconds() * 1000
}

// BenchmarkNewAddress times the way from a new uplink address to the arrival of
// the gateway's REGISTER, and of its request for authorisation.
func BenchmarkNewAddress(b *testing.B) {
	const changes = 100
	r := start(b)
	r.core.AwaitRequest("PUBLISH")
	var registers, publishes []time.Duration
	for old := lab.GatewayUplink; len(registers) < changes; {
		moved := netip.AddrFrom4([4]byte{198, 51, 100, byte(100 + len(registers))})
		labtest.Must(b, r.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(old)))
		began := time.Now()
		labtest.Must(b, r.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(moved)))
		r.core.Await("a REGISTER of the new address", func(m peer.Message) bool {
			return m.Method() == "REGISTER" && strings.Contains(m.Header("Contact"), moved.String()+":")
		})
		registers = append(registers, time.Since(began))
		r.core.Await("a PUBLISH", func(m peer.Message) bool { return m.Method() == "PUBLISH" && m.Source.Addr() == moved })
		publishes = append(publishes, time.Since(began))
		old = moved
	}
	b.ReportMetric(percentile(registers, 50), "ms-register-p50")
	b.ReportMetric(percentile(registers, 100), "ms-register-max")
	b.ReportMetric(percentile(publishes, 100), "ms-publish-max")
}
