// Package overload_test passes each limit of the real binary by far. Meanwhile the
// calls of other clients must go through, and the daemon must stay within a bound
// on its memory.
package overload_test

import (
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestMain(m *testing.M) {
	// Some tests mostly wait for a timer. The command line is read later, and wins.
	if err := flag.Set("test.parallel", "4"); err != nil {
		log.Fatal(err)
	}
	labtest.Main(m, "mcpttgw")
}

// The defaults of the limits.
const (
	registeredClients     = 256
	callsPerClient        = 64
	callsInAll            = 1024
	requestsPerSecond     = 500
	connectionsPerAddress = 16
	connectionsInAll      = 1024
)

// The daemon's peak resident size must stay under memoryCap. The race detector
// shadows every byte, and keeps a history for the goroutine of each connection.
const (
	memoryCap         = 96 << 20
	raceFactor        = 3
	racePerConnection = 256 << 10
)

const (
	domainURI = "sip:" + labtest.Domain
	// faultyUser is the client that misbehaves. It is admitted from the upper half
	// of the LAN, and has further identities with a number.
	faultyUser = "faulty"
)

var (
	firstFaulty   = netip.MustParseAddr("192.168.77.128")
	firstStranger = netip.MustParseAddr("192.168.77.32") // that no client has
)

func identity(user string) string { return "sip:" + user + "@" + labtest.Domain }

// clients returns the configuration of alice, bob and the faulty client.
func clients(numbered int) string {
	identities := []string{identity(faultyUser)}
	for i := range numbered {
		identities = append(identities, identity(fmt.Sprint(faultyUser, i)))
	}
	return fmt.Sprintf(`client = [
		{name = "alice", address = "%s", identities = [%q]},
		{name = "bob", address = "%s", identities = [%q]},
		{name = %q, address = "%s/25", identities = ["%s"]}]`,
		labtest.AliceAddr, identity("alice"), labtest.BobAddr, identity("bob"), faultyUser, firstFaulty, strings.Join(identities, `", "`))
}

// A rig is a gateway in service between a core and its clients. Of those, alice
// speaks UDP and bob TCP, and both behave.
type rig struct {
	*labtest.Lab

	t          *testing.T
	gateway    *labtest.Daemon
	core       *core
	alice, bob *peer.Agent
	faultyHost *lab.Host
	senders    []*sender
	nextPort   uint16
	idle       status.Process
}

func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{Lab: labtest.New(t), t: t, nextPort: 4000}
	r.core = newCore(r)
	r.alice = peer.NewClient(t, r.LANHost(labtest.AliceAddr), "alice")
	r.bob = peer.NewClient(t, r.LANHost(labtest.BobAddr), "bob")
	r.bob.Transport = peer.TCP
	r.faultyHost = r.LANHost(firstFaulty)
	r.gateway = r.Start(append([]string{clients(0)}, overrides...)...)
	r.idle = r.gateway.AwaitService().Process
	r.ask(r.alice, 200, r.alice.Request("REGISTER", domainURI))
	return r
}

// addresses gives the faulty host n addresses, from first on.
func (r *rig) addresses(first netip.Addr, n int) (addrs []netip.Addr) {
	r.t.Helper()
	for addr := first; len(addrs) < n; addr = addr.Next() {
		if addr != firstFaulty {
			labtest.Must(r.t, r.faultyHost.AddAddress(lab.HostInterface, lab.OnLink(addr)))
		}
		addrs = append(addrs, addr)
	}
	return addrs
}

// finish closes the clients' connections, waits for the gateway to hold no more
// than it did at first, and checks the most memory that it has had.
func (r *rig) finish() {
	r.t.Helper()
	r.bob.Disconnect()
	for _, s := range r.senders {
		s.conn.Close()
	}
	const toCore = 1 // the connection for large requests
	report := r.gateway.Await("every call, descriptor and goroutine to go", func(report status.Report) bool {
		return len(report.Calls) == 0 &&
			report.Process.Descriptors <= r.idle.Descriptors+toCore && report.Process.Goroutines <= r.idle.Goroutines+toCore
	})
	if !report.InService {
		r.t.Errorf("the gateway is out of service: %+v", report.Health)
	}
	labtest.Await(r.t, "every media flow to go", func() bool {
		return !slices.ContainsFunc(r.Flows(), func(f labtest.Flow) bool {
			port := f.Original.To.Port()
			return 20000 <= port && port <= 29999 && f.Reply != labtest.Tuple{From: f.Original.To, To: f.Original.From}
		})
	})
	r.checkMemory()
}

func racing() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func (r *rig) checkMemory() {
	r.t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.gateway.PID()))
	labtest.Must(r.t, err)
	_, rest, _ := strings.Cut(string(text), "\nVmHWM:")
	var kB int
	_, err = fmt.Sscan(rest, &kB)
	labtest.Must(r.t, err)

	bound := memoryCap
	if racing() {
		bound = raceFactor*bound + racePerConnection*min(len(r.senders), connectionsInAll)
	}
	r.t.Logf("the daemon's peak is %d MiB", kB>>10)
	if kB<<10 > bound {
		r.t.Errorf("that is over %d MiB", bound>>20)
	}
}

// expectCounted checks that the status tells of at least n things past a limit.
func (r *rig) expectCounted(n int) {
	r.t.Helper()
	r.gateway.Await(fmt.Sprint(n, " to be counted as over a limit"), func(report status.Report) bool {
		return report.Counters.OverLimit >= uint64(n)
	})
}
