package admit

import (
	"net/netip"
	"slices"
	"testing"

	"mcpttgw/internal/config"
)

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }

// fill has a host's requests wait until its quota is used up, and returns their bytes.
func fill(q *Quota, from netip.Addr, each int) (bytes int) {
	for ; q.Allows(Normal, from, each); bytes += each {
		q.Wait(Normal, from, each)
	}
	return bytes
}

func TestGreedyHostsLeaveAShareForModestOnes(t *testing.T) {
	q := newQuota(config.Limits{})
	for i, want := range []int{4 << 20, 4 << 20, 4 << 20, 0} {
		if got := fill(q, host(i), 64<<10); got != want {
			t.Errorf("host %d has %d bytes waiting, want %d", i, got, want)
		}
	}
	modestHosts := 0
	for fill(q, host(10+modestHosts), typicalCost) == minimumShare {
		modestHosts++
	}
	if modestHosts != 128 {
		t.Errorf("%d modest hosts were allowed, want 128", modestHosts)
	}
	if !q.Allows(Emergency, host(0), typicalCost) {
		t.Error("an emergency is not allowed")
	}
}

func TestTheHostWithMostKeptLosesItsOldest(t *testing.T) {
	q := newQuota(config.Limits{})
	var dropped []string
	var dones []func()
	keep := func(name string, from, megabytes int) {
		dones = append(dones, q.Keep(host(from), megabytes<<20, func() { dropped = append(dropped, name) }))
	}
	keep("light", 1, 1)
	keep("first", 2, 7)
	keep("second", 2, 7)
	keep("newcomer", 3, 2)
	if !slices.Equal(dropped, []string{"first"}) {
		t.Errorf("%q were dropped, want the first alone", dropped)
	}
	for _, done := range dones {
		done()
	}
	if q.kept != 0 || len(q.hosts) != 0 {
		t.Errorf("%d bytes of %d hosts are left", q.kept, len(q.hosts))
	}
}

func TestTheQuotaOutlastsAReloadAndGrowsWithTheLimits(t *testing.T) {
	p := New(&config.Config{})
	fill(p.Quota(), host(1), 64<<10)
	p = p.Reloaded(&config.Config{Limits: config.Limits{RequestsPerSecond: 1024}})
	if got := fill(p.Quota(), host(1), 64<<10); got != 4<<20 {
		t.Errorf("%d more bytes were allowed, want 4 MiB", got)
	}
}
