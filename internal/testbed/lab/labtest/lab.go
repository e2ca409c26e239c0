package labtest

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
)

// Patience is how long a test waits for what must happen. Only a test that
// fails waits this long, so it is generous enough for a busy machine.
const Patience = 30 * time.Second

// A Lab is the network of one test.
type Lab struct {
	*lab.Lab

	// The daemon's folders, which it is left to create. They are the same for
	// every daemon of this Lab.
	StateDir, RunDir string

	t   testing.TB
	dir string
}

// New builds a Lab that lasts as long as the test.
func New(t testing.TB) *Lab {
	t.Helper()
	network, err := lab.New()
	Must(t, err)
	t.Cleanup(func() { Must(t, network.Close()) })

	// A Unix socket's path is limited to 108 bytes, too few for t.TempDir.
	dir, err := os.MkdirTemp("/run", "gateway")
	Must(t, err)
	t.Cleanup(func() { Must(t, os.RemoveAll(dir)) })
	Must(t, os.Chmod(dir, 0o711)) // dnsmasq runs as nobody
	return &Lab{Lab: network, StateDir: dir + "/state", RunDir: dir + "/run", t: t, dir: dir}
}

// LANHost plugs a new host into the gateway's LAN.
func (l *Lab) LANHost(addr netip.Addr) *lab.Host {
	l.t.Helper()
	host, err := l.AddLANHost(addr)
	Must(l.t, err)
	return host
}

// Run runs a program that must succeed on a host, and returns its output.
func (l *Lab) Run(host *lab.Host, name string, args ...string) string {
	l.t.Helper()
	out, err := host.Run(name, args...)
	Must(l.t, err)
	return out
}

// AwaitDisconnected waits for the gateway to close its end of every connection with a
// peer. Until then it may still write to one that the peer has closed.
func (l *Lab) AwaitDisconnected(peer netip.Addr) {
	l.t.Helper()
	Await(l.t, "the gateway to close its connections with "+peer.String(), func() bool {
		return l.Run(l.Gateway, "ss", "--tcp", "--no-header", "state", "established", "state", "close-wait", "dst", peer.String()) == ""
	})
}

// IP runs ip(8) on a host, once for each command.
func (l *Lab) IP(host *lab.Host, commands ...string) {
	l.t.Helper()
	for _, command := range commands {
		l.Run(host, "ip", strings.Fields(command)...)
	}
}

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await returns once holds is true, and ends the test if Patience runs out.
// what completes "gave up waiting for".
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	if !poll(holds) {
		t.Fatalf("gave up waiting for %s", what)
	}
}

// poll asks less and less often, since asking may mean starting a process.
func poll(holds func() bool) bool {
	deadline := time.Now().Add(Patience)
	for pause := 10 * time.Millisecond; !holds(); pause = min(2*pause, 250*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}
