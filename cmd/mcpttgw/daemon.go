package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sync/errgroup"

	"mcpttgw/board"
	"mcpttgw/gateway"
	"mcpttgw/internal/config"
	"mcpttgw/internal/control"
	"mcpttgw/internal/corelink"
	"mcpttgw/internal/health"
	"mcpttgw/internal/netwatch"
	"mcpttgw/internal/serial"
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
	"mcpttgw/modem"
	"mcpttgw/nat"
	"mcpttgw/ptt"
)

// A daemon joins the parts, which do not know each other.
type daemon struct {
	configPath string
	level      slog.LevelVar
	log        *slog.Logger
	health     *health.Model
	kernel     *nat.Kernel
	board      *board.Board
	changed    chan struct{} // wakes the network

	loop   serial.Loop // guards the rest
	cfg    *config.Config
	core   *corelink.Link
	client *ptt.Client
	relay  *gateway.Gateway
	lan    *netwatch.Link // these two are nil until first known
	uplink *modem.State
}

func runDaemon(ctx context.Context, inv invocation) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	cfg, err := config.Load(inv.config)
	if err != nil {
		return err
	}
	d := &daemon{configPath: inv.config, cfg: cfg, changed: make(chan struct{}, 1)}
	d.level.Set(cfg.LogLevel)
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: &d.level}))
	d.log, d.health = log, health.New(log)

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
	if err := d.join(); err != nil {
		return err
	}
	defer d.close()

	log.Info("Starting.", "version", version)
	for _, warning := range cfg.Warnings {
		log.Warn(warning)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return control.Serve(ctx, cfg.RunDir, d) })
	group.Go(func() error { return d.board.Run(ctx) })
	d.followNetwork(ctx, group)
	d.reloadOn(ctx, hangups)
	return group.Wait()
}

func (d *daemon) join() (err error) {
	d.core = corelink.New(corelink.Options{
		Config: d.cfg, Loop: &d.loop, Log: d.log, Health: d.health, FramedChanged: d.wake,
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
	d.client, err = ptt.New(ptt.Options{
		Config: d.cfg, Loop: &d.loop, Log: d.log, Health: d.health, Core: d.core,
		Show: func(a ptt.Activity) { d.board.Show(board.Activity(a)) },
	})
	if err != nil {
		return err
	}
	d.relay, err = gateway.New(gateway.Options{
		Config: d.cfg, Loop: &d.loop, Log: d.log, Health: d.health, Core: d.core,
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
		r.InService = health.InService(r.Health)
		r.Uplink = status.Uplink{Driver: string(d.cfg.Uplink.Driver), Mode: string(d.cfg.Routing.Mode), Prefixes: d.core.Prefixes()}
		if d.uplink != nil {
			r.Uplink.Interface, r.Uplink.Access, r.Modem = d.uplink.Link.Name, d.uplink.Access, d.uplink.Modem
		}
		if path := d.core.Path(); path.Up() {
			r.Uplink.Address, r.Uplink.Proxy = path.Hop.Local.String(), path.Hop.Remote.String()
		} else if addrs := d.core.Uplink().Addrs(); len(addrs) > 0 {
			r.Uplink.Address = addrs[0].String()
		}
	})
	if wired {
		r.Board = new(d.board.Status())
	}
	descriptors, _ := os.ReadDir("/proc/self/fd")
	r.Process = status.Process{Goroutines: runtime.NumGoroutine(), Descriptors: len(descriptors)}
	return r
}
