package admit

import (
	"net/netip"
	"slices"
	"testing"

	"mcpttgw/internal/config"
)

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }

// fill has a host's requests wait until there is no room, and returns their bytes.
func fill(l *Ledger, from netip.Addr, each int) (bytes int) {
	for ; l.HasRoom(Normal, from, each); bytes += each {
		l.Wait(Normal, from, each)
	}
	return bytes
}

func TestGreedyHostsLeaveRoomForModestOnes(t *testing.T) {
	l := newLedger(config.Limits{})
	for i, want := range []int{4 << 20, 4 << 20, 4 << 20, 0} {
		if got := fill(l, host(i), 64<<10); got != want {
			t.Errorf("host %d has %d bytes waiting, want %d", i, got, want)
		}
	}
	modestHosts := 0
	for fill(l, host(10+modestHosts), ordinary) == modest {
		modestHosts++
	}
	if modestHosts != 128 {
		t.Errorf("%d modest hosts found room, want 128", modestHosts)
	}
	if !l.HasRoom(Emergency, host(0), ordinary) {
		t.Error("an emergency finds no room")
	}
}

func TestTheHostWithMostKeptLosesItsOldest(t *testing.T) {
	l := newLedger(config.Limits{})
	var dropped []string
	var dones []func()
	keep := func(name string, from, megabytes int) {
		dones = append(dones, l.Keep(host(from), megabytes<<20, func() { dropped = append(dropped, name) }))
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
	if l.kept != 0 || len(l.hosts) != 0 {
		t.Errorf("%d bytes of %d hosts are left", l.kept, len(l.hosts))
	}
}

func TestTheLedgerOutlastsAReloadAndGrowsWithTheLimits(t *testing.T) {
	p := New(&config.Config{})
	fill(p.Ledger(), host(1), 64<<10)
	p = p.Reloaded(&config.Config{Limits: config.Limits{RequestsPerSecond: 1024}})
	if got := fill(p.Ledger(), host(1), 64<<10); got != 4<<20 {
		t.Errorf("%d more bytes found room, want 4 MiB", got)
	}
}
