package gateway

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/gateway/internal/kerneltest"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/siptest"
)

const configuration = `
lan.interface = "lan0"
uplink.interface = "wan0"
core = { proxy = "198.51.100.10", domain = "x.org", psi = "sip:mcptt@x.org" }
identity = { public_id = "sip:gw@x.org", mcptt_id = "sip:gw@x.org", access_token = "t" }
client = [{ name = "alice", address = "192.168.77.10", identities = "sip:alice@x.org" }]
`

// The records are as format 1 has them. The expiries are a century after boot.
const (
	aliceContact = `{"uri":"sip:alice@192.168.77.10:5070","datagram":{"transport":"UDP","local":"192.168.77.1","remote":"192.168.77.10:5070"},` +
		`"stream":{"transport":"","local":"","remote":""}}`
	aliceDevice = `{"client":"alice","proof":"PROOF","address":"192.168.77.10","uplink":"198.51.100.2",` +
		`"qos":{"marked":true,"code":"marked","text":""},"claimed":["sip:alice@x.org"],` +
		`"bindings":[{"identity":"sip:alice@x.org","contact":` + aliceContact + `,"expires":3155760000000000000}],"subscribers":[` + aliceContact + `]}`
	aliceCall = `{"call_id":"one","client":"alice","proof":"PROOF","address":"192.168.77.10","caller":0,"peer":"sip:fire@x.org","emergency":false,"began":1,` +
		`"media":{"ifindex":[1,2],"address":["192.168.77.1","198.51.100.2"],"direct":false,` +
		`"lines":[{"kind":"audio","rtp":true,"port":20000},{"kind":"application","rtp":false,"port":20002}]},` +
		`"dialogs":[{"parties":["<sip:alice@x.org>;tag=a","<sip:mcptt@x.org>;tag=b"],"cseq":[1,0],"ends":[` +
		`[{"kind":"audio","udp":true,"rtp":true,"data":"192.168.77.10:4000","rtcp":"192.168.77.10:4001"},{"udp":true,"data":"192.168.77.10:4002"}],` +
		`[{"kind":"audio","udp":true,"rtp":true,"data":"198.51.100.10:6000","rtcp":"198.51.100.10:6001"},{"udp":true,"data":"198.51.100.10:6002"}]],` +
		`"contact":` + aliceContact + `,"target":"sip:s@198.51.100.10","route":["<sip:198.51.100.10;lr>"],"expires":3155760000000000000}]}`
)

// otherCall is a second call, with each text replaced by the one after it.
func otherCall(pairs ...string) string {
	call := strings.NewReplacer(`"one"`, `"two"`, ":2000", ":2100", ":400", ":410").Replace(aliceCall)
	return strings.NewReplacer(pairs...).Replace(call)
}

// A machine is what outlives a run of the daemon.
type machine struct {
	t       *testing.T
	cfg     *config.Config
	kernel  *kerneltest.Kernel
	journal journal
}

var quiet = slog.New(slog.DiscardHandler)

func newMachine(t *testing.T, deviceRecord string, callRecords ...string) *machine {
	t.Helper()
	cfg, err := config.LoadFrom(func(string) ([]byte, error) { return []byte(configuration), nil }, "gw.toml")
	must(t, err)
	cfg.RunDir = t.TempDir()
	m := &machine{t: t, cfg: cfg, kernel: kerneltest.New(siptest.New())}
	must(t, m.kernel.AddFlow(flow.Flow{Voice: true})) // which no call has
	m.journal, err = openJournal(cfg.RunDir, quiet)
	must(t, err)

	alice := &device{client: admit.New(cfg).Named("alice"), addr: netip.MustParseAddr("192.168.77.10")}
	put := func(name, record string) {
		text := fmt.Appendf(nil, `{"version":1,"data":{"boot":%q,"record":%s}}`, m.journal.boot, strings.ReplaceAll(record, "PROOF", alice.client.Proof()))
		must(t, os.WriteFile(filepath.Join(m.journal.dir, name), text, 0o600))
	}
	put(alice.record(), deviceRecord)
	for i, record := range callRecords {
		put(fmt.Sprint(callPrefix, i, ".json"), record)
	}
	return m
}

// run starts the relay, shows it to look, and stops it. All that is one turn of the
// loop, so no timer fires.
func (m *machine) run(look func(*Gateway)) {
	m.t.Helper()
	loop, model := &loop.Loop{}, health.New(quiet)
	core := corelink.New(corelink.Options{
		Config: m.cfg, Loop: loop, Log: quiet, Health: model, Network: m.kernel,
		Handle: func(*sipstack.ServerTx) {}, Changed: func(corelink.Path) {}, FramedChanged: func() {},
	})
	g, err := New(Options{
		Config: m.cfg, Loop: loop, Log: quiet, Health: model, Core: core, Kernel: m.kernel, Network: m.kernel, ProvenChanged: func() {},
	})
	must(m.t, err)
	defer core.Wait()
	defer g.Wait()
	loop.Stop(func() {
		defer core.Close()
		defer g.Close()
		must(m.t, core.SetUplink(netwatch.Link{Index: kerneltest.UplinkIndex, Prefixes: []netip.Prefix{lab.OnLink(lab.GatewayUplink)}}, "", nil))
		must(m.t, g.SetLAN(netwatch.Link{Index: kerneltest.LANIndex, Prefixes: []netip.Prefix{lab.OnLink(lab.GatewayLAN)}}))
		must(m.t, g.Adopt())
		look(g)
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func names(t *testing.T, dir string) (all []string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, e := range entries {
		all = append(all, e.Name())
	}
	return all
}

func TestRecordsOfFormat1AreAdopted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine(t, aliceDevice, aliceCall, otherCall())
		m.run(func(g *Gateway) {
			if s := g.Status(); !s.Clients[0].Registered || !s.Clients[0].QoS.Marked || len(s.Calls) != 2 || len(m.kernel.Flows()) != 6 {
				t.Errorf("adopted %+v, with the flows %v", s, m.kernel.Flows())
			}
		})
	})
}

// damagedCalls are valid JSON, but nothing that a run could have saved.
var damagedCalls = map[string]string{
	"a third side":          otherCall(`"caller":0`, `"caller":2`),
	"a line in the Call-ID": otherCall(`"two"`, `"two\r\nX: y"`),
	"a line in a party":     otherCall(`tag=b`, `tag=b\nX: y`),
	"a line in the route":   otherCall(`;lr>`, `;lr>\n`),
	"a line in the target":  otherCall(`sip:s@`, `sip:s\n@`),
	"no port left for RTCP": otherCall(":21000", ":65535"),
	"one port twice":        otherCall(":21002", ":21000"),
	"no address":            otherCall(`"address":["192.168.77.1"`, `"address":[""`),
	"no dialog":             otherCall(`"dialogs"`, `"other"`),
	"no contact":            otherCall(`"uri":"sip:`, `"uri":"`),
}

func TestADamagedCallIsDroppedAlone(t *testing.T) {
	for name, record := range damagedCalls {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := newMachine(t, aliceDevice, aliceCall, record)
				m.run(func(g *Gateway) {
					calls, files := g.Status().Calls, names(t, m.journal.dir)
					if len(calls) != 1 || calls[0].CallID != "one" || len(m.kernel.Flows()) != 3 || len(files) != 2 {
						t.Errorf("adopted %+v, with the flows %v and the records %v", calls, m.kernel.Flows(), files)
					}
				})
			})
		})
	}
}

// FuzzAdopt checks that whatever the records hold, the relay is in a state that
// outlives another restart, and that it can leave with nothing held.
func FuzzAdopt(f *testing.F) {
	for _, record := range damagedCalls {
		f.Add(aliceDevice, aliceCall, record)
	}
	f.Add(aliceDevice, aliceCall, otherCall(":2100", ":2000", `["192.168.77.1","198.51.100.2"]`, `["127.0.0.1","127.0.0.2"]`))
	f.Add(aliceDevice, aliceCall, otherCall(`"direct":false`, `"direct":true`, `"caller":0`, `"caller":1`))
	f.Add(aliceDevice, strings.ReplaceAll(aliceCall, "198.51.100.10:600", "198.51.100.2:2100"), otherCall("198.51.100.10:600", "198.51.100.2:2000"))
	f.Add(strings.Replace(aliceDevice, "PROOF", "other", 1), aliceCall, otherCall(`"UDP"`, `"TCP"`, `"alice"`, `"bob"`))
	f.Add(strings.Replace(aliceDevice, `"alice"`, `"bob"`, 1), "null", aliceCall[:100])

	f.Fuzz(func(t *testing.T, deviceRecord, call1, call2 string) {
		synctest.Test(t, func(t *testing.T) {
			m := newMachine(t, deviceRecord, call1, call2)
			var first []string
			m.run(func(g *Gateway) {
				first = m.describe(g)
				for _, c := range g.allCalls() {
					checkByes(t, c)
				}
			})
			m.run(func(g *Gateway) {
				if diff := cmp.Diff(first, m.describe(g)); diff != "" {
					t.Errorf("(-first start +second)\n%s", diff)
				}
				for _, dev := range g.devices {
					g.evict(dev)
				}
				if files := names(t, m.journal.dir); len(m.kernel.Flows())+len(files)+len(g.calls)+len(g.contacts) > 0 || g.liveCalls != 0 || g.registrations != 0 {
					t.Errorf("left are the flows %v, records %v, calls %v (%d), contacts %v and %d registrations",
						m.kernel.Flows(), files, g.calls, g.liveCalls, g.contacts, g.registrations)
				}
			})
			if open, media := m.kernel.Open(), m.kernel.MediaPorts(); len(open)+len(media) > 0 {
				t.Errorf("the sockets %v and the media ports %v are left open", open, media)
			}
		})
	})
}

// describe returns the clients, calls and flows, in an order of its own.
func (m *machine) describe(g *Gateway) (facts []string) {
	m.t.Helper()
	s := g.Status()
	for _, c := range s.Clients {
		if c.Registered {
			facts = append(facts, fmt.Sprint(c))
		}
		if c.Address != "" && c.Address != "192.168.77.10" || slices.ContainsFunc(c.Identities, func(id string) bool { return id != "sip:alice@x.org" }) {
			m.t.Errorf("the configuration does not admit %+v", c)
		}
	}
	for _, c := range s.Calls {
		text, err := json.Marshal(c)
		must(m.t, err)
		if facts = append(facts, string(text)); c.Client != "alice" {
			m.t.Errorf("the configuration does not admit %s", text)
		}
	}
	for _, f := range m.kernel.Flows() {
		facts = append(facts, fmt.Sprint(f))
	}
	slices.Sort(facts)
	return facts
}

// checkByes sees that a record adds no line to what the gateway would send.
func checkByes(t *testing.T, c *call) {
	t.Helper()
	for _, d := range c.dialogs {
		for _, to := range []side{lanSide, coreSide} {
			bye, lines := d.request(sipmsg.BYE, 1, to), 3 // the first, Content-Length and the empty one
			for range bye.All() {
				lines++
			}
			if wire := string(bye.Bytes()); strings.Count(wire, "\r") != lines || strings.Count(wire, "\n") != lines {
				t.Errorf("it would send %q", wire)
			}
		}
	}
}
