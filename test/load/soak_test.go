//go:build soak

package load_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/load"
)

var length = flag.Duration("length", 20*time.Minute, "how long the faults go on")

const (
	soakClients = 25
	faultPeriod = 20 * time.Second

	// settling outlasts a transaction, two probes of a call that was abandoned, and
	// the minute after which the daemon returns what is free.
	settling = 150 * time.Second
	// memorySlack allows for where the heap happens to lie, and for the list of events,
	// which only faults fill.
	memorySlack = 1.15
)

type soak struct {
	*labtest.Lab

	t            *testing.T
	system       *load.System
	gateway      *labtest.Daemon
	uplink       netip.Addr
	made, failed atomic.Int64
}

// TestSoak has clients call all the while, through one fault after another. A new
// process would hide a leak, so there is no crash in the second half.
func TestSoak(t *testing.T) {
	s := &soak{Lab: labtest.New(t), t: t, uplink: lab.GatewayUplink}
	s.system = load.New(t, s.Lab, soakClients)
	s.system.Patience = time.Second
	s.gateway = s.Start(s.system.Admission(), `media.probe_after = "30s"`, `web.listen = "192.168.77.1:8080"`)
	s.gateway.AwaitService()
	defer repeat(soakClients, func(ctx context.Context, i int) {
		_ = s.system.Client(i).Register() // the next will tell
		sleep(ctx, 10*time.Second)
	})()

	// The trace fills up to its bound.
	s.churn(func() { time.Sleep(30 * time.Second) })
	if s.failed.Load() > 0 {
		t.Fatalf("%d calls failed before any fault", s.failed.Load())
	}
	before, memoryBefore := s.settle("Before")

	faults := map[string]int{}
	s.churn(func() {
		for i, began := 0, time.Now(); time.Since(began) < *length; i++ {
			next := time.Now().Add(faultPeriod)
			faults[s.fault(i, time.Since(began) < *length/2)]++
			s.expectRecovery()
			time.Sleep(time.Until(next))
		}
	})
	t.Logf("%d calls were made and %d more failed, through %v", s.made.Load(), s.failed.Load(), faults)

	after, memoryAfter := s.settle("After")
	if !after.within(before) || memoryAfter > memoryBefore*memorySlack {
		t.Error("the gateway holds more than it did")
	}
	s.expectRecovery()
}

// repeat has n goroutines run f over and over, until stop.
func repeat(n int, f func(ctx context.Context, i int)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i := range n {
		running.Go(func() {
			for ctx.Err() == nil {
				f(ctx, i)
			}
		})
	}
	return func() { cancel(); running.Wait() }
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// churn has each client hold two calls of a few seconds, one after another, while f runs.
func (s *soak) churn(f func()) {
	defer repeat(2*soakClients, func(ctx context.Context, i int) {
		call, err := s.system.Client(i).Call()
		sleep(ctx, rand.N(4*time.Second))
		if err == nil {
			_, _ = s.system.Talk([]*load.Call{call}, load.VoiceUp, 10, load.Frame) // a fault may well lose some
			_, _ = s.system.Talk([]*load.Call{call}, load.FloorDown, 1, load.Frame)
			err = call.HangUp()
		}
		if err == nil {
			s.made.Add(1)
		} else {
			s.failed.Add(1)
		}
	})()
	f()
}

// fault causes the ith, and returns its name once it is over.
func (s *soak) fault(i int, mayCrash bool) string {
	switch kind := i % 4; {
	case kind == 0:
		labtest.Must(s.t, s.Gateway.RemoveAddress(lab.UplinkInterface, lab.OnLink(s.uplink)))
		time.Sleep(rand.N(5 * time.Second))
		s.uplink = netip.AddrFrom4([4]byte{198, 51, 100, byte(100 + i%150)})
		labtest.Must(s.t, s.Gateway.AddAddress(lab.UplinkInterface, lab.OnLink(s.uplink)))
		return "new address"
	case kind == 1:
		s.losePackets(1, 8*time.Second)
		return "no coverage"
	case kind == 2 && mayCrash:
		s.gateway.Kill()
		s.gateway = s.StartOn(s.gateway.ConfigPath)
		return "crash"
	}
	s.losePackets(0.2, 12*time.Second)
	return "20% loss"
}

func (s *soak) losePackets(share float64, d time.Duration) {
	rules := func(action string) {
		for _, chain := range []string{"INPUT", "OUTPUT"} {
			s.Run(s.Core, "iptables", strings.Fields(fmt.Sprintf("%s %s -m statistic --mode random --probability %g -j DROP", action, chain, share))...)
		}
	}
	rules("-A")
	time.Sleep(d)
	rules("-D")
}

// expectRecovery wants a call that loses no packet.
func (s *soak) expectRecovery() {
	s.gateway.AwaitService()
	calls := s.system.Hold(1)
	s.system.ExpectMedia(calls, 10)
	s.system.Release(calls)
}

func (s *soak) settle(when string) (h resources, megabytes float64) {
	time.Sleep(settling)
	pss, files := s.gateway.Memory()
	megabytes = float64(pss) / 1e6
	h = resourcesOf(s.Lab, s.gateway)
	s.t.Logf("%s: %+v, %.1f MB, of which %.1f MB are files", when, h, megabytes, float64(files)/1e6)
	return h, megabytes
}
