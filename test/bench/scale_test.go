package bench_test

import (
	"fmt"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab/load"
)

// BenchmarkScale gives the gateway ten times the clients and the calls. They
// register, call one after another, talk and hang up.
func BenchmarkScale(b *testing.B) {
	b.ReportMetric(0, "ns/op") // leaves it out
	arenas := []*arena{newArena(b, 250), newArena(b, 25)}
	t := &table{figures: map[row]map[string][]float64{}}
	for range *rounds {
		for _, a := range arenas {
			calls := 4 * len(a.load.Clients)
			record := func(r row, figure float64) { t.add(r, fmt.Sprintf("%d clients, %d calls", calls/4, calls), figure) }
			at := startGateway(a)
			a.register()
			cpu, began := at.cpu(), time.Now()
			held := a.load.Hold(calls)
			took := time.Since(began)
			delays := a.talk(held, load.VoiceUp, 50)
			at.recordMemory(record, "with all up", 10)
			began = time.Now()
			a.load.Release(held)
			record(row{"Time to set up and end all, ms", 10}, (took+time.Since(began)).Seconds()*1e3)
			record(row{"The daemon's CPU for that, ms", 10}, (at.cpu()-cpu).Seconds()*1e3)
			invites, _ := transits(held)
			record(row{"INVITE transit, median, ms", 10}, percentile(invites, 50))
			record(row{"Voice one way with all talking, p99, µs", 10}, percentile(delays, 99)*1e3)
			at.stop()
		}
	}
	t.print(*rounds)
}
