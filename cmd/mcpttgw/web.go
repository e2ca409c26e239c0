package main

import (
	"context"

	"mcpttgw/internal/admin/web"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/ptt"
)

// servePage waits to know the LAN, since until then it would turn every browser away.
func (d *daemon) servePage(ctx context.Context) {
	select {
	case <-d.lanKnown:
	case <-ctx.Done():
		return
	}
	web.Serve(ctx, web.Options{
		Daemon: d, Log: d.log, Health: d.health, Settings: d.settings, Events: d.events, Trace: d.trace, Updater: d.updater,
		SignIn: d.signIn, Commands: ptt.Commands(),
	})
}

// Config implements web.Daemon.
func (d *daemon) Config() *config.Config { return d.current.Load() }

// LAN implements web.Daemon.
func (d *daemon) LAN() (lan netwatch.Link) {
	d.loop.Do(func() {
		if d.lan != nil {
			lan = *d.lan
		}
	})
	return lan
}

// Modem implements web.Daemon.
func (d *daemon) Modem() (modem *status.Modem) {
	d.loop.Do(func() {
		if d.uplink != nil {
			modem = d.uplink.Modem
		}
	})
	return modem
}
