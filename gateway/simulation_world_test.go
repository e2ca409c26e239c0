package gateway_test

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/gateway"
	"mcpttgw/gateway/internal/kerneltest"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
	"mcpttgw/internal/testbed/siptest"
	"mcpttgw/ptt"
)

// A world is a gateway with its hosted client, two LAN clients and a core, on a network
// in memory. All that happens in it follows from its seed.
type world struct {
	t       *testing.T
	seed    uint64
	random  *rand.Rand // the test's goroutine alone draws from it
	diary   diary
	network *siptest.Network
	kernel  *kerneltest.Kernel

	loop      loop.Loop // guards the next three
	core      *simCore
	clients   []*simClient
	endpoints []*sipstack.Endpoint

	uplink    netip.Addr
	addressed bool
	carrier   bool
	losses    map[string]func(siptest.Packet) bool // by fault

	cfg    *config.Config
	daemon *simDaemon
}

// A simDaemon is one run of the gateway, joined as in cmd/mcpttgw.
type simDaemon struct {
	loop   loop.Loop
	health *health.Model
	link   *corelink.Link
	relay  *gateway.Gateway
	client *ptt.Client
	lamps  ptt.Activity
}

// A diary has the gateway's log and the test's own steps, in the order of events.
type diary struct {
	mu    sync.Mutex
	lines []string
}

func (d *diary) Write(line []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, strings.TrimPrefix(string(line), "time=2000-01-"))
	return len(line), nil
}

func (w *world) note(format string, args ...any) {
	_, _ = fmt.Fprintf(&w.diary, "%s ── %s\n", time.Now().UTC().Format("02T15:04:05.000Z"), fmt.Sprintf(format, args...))
}

func oneOf[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(limit))).Round(time.Millisecond)
}

// hash stands in for chance in other goroutines, whose order within one instant is not fixed.
func (w *world) hash(values ...uint64) uint64 {
	h := fnv.New64a()
	_ = binary.Write(h, binary.BigEndian, append(values, w.seed, uint64(time.Now().UnixNano())))
	return rand.NewPCG(h.Sum64(), 0).Uint64()
}

func newWorld(t *testing.T, seed uint64) *world {
	t.Helper()
	w := &world{
		t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), network: siptest.New(),
		uplink: lab.GatewayUplink, addressed: true, carrier: true, losses: map[string]func(siptest.Packet) bool{},
	}
	w.network.KeepNoPackets()
	w.kernel = kerneltest.New(w.network)
	h := habits{
		delay: oneOf(w, time.Millisecond, 40*time.Millisecond, 300*time.Millisecond), grants: oneOf(w, 200, 3600, 600000),
		challenges: w.chance(0.5), altersContact: w.chance(0.3), regEvent: oneOf(w, "refused", "silent", "notified"),
		notifies: w.chance(0.6), keepsETags: w.chance(0.7), allowsUpdate: w.chance(0.5), unregistered: oneOf(w, 504, 403),
	}
	transport := oneOf(w, "", "", ";transport=udp", ";transport=tcp")
	proxies := []string{"sip:" + proxyAddrs[0].String() + transport, "sip:" + proxyAddrs[1].String() + transport}[:oneOf(w, 1, 2)]
	settings := fmt.Sprintf("core.proxy = [\"%s\"]\nidentity.authorise_with = %q\nlan.expires = %q\nptt = {group = %q, emergency_button = %q}",
		strings.Join(proxies, `", "`), oneOf(w, "publish", "register"), oneOf(w, "30s", "60s"), relaytest.GroupID, oneOf(w, "alert", "call", "both"))
	w.note("the core has %+v, and the gateway\n%s", h, settings)
	w.cfg = labtest.LoadConfig(t, t.TempDir(), settings, fmt.Sprintf(`client = [{name = "alice", mac = %q, identities = [%q]}, %s]`,
		lab.MACFor(labtest.AliceAddr), relaytest.AliceID, relaytest.Entry("bob", labtest.BobAddr)))
	bobsTransport := oneOf(w, sipstack.UDP, sipstack.TCP)
	w.loop.Do(func() {
		w.core = newSimCore(w, h)
		w.clients = []*simClient{newSimClient(w, "alice", labtest.AliceAddr, sipstack.UDP), newSimClient(w, "bob", labtest.BobAddr, bobsTransport)}
	})
	w.start()
	t.Cleanup(w.end)
	return w
}

func (w *world) end() {
	w.stop()
	w.loop.Stop(func() {
		for _, e := range w.endpoints {
			e.Close()
		}
	})
	for _, e := range w.endpoints {
		e.Wait()
	}
	if lines := w.diary.lines; w.t.Failed() {
		w.t.Logf("%s…\n%s", lines[0], strings.Join(lines[max(1, len(lines)-60):], ""))
		w.t.Logf("repeat this with: go test ./gateway -run TestSimulatedDays -seed %d -seeds 1", w.seed)
	}
}

func (w *world) newEndpoint(handle func(*sipstack.ServerTx)) *sipstack.Endpoint {
	e := sipstack.New(sipstack.Options{
		Loop: &w.loop, Log: slog.New(slog.DiscardHandler), Network: w.network, Port: 5060, T1: 500 * time.Millisecond, Handle: handle,
		Limits: sipstack.Limits{MessageBytes: 1 << 16, Connections: 64, ConnectionsPerAddress: 64},
	})
	w.endpoints = append(w.endpoints, e)
	return e
}

// repeat sends a 2xx to an INVITE again, in case it is lost. A repeat after the ACK does no harm.
func (w *world) repeat(tx *sipstack.ServerTx, ok *sipmsg.Message) {
	for gap := 500 * time.Millisecond; gap < 30*time.Second && len(w.losses) > 0; gap += min(gap, 4*time.Second) {
		w.loop.After(gap, func() { tx.Respond(ok) })
	}
}

func (w *world) start() {
	d, log := &simDaemon{}, slog.New(slog.NewTextHandler(&w.diary, nil))
	d.loop.Chance = func(limit time.Duration) time.Duration { return time.Duration(w.hash() % uint64(limit)) }
	d.health = health.New(log)
	d.health.Report(health.Kernel.Working("It is in memory."))
	d.link = corelink.New(corelink.Options{
		Config: w.cfg, Loop: &d.loop, Log: log, Health: d.health, Network: w.network, FramedChanged: func() {},
		Handle: func(tx *sipstack.ServerTx) {
			if !d.relay.FromCore(tx) {
				d.client.Handle(tx)
			}
		},
		Changed: func(path corelink.Path) {
			d.client.SetPath(path)
			d.relay.SetPath(path)
		},
	})
	var err error
	d.client, err = ptt.New(ptt.Options{
		Config: w.cfg, Loop: &d.loop, Log: log, Health: d.health, Core: d.link, Listen: w.network.ListenUDP,
		Show:   func(a ptt.Activity) { d.lamps = a },
		Writer: &store.Writer{Replace: func(path string, text []byte) error { return os.WriteFile(path, text, 0o600) }},
	})
	labtest.Must(w.t, err)
	d.relay, err = gateway.New(gateway.Options{
		Config: w.cfg, Loop: &d.loop, Log: log, Health: d.health, Core: d.link, Kernel: w.kernel, Network: w.kernel,
		Authorised: d.client.Authorised, ProvenChanged: func() {},
	})
	labtest.Must(w.t, err)
	w.daemon = d
	w.applyUplink()
	d.loop.Do(func() {
		labtest.Must(w.t, d.relay.SetLAN(onLink(lab.LANInterface, kerneltest.LANIndex, lab.GatewayLAN)))
		labtest.Must(w.t, d.relay.Adopt())
	})
}

func (w *world) stop() {
	d := w.daemon
	synctest.Wait()
	d.loop.Stop(func() {
		d.client.Close()
		d.relay.Close()
		d.link.Close()
	})
	d.client.Wait()
	d.relay.Wait()
	d.link.Wait()
}

// applyUplink does what package modem would.
func (w *world) applyUplink() {
	d, link, state := w.daemon, onLink(lab.UplinkInterface, kerneltest.UplinkIndex, w.uplink), health.Uplink.Working("It is up.")
	if link.Carrier = w.carrier; !w.addressed {
		link.Prefixes = nil
	}
	if !w.carrier || !w.addressed {
		state = health.Uplink.Failed("no_carrier", "It is down.", "Wait.")
	}
	d.health.Report(state)
	d.loop.Do(func() { labtest.Must(w.t, d.link.SetUplink(link, labtest.AccessType, nil)) })
}

// lose has a fault lose the packets on the uplink that match, or with nil, no longer.
func (w *world) lose(fault string, matches func(siptest.Packet) bool) {
	var all []func(siptest.Packet) bool
	w.do(func() {
		if w.losses[fault] = matches; matches == nil {
			delete(w.losses, fault)
		}
		for _, f := range w.losses {
			all = append(all, f)
		}
	})
	w.network.Lose(func(p siptest.Packet) bool {
		return !lab.OnLink(lab.GatewayLAN).Contains(p.From.Addr()) && slices.ContainsFunc(all, func(f func(siptest.Packet) bool) bool { return f(p) })
	})
}

// do runs f on the world's loop, once all that was under way has settled.
func (w *world) do(f func()) {
	synctest.Wait()
	w.loop.Do(f)
}

// outcome starts something on the world's loop, and waits until that tells how it went.
func (w *world) outcome(what string, begin func(done func(bool))) bool {
	result := make(chan bool, 1)
	w.do(func() { begin(func(ok bool) { result <- ok }) })
	select {
	case ok := <-result:
		w.note("%s: %t", what, ok)
		return ok
	case <-time.After(4 * time.Minute):
		w.t.Fatalf("%s has had no answer at all", what)
		return false
	}
}

func (w *world) status() (r status.Report, lamps ptt.Activity) {
	d := w.daemon
	synctest.Wait()
	d.loop.Do(func() {
		r, lamps = status.Report{Health: d.health.States(), Identity: d.client.Identity(), PTT: d.client.Status(), Relay: d.relay.Status()}, d.lamps
	})
	return r, lamps
}

// green reports whether health has nothing to say.
func (w *world) green() bool {
	r, _ := w.status()
	return !slices.ContainsFunc(r.Health, func(s health.State) bool { return s.Level != health.OK })
}

// command reports whether the hosted client has taken one.
func (w *world) command(line string) (taken bool) {
	request, _ := ptt.Commands().Parse(strings.Fields(line))
	synctest.Wait()
	w.daemon.loop.Do(func() { taken = w.daemon.client.Do("test", request) == nil })
	return taken
}

// await ends the test unless something holds within a time.
func (w *world) await(what string, limit time.Duration, holds func(status.Report) bool) {
	w.t.Helper()
	for began := time.Now(); ; time.Sleep(min(time.Second, 100*time.Millisecond+time.Since(began)/4)) {
		r, _ := w.status()
		if holds(r) {
			return
		}
		if time.Since(began) > limit {
			w.t.Fatalf("after %v, it is still not so that %s:\n%+v\n%+v\n%+v", limit, what, r.Health, r.Relay, r.PTT.Calls)
		}
	}
}
