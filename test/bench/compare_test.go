package bench_test

import (
	"fmt"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/load"
)

const (
	clients     = 40
	churned     = 500
	churnPeriod = 8 * time.Second
	talkFrames  = 250

	// budget is TS 22.179's, in ms, both for access time and from mouth to ear.
	budget = 300
)

var (
	voiceTail   = row{"Voice one way, p99, µs", 0.6}
	floorTail   = row{"Floor Request and Granted, p99 of each added, µs", 0}
	setUpTail   = row{"INVITE and 200, p99 of each added, ms", 0}
	daemonsOnly = []contender{gateway, kamailio}
)

// BenchmarkAgainstKamailio measures what calls and their voice cost.
func BenchmarkAgainstKamailio(b *testing.B) {
	a := newArena(b, clients)
	t := a.compare(*rounds, []contender{gateway, kamailio, kernelNAT}, func(at *turn, record recorder) {
		daemons := func(r row, figure float64) {
			if at.processes != nil {
				record(r, figure)
			}
		}
		daemons(row{"Start to first relayed REGISTER, ms", 0}, a.register().Sub(at.began).Seconds()*1e3)
		time.Sleep(2 * time.Second)
		at.recordMemory(daemons, "idle", 0.5)

		held := a.load.Hold(clients)
		before := at.cpu()
		calls, err := a.load.Churn(churned, churnPeriod)
		labtest.Must(b, err)
		daemons(row{"CPU per call, ms", 0.7}, (at.cpu()-before).Seconds()*1e3/churned)
		at.recordMemory(daemons, "after 500 calls", 0.6)
		invites, answers := transits(calls)
		record(row{"INVITE transit, median, ms", 0.7}, percentile(invites, 50))
		record(setUpTail, percentile(invites, 99)+percentile(answers, 99))

		a.talk(held, load.VoiceUp, 10) // for ARP, and for plain NAT to make its entries
		before = at.cpu()
		delays := a.talk(held, load.VoiceUp, talkFrames)
		daemons(row{"Daemon CPU per voice packet, µs", 0.05}, (at.cpu()-before).Seconds()*1e6/float64(len(delays)))
		record(row{"Voice one way, median, µs", 0.45}, percentile(delays, 50)*1e3)
		record(voiceTail, percentile(delays, 99)*1e3)
		if at.processes != nil {
			record(floorTail, (percentile(a.talk(held, load.FloorUp, 25), 99)+percentile(a.talk(held, load.FloorDown, 25), 99))*1e3)
		}
		a.load.Release(held)
	})
	fmt.Printf("The gateway's share of %d ms, at p99: access time %.3f%%, or %.2f%% with a call to set up; mouth to ear %.3f%%, through two gateways.\n\n",
		budget, t.median(floorTail, 0)/1e3/budget*100, t.median(setUpTail, 0)/budget*100, 2*t.median(voiceTail, 0)/1e3/budget*100)
}

func transits(calls []*load.Call) (invites, answers []time.Duration) {
	for _, c := range calls {
		invites, answers = append(invites, c.InviteTransit), append(answers, c.AnswerTransit)
	}
	return invites, answers
}

func (a *arena) talk(calls []*load.Call, route load.Route, packets int) []time.Duration {
	a.b.Helper()
	delays, err := a.load.Talk(calls, route, packets, load.Frame)
	labtest.Must(a.b, err)
	return delays
}

// BenchmarkIdle waits for long enough to take in two of the gateway's probes of the core.
func BenchmarkIdle(b *testing.B) {
	const period = 40 * time.Second
	a := newArena(b, clients)
	a.compare(1, daemonsOnly, func(at *turn, record recorder) {
		a.register()
		time.Sleep(2 * time.Second)
		before := at.cpu()
		time.Sleep(period)
		record(row{"Idle CPU, ms a second", 0}, (at.cpu()-before).Seconds()*1e3/period.Seconds())
	})
}

// BenchmarkCallRate raises the rate by a quarter every 2 s, until a call fails, a
// request has to be repeated, or the calls take a tenth longer than they should.
func BenchmarkCallRate(b *testing.B) {
	const step = 2 * time.Second
	a := newArena(b, 250)
	a.compare(min(*rounds, 3), daemonsOnly, func(_ *turn, record recorder) {
		a.register()
		best := 0
		for rate := 200; ; rate += rate / 4 {
			repeats, began := a.load.Repeats(), time.Now()
			_, err := a.load.Churn(rate*int(step.Seconds()), step)
			if took := time.Since(began); err != nil || a.load.Repeats() > repeats || took > step+step/10 {
				b.Logf("at %d calls a second: %d repeats, %.1f s, error %v", rate, a.load.Repeats()-repeats, took.Seconds(), err)
				break
			}
			best = rate
		}
		record(row{"Highest rate with no failure, calls a second", 0}, float64(best))
	})
}
