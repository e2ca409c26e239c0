package ptt_test

import (
	"bytes"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
	"mcpttgw/ptt"
)

// A gateway joins a Client to its link, as the daemon does. It is a hostedtest.Client.
type gateway struct {
	// A test may set these two before the gateway starts.
	writer *store.Writer
	signIn ptt.SignIn

	t             *testing.T
	network       *siptest.Network
	dir, stateDir string
	cfg           *config.Config
	uplink        netwatch.Link
	terminal      *terminal
	log           bytes.Buffer

	// Each start makes these anew. loop is nil while the gateway does not run.
	loop   *loop.Loop
	health *health.Model
	link   *corelink.Link
	client *ptt.Client
	closed bool // the client is
}

func newGateway(t *testing.T, network *siptest.Network) *gateway {
	t.Helper()
	dir := t.TempDir()
	return &gateway{t: t, network: network, dir: dir, stateDir: filepath.Join(dir, "state"), uplink: uplinkAt(lab.GatewayUplink),
		terminal: newTerminal(t)}
}

func uplinkAt(addr netip.Addr) netwatch.Link {
	return netwatch.Link{Name: lab.UplinkInterface, Index: 2, Carrier: true, Prefixes: []netip.Prefix{lab.OnLink(addr)}}
}

// configure sets the configuration of the next start.
func (g *gateway) configure(overrides ...string) {
	g.t.Helper()
	g.cfg = labtest.LoadConfig(g.t, g.dir, overrides...)
}

func (g *gateway) start() {
	g.t.Helper()
	log, recorder, events := slog.New(slog.NewTextHandler(&g.log, &slog.HandlerOptions{Level: g.cfg.LogLevel})), trace.New(), new(loop.Loop)
	g.health = health.New(log)
	for _, state := range g.health.States() {
		if !slices.Contains([]health.Part{health.Core, health.Registration, health.Authorisation}, state.Part) {
			g.health.Remove(state.Part) // which the rest of the daemon reports
		}
	}
	g.link = corelink.New(corelink.Options{
		Config: g.cfg, Loop: events, Log: log, Health: g.health, Trace: recorder, Network: g.network,
		Handle:  func(tx *sipstack.ServerTx) { g.client.Handle(tx) },
		Changed: func(path corelink.Path) { g.client.SetPath(path) },
	})
	var err error
	g.client, err = ptt.New(ptt.Options{
		Config: g.cfg, Loop: events, Log: log, Health: g.health, Core: g.link, Trace: recorder,
		Terminal: g.terminal, Listen: g.network.ListenUDP, Writer: g.writer,
	})
	labtest.Must(g.t, err)
	if g.signIn != nil {
		g.client.UseSignIn(g.signIn)
	}
	g.loop, g.closed = events, false
	g.setUplink(g.uplink)
}

// do runs f on the loop, once all that was under way has settled.
func (g *gateway) do(f func()) {
	synctest.Wait()
	g.loop.Do(f)
}

// closeClient closes the Client alone. Its loop and its link go on.
func (g *gateway) closeClient() {
	g.do(g.client.Close)
	g.closed = true
	g.client.Wait()
}

// stop ends the gateway as a signal ends the daemon.
func (g *gateway) stop() {
	if g.loop == nil {
		return
	}
	synctest.Wait()
	g.loop.Stop(func() {
		if !g.closed {
			g.client.Close()
		}
		g.link.Close()
	})
	if !g.closed {
		g.client.Wait()
	}
	g.link.Wait()
	g.loop = nil
}

// kill ends the gateway with no word to the server. Its files stay.
func (g *gateway) kill() {
	synctest.Wait()
	g.network.Lose(func(siptest.Packet) bool { return true })
	g.stop()
	synctest.Wait()
	g.network.Lose(nil)
}

// reload gives the running gateway another configuration.
func (g *gateway) reload(overrides ...string) {
	g.t.Helper()
	g.cfg, _ = g.cfg.Reloaded(labtest.LoadConfig(g.t, g.dir, overrides...))
	g.do(func() {
		g.link.SetConfig(g.cfg)
		g.client.SetConfig(g.cfg)
	})
}

func (g *gateway) setUplink(uplink netwatch.Link) {
	g.t.Helper()
	var err error
	g.uplink = uplink
	g.do(func() { err = g.link.SetUplink(uplink, labtest.AccessType, nil) })
	labtest.Must(g.t, err)
}

func (g *gateway) AddAddress(addr netip.Addr) { g.setUplink(uplinkAt(addr)) }

func (g *gateway) RemoveAddress(netip.Addr) {
	bare := g.uplink
	bare.Prefixes = nil
	g.setUplink(bare)
}

func (g *gateway) Status() (r status.Report) {
	g.do(func() {
		r = status.Report{Health: g.health.States(), Identity: g.client.Identity(), PTT: g.client.Status()}
	})
	r.InService = health.InService(r.Health)
	return r
}

func (g *gateway) Command(words ...string) labtest.Result {
	g.t.Helper()
	request, known := ptt.Commands().Parse(words)
	if !known {
		g.t.Fatalf("there is no command %q", words)
	}
	var err error
	var awaitSaves func()
	g.do(func() {
		err = g.client.Do("test", request)
		awaitSaves = g.client.Saving()
	})
	if awaitSaves(); err != nil {
		return labtest.Result{Status: 1, Stderr: err.Error()}
	}
	return labtest.Result{}
}

// A terminal has a long tone at its microphone, and keeps what its lamps show.
type terminal struct {
	*audiotest.Sound

	mu    sync.Mutex
	shown ptt.Activity
}

var tone = audio.Melody(audio.Note{Hz: 440, Length: 5 * time.Second})

func newTerminal(t *testing.T) *terminal {
	t.Helper()
	return &terminal{Sound: audiotest.NewSound(t, tone)}
}

func (t *terminal) Show(a ptt.Activity) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shown = a
}

func (t *terminal) lamps() ptt.Activity {
	synctest.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.shown
}
