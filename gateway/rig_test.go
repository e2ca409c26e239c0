package gateway_test

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/gateway"
	"mcpttgw/gateway/internal/kerneltest"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
	"mcpttgw/internal/testbed/siptest"
)

// A rig is a whole Gateway and its link to the core, on a network and a kernel in
// memory. It is the relaytest.Backend of its own Rig. Use it within synctest.Test.
type rig struct {
	*relaytest.Rig

	network   *siptest.Network
	kernel    *kerneltest.Kernel
	dir       string
	uplink    netip.Addr
	noCarrier bool
	logged    strings.Builder

	// These last for one run of the Gateway.
	loop       *loop.Loop
	cfg        *config.Config
	health     *health.Model
	link       *corelink.Link
	relay      *gateway.Gateway
	authorised bool // stands for the gateway's own service authorisation
}

// prepare builds a rig whose gateway has yet to be started.
func prepare(tb testing.TB) *rig {
	tb.Helper()
	r := &rig{network: siptest.New(), dir: tb.TempDir(), uplink: lab.GatewayUplink}
	r.Rig, r.kernel = relaytest.New(tb, r), kerneltest.New(r.network)
	r.Core = peer.NewCore(tb, r.network.Host(lab.CoreAddr), lab.CoreAddr)
	r.Alice = r.client("alice", labtest.AliceAddr)
	tb.Cleanup(func() {
		if r.stop(); tb.Failed() {
			tb.Logf("the gateway's log:\n%s", r.log())
		}
	})
	return r
}

// start builds a rig whose gateway is in service.
func start(tb testing.TB, overrides ...string) *rig {
	tb.Helper()
	r := prepare(tb)
	r.serve(overrides...)
	return r
}

// serve starts a Gateway as the daemon does, and returns once the core has answered it.
func (r *rig) serve(overrides ...string) {
	r.T.Helper()
	log, recorder := slog.New(slog.NewTextHandler(&r.logged, nil)), trace.New()
	r.loop, r.cfg, r.health, r.authorised = &loop.Loop{}, labtest.LoadConfig(r.T, r.dir, overrides...), health.New(log), true
	for _, part := range []health.Part{health.Kernel, health.Uplink, health.Registration, health.Authorisation} {
		r.health.Report(part.Working("Another package reports this."))
	}
	r.link = corelink.New(corelink.Options{
		Config: r.cfg, Loop: r.loop, Log: log, Health: r.health, Trace: recorder, Network: r.network, FramedChanged: func() {},
		Handle: func(tx *sipstack.ServerTx) {
			if !r.relay.FromCore(tx) {
				tx.Reject(tx.Request.Response(404)) // the daemon would offer it to its hosted client
			}
		},
		Changed: func(path corelink.Path) { r.relay.SetPath(path) },
	})
	var err error
	r.relay, err = gateway.New(gateway.Options{
		Config: r.cfg, Loop: r.loop, Log: log, Health: r.health, Trace: recorder, Core: r.link, Kernel: r.kernel, Network: r.kernel,
		Authorised: func() bool { return r.authorised }, ProvenChanged: func() {},
	})
	labtest.Must(r.T, err)
	r.loop.Do(func() {
		lan := onLink(lab.LANInterface, kerneltest.LANIndex, lab.GatewayLAN)
		r.link.SetLAN(lan)
		r.applyUplink()
		labtest.Must(r.T, r.relay.SetLAN(lan))
		labtest.Must(r.T, r.relay.Adopt())
	})
	r.awaitService()
}

// stop ends the Gateway, and leaves its flows and its saved records.
func (r *rig) stop() {
	if r.relay == nil {
		return
	}
	r.loop.Stop(func() {
		r.relay.Close()
		r.link.Close()
	})
	r.relay.Wait()
	r.link.Wait()
}

func (r *rig) setAuthorised(authorised bool) { r.loop.Do(func() { r.authorised = authorised }) }

func (r *rig) reload(overrides ...string) {
	r.T.Helper()
	next := labtest.LoadConfig(r.T, r.dir, overrides...)
	r.loop.Do(func() {
		r.cfg, _ = r.cfg.Reloaded(next)
		r.link.SetConfig(r.cfg)
		r.relay.SetConfig(r.cfg)
	})
}

// setUplink gives the uplink another address, or with the zero Addr, none.
func (r *rig) setUplink(addr netip.Addr) {
	r.T.Helper()
	r.uplink, r.Core.Proxy = addr, netip.AddrPortFrom(addr, 5060)
	r.loop.Do(r.applyUplink)
}

// setCarrier loses all that is sent to the core while there is none.
func (r *rig) setCarrier(on bool) {
	r.T.Helper()
	synctest.Wait()
	r.network.Lose(func(p siptest.Packet) bool { return !on && p.To.Addr() == lab.CoreAddr })
	r.noCarrier = !on
	r.loop.Do(r.applyUplink)
	synctest.Wait()
}

func (r *rig) applyUplink() {
	link := onLink(lab.UplinkInterface, kerneltest.UplinkIndex, r.uplink)
	link.Carrier = !r.noCarrier
	labtest.Must(r.T, r.link.SetUplink(link, labtest.AccessType, nil))
}

func onLink(name string, index int, addr netip.Addr) netwatch.Link {
	link := netwatch.Link{Name: name, Index: index, Carrier: true}
	if addr.IsValid() {
		link.Prefixes = []netip.Prefix{lab.OnLink(addr)}
	}
	return link
}

func (r *rig) awaitService() {
	r.T.Helper()
	r.Await("the gateway to be in service", func(report status.Report) bool { return report.InService })
}

// client plugs a new device into the LAN.
func (r *rig) client(user string, addr netip.Addr) *peer.Agent {
	r.T.Helper()
	return peer.NewClient(r.T, r.network.Host(addr), user)
}

func (r *rig) bob() *peer.Agent { return r.client("bob", labtest.BobAddr) }

// otherCore starts a second SIP host on the uplink.
func (r *rig) otherCore() *peer.Agent {
	r.T.Helper()
	return peer.NewCore(r.T, r.network.Host(relaytest.SecondCore), relaytest.SecondCore)
}

func (r *rig) log() string {
	synctest.Wait()
	return r.logged.String()
}

// Status describes the Gateway once it has dealt with all that was sent.
func (r *rig) Status() (report status.Report) {
	synctest.Wait()
	r.loop.Do(func() {
		report = status.Report{Health: r.health.States(), Relay: r.relay.Status()}
		report.InService = health.InService(report.Health)
	})
	return report
}

func (r *rig) Await(what string, holds func(status.Report) bool) (report status.Report) {
	r.T.Helper()
	labtest.Await(r.T, what, func() bool { report = r.Status(); return holds(report) })
	return report
}

func (r *rig) Freeze()              { r.kernel.Freeze() }
func (r *rig) Resume()              { r.kernel.Resume() }
func (r *rig) MediaFlows() int      { return len(r.kernel.Flows()) }
func (r *rig) MediaPorts() []uint16 { return r.kernel.MediaPorts() }
func (*rig) Simulated() bool        { return true }

// each runs a test in simulated time for each of some cases.
func each[T any](t *testing.T, cases map[string]T, test func(*relaytest.T, T)) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(&relaytest.T{TB: t}, c) }) })
	}
}
