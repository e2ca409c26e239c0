package bench_test

import (
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/load"
	"mcpttgw/internal/testbed/lab/peer"
)

// An arena is the one lab in which each contender has its turn.
type arena struct {
	*labtest.Lab

	b    *testing.B
	load *load.System
}

func newArena(b *testing.B, clients int) *arena {
	b.Helper()
	b.ReportMetric(0, "ns/op") // leaves it out
	l := labtest.New(b)
	a := &arena{Lab: l, b: b, load: load.New(b, l, clients)}
	a.load.Patience = time.Second
	return a
}

// A contender is a way to get the LAN's calls to the core.
type contender struct {
	name  string
	start func(*arena) *turn
}

var (
	gateway   = contender{"mcpttgw", startGateway}
	kamailio  = contender{"Kamailio, rtpengine", startKamailio}
	kernelNAT = contender{"Kernel NAT", startNAT}
)

// A turn is a contender at work.
type turn struct {
	processes []*labtest.Process
	began     time.Time
	stop      func() // leaves the gateway's host as it was
}

func (t *turn) cpu() (used time.Duration) {
	for _, p := range t.processes {
		used += p.CPU()
	}
	return used
}

// recordMemory gives the PSS, and what is left of that without the programs' files.
func (t *turn) recordMemory(record recorder, when string, most float64) {
	var all, data float64
	for _, p := range t.processes {
		pss, files := p.Memory()
		all, data = all+float64(pss), data+float64(pss-files)
	}
	record(row{"Memory (PSS) " + when + ", MB", most}, all/1e6)
	record(row{"  data only, " + when, 0}, data/1e6)
}

func startGateway(a *arena) *turn {
	config := a.Config(a.load.Admission(), `web.listen = "192.168.77.1:8080"`)
	a.load.UseProxy(peer.GatewayLAN)
	began := time.Now()
	daemon := a.Spawn(a.Gateway, exec.Command(labtest.Program("mcpttgw"), "run", "--config", config))
	return &turn{[]*labtest.Process{daemon}, began, func() {
		a.end(daemon)
		a.Run(a.Gateway, labtest.Program("mcpttgw"), "cleanup", "--config", config)
	}}
}

func startKamailio(a *arena) *turn {
	a.load.UseProxy(peer.GatewayLAN)
	began := time.Now()
	// Its ports are the gateway's, and it frees them as soon.
	engine := a.Spawn(a.Gateway, exec.Command("rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--log-level=3",
		"--table=-1", "--num-threads=2", "--listen-ng=127.0.0.1:2223", "--port-min=20000", "--port-max=29999", "--delete-delay=0",
		"--interface=lan/"+lab.GatewayLAN.String(), "--interface=wan/"+lab.GatewayUplink.String()))
	// Kamailio would give up on an engine that is not there at its start.
	for !engine.HasUDPPort(2223) {
		if time.Since(began) > labtest.Patience {
			a.b.Fatal("gave up waiting for rtpengine")
		}
		time.Sleep(time.Millisecond)
	}
	// Shared memory is plentiful, and counts only once it is used.
	proxy := a.Spawn(a.Gateway, exec.Command("kamailio", "-f", "testdata/kamailio.cfg", "-DD", "-E", "-m", "1024", "-Y", a.b.TempDir()))
	return &turn{[]*labtest.Process{proxy, engine}, began, func() {
		a.end(proxy)
		a.end(engine)
	}}
}

// startNAT anchors nothing, so only the voice toward the core gets through.
func startNAT(a *arena) *turn {
	a.load.UseProxy(load.CoreSIP)
	masquerade := func(action, forward string) {
		a.Run(a.Gateway, "iptables", strings.Fields("-t nat "+action+" POSTROUTING -o wan0 -j MASQUERADE")...)
		labtest.Must(a.b, a.Gateway.Sysctl("net.ipv4.ip_forward", forward))
	}
	masquerade("-A", "1")
	return &turn{stop: func() { masquerade("-D", "0") }}
}

func (a *arena) end(p *labtest.Process) {
	p.Signal(syscall.SIGTERM)
	p.Wait()
}

// register has each client register, and returns when the first succeeded. Until
// then it tries every 2 ms, whatever Retry-After says.
func (a *arena) register() (first time.Time) {
	eager, began := a.load.Client(0), time.Now()
	t1 := eager.T1
	for eager.T1 = 2 * time.Millisecond; eager.Register() != nil; time.Sleep(eager.T1) {
		if time.Since(began) > labtest.Patience {
			a.b.Fatal("gave up waiting for a REGISTER to get through")
		}
	}
	first, eager.T1 = time.Now(), t1
	for _, c := range a.load.Clients[1:] {
		labtest.Must(a.b, c.Register())
	}
	return first
}
