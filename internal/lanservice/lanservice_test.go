package lanservice

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/netwatch"
)

func plan(t *testing.T) Plan {
	t.Helper()
	return Plan{
		Config: &config.Config{RunDir: t.TempDir(), LAN: config.LAN{
			DHCP: config.AddrRange{First: netip.MustParseAddr("192.168.77.100"), Last: netip.MustParseAddr("192.168.77.199")},
		}},
		LAN: netwatch.Link{Name: "lan0", Index: 2, Prefixes: []netip.Prefix{netip.MustParsePrefix("192.168.77.1/24")}},
	}
}

func TestOnlyAClientWithAMACAndOneAddressOnTheLANHasAFixedLease(t *testing.T) {
	p, mac := plan(t), net.HardwareAddr{2, 0, 0, 0, 0, 1}
	p.Config.Clients = []config.Client{{MAC: mac}, {Address: netip.MustParsePrefix("192.168.77.9/32")}}
	for _, address := range []string{"192.168.77.10/32", "192.168.77.10/32", "192.168.77.16/28", "10.0.0.1/32", "2001:db8::1/128"} {
		p.Config.Clients = append(p.Config.Clients, config.Client{MAC: mac, Address: netip.MustParsePrefix(address)})
	}
	if got, want := p.fixedLeases(), "02:00:00:00:00:01,192.168.77.10\n"; got != want {
		t.Errorf("the fixed leases are %q, want %q", got, want)
	}
}

func TestConfiguredNameServersComeBeforeTheBearers(t *testing.T) {
	p := plan(t)
	p.DNS = nameServers("# nameserver 192.0.2.9\nnameserver\nnameserver x\nsearch example.org\nnameserver\t192.0.2.1 # one\nnameserver fe80::1%wan0")
	if got, want := p.servers(), "server=192.0.2.1\nserver=fe80::1%wan0\n"; got != want {
		t.Errorf("the bearer's servers are %q, want %q", got, want)
	}
	p.Config.Uplink.DNS = []netip.Addr{netip.MustParseAddr("192.0.2.53")}
	if got, want := p.servers(), "server=192.0.2.53\n"; got != want {
		t.Errorf("the configured servers are %q, want %q", got, want)
	}
}

func TestTheUplinksNameServersAreAskedByTheUplink(t *testing.T) {
	p := plan(t)
	p.Uplink = netwatch.Link{Name: "wan0", Prefixes: []netip.Prefix{netip.MustParsePrefix("198.51.100.2/24")}}
	p.Attached = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	p.DNS = []netip.Addr{netip.MustParseAddr("10.0.0.53")}
	if got, want := p.servers(), "server=10.0.0.53@wan0\n"; got != want {
		t.Errorf("the bearer's servers are %q, want %q", got, want)
	}
	for server, suffix := range map[string]string{
		"203.0.113.5": "@wan0", "2001:db8::53": "@wan0", "198.51.100.1": "@wan0",
		"127.0.0.53": "", "::1": "", "198.51.100.2": "", "192.168.77.5": "", "10.0.0.53": "", "fe80::1%eth1": "",
	} {
		p.Config.Uplink.DNS = []netip.Addr{netip.MustParseAddr(server)}
		if got, want := p.servers(), "server="+server+suffix+"\n"; got != want {
			t.Errorf("the configured servers are %q, want %q", got, want)
		}
	}
}

// run starts the service in a bubble. Follow gives it a plan, and returns the code
// of its health, or "" if it has none.
func run(t *testing.T) (follow func(Plan) string) {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	model, plans := health.New(log), make(chan Plan)
	model.Report(health.LAN.Working("Up."))
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(cancel)
	go func() { _ = Run(ctx, Options{Log: log, Health: model, Plans: plans}) }()
	return func(p Plan) string {
		plans <- p
		synctest.Wait()
		states := model.States()
		if i := slices.IndexFunc(states, func(s health.State) bool { return s.Part == health.LANService }); i >= 0 {
			return states[i].Code
		}
		return ""
	}
}

func TestHealthSaysWhyThereIsNoService(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		follow := run(t)
		for _, c := range []struct {
			change func(*Plan)
			want   string
		}{
			{func(*Plan) {}, "dnsmasq_missing"},
			{func(p *Plan) { p.LAN.Prefixes = nil }, "waiting"},
			{func(p *Plan) { p.LAN.Prefixes[0] = netip.MustParsePrefix("10.0.0.1/8") }, "dhcp_range_off_lan"},
			{func(p *Plan) { p.Config.LAN = config.LAN{} }, ""},
		} {
			p := plan(t)
			c.change(&p)
			if got := follow(p); got != c.want {
				t.Errorf("the code is %q, want %q", got, c.want)
			}
		}
	})
}

func TestFailingProgramIsTriedLessAndLessOftenForEver(t *testing.T) {
	bin := t.TempDir()
	t.Setenv("PATH", bin)
	if err := os.WriteFile(filepath.Join(bin, "dnsmasq"), []byte("not a program"), 0o700); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		follow, p := run(t), plan(t)
		// Each try writes the files anew.
		tried := func() bool { return os.Remove(filepath.Join(p.dir(), hostsFile)) == nil }
		if code := follow(p); code != "dnsmasq_failed" || !tried() {
			t.Fatalf("the code is %q, want a try that failed", code)
		}
		for pause := range strings.FieldsSeq("250ms 500ms 1s 2s 4s 8s 16s 30s 30s") {
			d, _ := time.ParseDuration(pause)
			time.Sleep(d - time.Millisecond)
			if follow(p); tried() {
				t.Fatalf("it was tried again before its pause of %s was over", pause)
			}
			time.Sleep(time.Millisecond)
			if synctest.Wait(); !tried() {
				t.Fatalf("it was not tried again after %s", pause)
			}
		}
	})
}
