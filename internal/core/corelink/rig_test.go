package corelink_test

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

// The documented defaults, and the times that follow from them.
const (
	t1             = 500 * time.Millisecond
	keepAlive      = 20 * time.Second
	probeTimeout   = 10 * t1
	requestTimeout = 64 * t1
)

const (
	twoProxies = `core.proxy = ["198.51.100.10", "198.51.100.11"]`
	overTCP    = `core.proxy = "sip:198.51.100.10;transport=tcp"`
)

// A rig is a Link on a network in memory, with two proxies that answer OPTIONS.
// Only the first is configured, unless the test says otherwise.
type rig struct {
	t             *testing.T
	network       *siptest.Network
	first, second *peer.Agent
	health        *health.Model

	loop          loop.Loop // guards the rest
	link          *corelink.Link
	announced     corelink.Path // the last that Changed was given
	framedChanges int
}

// newRig returns a rig whose Link has no uplink yet. It answers the core's requests with 200.
func newRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	r := &rig{t: t, network: siptest.New(), health: health.New(log)}
	r.first, r.second = r.peerAt("198.51.100.10"), r.peerAt("198.51.100.11")
	r.health.Report(health.Uplink.Working("The uplink is up."))
	cfg := labtest.LoadConfig(t, t.TempDir(), overrides...)
	r.do(func() {
		r.link = corelink.New(corelink.Options{
			Config: cfg, Loop: &r.loop, Log: log, Health: r.health, Network: r.network,
			Handle:        func(tx *sipstack.ServerTx) { tx.Respond(tx.Request.Response(200)) },
			Changed:       func(p corelink.Path) { r.announced = p },
			FramedChanged: func() { r.framedChanges++ },
		})
	})
	t.Cleanup(func() {
		r.loop.Stop(r.link.Close)
		r.link.Wait()
	})
	return r
}

// start returns a rig whose Link has its uplink.
func start(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := newRig(t, overrides...)
	r.connect()
	return r
}

func (r *rig) peerAt(address string) *peer.Agent {
	addr := netip.MustParseAddr(address)
	return peer.NewCore(r.t, r.network.Host(addr), addr)
}

// do runs f on the loop, and waits for all that follows from it at once.
func (r *rig) do(f func()) {
	r.loop.Do(f)
	synctest.Wait()
}

// read returns what f gives on the loop.
func read[T any](r *rig, f func() T) (value T) {
	r.do(func() { value = f() })
	return value
}

func interfaceWith(prefixes ...string) netwatch.Link {
	link := netwatch.Link{Name: "wan0", Index: 2, Carrier: true}
	for _, prefix := range prefixes {
		link.Prefixes = append(link.Prefixes, netip.MustParsePrefix(prefix))
	}
	return link
}

func usualUplink() netwatch.Link { return interfaceWith(lab.GatewayUplink.String() + "/24") }

func (r *rig) connect() {
	r.t.Helper()
	r.setUplink(usualUplink())
}

func (r *rig) setUplink(link netwatch.Link) {
	r.t.Helper()
	labtest.Must(r.t, read(r, func() error { return r.link.SetUplink(link, labtest.AccessType, nil) }))
}

func (r *rig) reload(overrides ...string) {
	r.t.Helper()
	cfg := labtest.LoadConfig(r.t, r.t.TempDir(), overrides...)
	r.do(func() { r.link.SetConfig(cfg) })
}

// cutOff loses all that is sent to these peers, and nothing else.
func (r *rig) cutOff(peers ...*peer.Agent) {
	r.network.Lose(func(p siptest.Packet) bool {
		return slices.ContainsFunc(peers, func(a *peer.Agent) bool { return a.Addr == p.To })
	})
}

// send sends a request through the Link. accessInfo is what its sender states, if anything.
func (r *rig) send(method string, accessInfo ...string) {
	req := sipmsg.NewRequest(method, labtest.PSI)
	req.Add("From", "<"+labtest.PublicID+">;tag="+sipmsg.NewToken())
	req.Add("To", "<"+labtest.PSI+">")
	req.Add("Call-ID", sipmsg.NewToken())
	req.SetCSeq(1, method)
	for _, value := range accessInfo {
		req.Add("P-Access-Network-Info", value)
	}
	r.do(func() { r.link.Send(req, nil) })
}

// path returns the Link's Path, and checks that its users were told of it.
func (r *rig) path() corelink.Path {
	r.t.Helper()
	var path, announced corelink.Path
	r.do(func() { path, announced = r.link.Path(), r.announced })
	if path != announced {
		r.t.Errorf("the path is %+v, but Changed was last given %+v", path, announced)
	}
	return path
}

// expectProxy checks that a proxy is in use, and is taken to be alive.
func (r *rig) expectProxy(want *peer.Agent) {
	r.t.Helper()
	if p := r.path(); p.Hop.Remote != want.Addr || p.Dead {
		r.t.Fatalf("the path is %+v, want a live one to %s", p, want.Addr)
	}
}

func (r *rig) expectDead() {
	r.t.Helper()
	if p := r.path(); !p.Dead {
		r.t.Fatalf("the path is %+v, want a dead one", p)
	}
}

// expectHealth checks a part's level and code. Both are empty for a part that is left out.
func (r *rig) expectHealth(part health.Part, level health.Level, code string) {
	r.t.Helper()
	var got health.State
	for _, state := range r.health.States() {
		if state.Part == part {
			got = state
		}
	}
	if got.Level != level || got.Code != code {
		r.t.Errorf("the health of %s is %+v, want %s and %s", part, got, level, code)
	}
}

// probes counts the OPTIONS that have reached a proxy, repeats too.
func probes(proxy *peer.Agent) int {
	return len(proxy.Received(func(m peer.Message) bool { return m.Method() == "OPTIONS" }))
}

// serves reports whether a request from a peer reaches the Link's user.
func serves(from *peer.Agent) bool {
	request := from.Request("MESSAGE", labtest.PublicID)
	from.Send(request)
	synctest.Wait()
	return len(from.Received(func(m peer.Message) bool { return m.Code() == 200 && m.SameExchange(request) })) > 0
}

func parseURI(t *testing.T, text string) sipmsg.URI {
	t.Helper()
	uri, err := sipmsg.ParseURI(text)
	labtest.Must(t, err)
	return uri
}
