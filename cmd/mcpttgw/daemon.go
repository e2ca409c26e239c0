package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"mcpttgw/board"
	"mcpttgw/gateway"
	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/admin/update"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/core/signin"
	"mcpttgw/internal/crew/soundcard"
	"mcpttgw/internal/report/events"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/sys/udp"
	"mcpttgw/modem"
	"mcpttgw/nat"
	"mcpttgw/ptt"
)

// A daemon joins the parts, which do not know each other.
type daemon struct {
	*process

	current   atomic.Pointer[config.Config] // cfg, off the loop
	reloading sync.Mutex
	restart   chan struct{}
	health    *health.Model
	kernel    *nat.Kernel
	board     *board.Board
	sound     *soundcard.Card // nil if the gateway only relays
	signIn    *signin.Keeper
	changed   chan struct{} // wakes the network
	pulse     chan struct{} // is taken by the network while that is not stuck
	lanKnown  chan struct{} // is closed once the LAN's interface has been read
	started   chan struct{} // is closed once the LAN is served

	loop   loop.Loop // guards the rest
	cfg    *config.Config
	core   *corelink.Link
	client *ptt.Client
	relay  *gateway.Gateway
	lan    *netwatch.Link // these two are nil until first known
	uplink *modem.State
}

// errRestart ends a daemon whose settings need a new one. The LAN's calls outlive that.
var errRestart = errors.New("restarting")

// A process is what outlasts a restart of the daemon within it.
type process struct {
	configPath string
	hangups    chan os.Signal
	level      slog.LevelVar
	log        *slog.Logger
	events     *events.Ring
	trace      *trace.Recorder
	writer     store.Writer
	settings   *settings.Store
	updater    *update.Updater
	running    atomic.Pointer[daemon]
}

var runCommand = subcommand{name: "run", help: "be the gateway, in the foreground", run: runDaemon}

func runDaemon(ctx context.Context, inv invocation) error {
	p := &process{configPath: inv.config, hangups: make(chan os.Signal, 1), events: events.New(), trace: trace.New()}
	p.log = slog.New(p.events.Handler(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: &p.level})))
	signal.Notify(p.hangups, syscall.SIGHUP)
	defer signal.Stop(p.hangups)

	// A daemon that is running may have a change that waits to be confirmed.
	if !isRunning(p.configPath) {
		if err := settings.Recover(p.configPath, p.log); err != nil {
			return err
		}
	}
	p.settings = settings.New(settings.Options{
		Path: p.configPath, Log: p.log, Apply: func() { p.running.Load().applySaved() }, Flush: p.writer.Flush,
	})
	defer p.settings.Close()
	p.updater = update.New(p.log)
	defer p.updater.Close()
	for {
		if err := p.run(ctx); !errors.Is(err, errRestart) {
			return err
		}
	}
}

func isRunning(configPath string) bool {
	runDir, err := config.RunDir(configPath)
	return err == nil && control.Locked(runDir)
}

func (p *process) run(ctx context.Context) error {
	cfg, err := config.Load(p.configPath)
	if err != nil {
		return err
	}
	p.level.Set(cfg.LogLevel)
	log := p.log
	d := &daemon{
		process: p, cfg: cfg, health: health.New(log),
		changed: make(chan struct{}, 1), restart: make(chan struct{}, 1), pulse: make(chan struct{}),
		lanKnown: make(chan struct{}), started: make(chan struct{}),
	}
	d.current.Store(cfg)
	if cfg.Web.Listen.IsValid() {
		d.health.Report(health.Web.Pending("Starting."))
	}
	if !cfg.SetUp {
		d.health.Report(notSetUp)
		d.health.Report(health.Core.Pending("Waiting for the settings."))
	}

	if d.kernel, err = nat.Open(); err != nil {
		return err
	}
	defer d.kernel.Close()
	unlock, err := control.Lock(cfg.RunDir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := os.MkdirAll(cfg.StateDir, 0o700); err != nil {
		return fmt.Errorf("making state_dir: %w", err)
	}
	p.updater.Sweep(cfg.StateDir)
	if err := d.join(); err != nil {
		return err
	}
	defer d.close()
	p.running.Store(d)

	log.Info("Starting.", "version", version)
	for _, warning := range cfg.Warnings {
		log.Warn(warning)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return control.Serve(ctx, cfg.RunDir, d) })
	group.Go(func() error { return d.board.Run(ctx) })
	if d.sound != nil {
		group.Go(func() error { d.sound.Run(ctx); return nil })
	}
	d.followNetwork(ctx, group)
	group.Go(func() error { d.signIn.Run(ctx); return nil })
	group.Go(func() error { d.servePage(ctx); return nil })
	group.Go(func() error { d.tellSystemd(ctx); return nil })
	group.Go(func() error { d.returnMemory(ctx); return nil })
	group.Go(func() error { return d.followSettings(ctx) })
	return group.Wait()
}

func (d *daemon) join() (err error) {
	d.core = corelink.New(corelink.Options{
		Config: d.cfg, Loop: &d.loop, Log: d.log, Health: d.health, Trace: d.trace, FramedChanged: d.wake,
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
	d.board = board.New(board.Options{Config: d.cfg, Log: d.log, Health: d.health, Controls: controls{d}})
	if d.cfg.PTT.Enabled() {
		d.sound = soundcard.New(d.cfg.Audio, d.health)
	}
	d.client, err = ptt.New(ptt.Options{
		Config: d.cfg, Loop: &d.loop, Log: d.log, Health: d.health, Core: d.core, Trace: d.trace,
		Terminal: terminal{d.sound, d.board}, Listen: udp.ListenMedia, Writer: &d.writer,
	})
	if err != nil {
		return err
	}
	d.signIn = signin.New(signin.Options{
		Config: d.cfg, Log: d.log, Health: d.health, Changed: func() { d.loop.Do(d.client.TokenChanged) },
	})
	d.client.UseSignIn(d.signIn)
	d.relay, err = gateway.New(gateway.Options{
		Config: d.cfg, Loop: &d.loop, Log: d.log, Health: d.health, Core: d.core, Trace: d.trace,
		Kernel: d.kernel, Authorised: d.client.Authorised, ProvenChanged: d.wake,
	})
	return err
}

// close ends only the hosted client's calls. The LAN's go on in the kernel, and
// registrations at the core.
func (d *daemon) close() {
	d.loop.Stop(func() {
		d.client.Close()
		d.relay.Close()
		d.core.Close()
	})
	d.client.Wait()
	d.relay.Wait()
	d.core.Wait()
}

// Status implements control.Daemon.
func (d *daemon) Status() (r status.Report) {
	var wired bool
	d.loop.Do(func() {
		wired = d.cfg.Board.Enabled()
		r = status.Report{
			Version: version, Health: d.health.States(), Identity: d.client.Identity(), PTT: d.client.Status(), Relay: d.relay.Status(),
		}
		r.SignIn = d.signIn.Status()
		r.InService = health.InService(r.Health)
		r.Uplink = status.Uplink{Driver: string(d.cfg.Uplink.Driver), Mode: string(d.cfg.Routing.Mode), Prefixes: d.core.Prefixes()}
		if d.uplink != nil {
			r.Uplink.Interface, r.Uplink.Access, r.Modem = d.uplink.Link.Name, d.uplink.Access, d.uplink.Modem
			if addrs := d.uplink.Link.Addrs(); len(addrs) > 0 {
				r.Uplink.Address = addrs[0].String()
			}
		}
		if path := d.core.Path(); path.Up() {
			r.Uplink.Address, r.Uplink.Proxy = path.Hop.Local.String(), path.Hop.Remote.String()
		}
	})
	if wired {
		r.Board = new(d.board.Status())
	}
	descriptors, _ := os.ReadDir("/proc/self/fd")
	r.Process = status.Process{Goroutines: runtime.NumGoroutine(), Descriptors: len(descriptors)}
	return r
}
