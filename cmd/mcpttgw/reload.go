package main

import (
	"context"
	"strings"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
)

var notSetUp = health.Configuration.Failed("not_set_up", "The gateway has no SIP core and no identity yet.",
	"Fill in the core and the identity under Settings on the web page.")

// restartAfter lets the page have its answer before the daemon restarts.
const restartAfter = 300 * time.Millisecond

// followSettings reloads at each SIGHUP, until ctx ends or a restart is needed.
func (d *daemon) followSettings(ctx context.Context) error {
	for restart := (<-chan time.Time)(nil); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-d.hangups:
			d.reload()
		case <-d.restart:
			restart = time.After(restartAfter)
		case <-restart:
			// With a file that has gone bad meanwhile, the daemon would not come back.
			if d.reload() {
				d.log.Info("Restarting, for the new settings.")
				return errRestart
			}
		}
	}
}

// applySaved puts into force what the page has saved. Its user has no other way
// to restart the daemon.
func (d *daemon) applySaved() {
	if d.reload() {
		select {
		case d.restart <- struct{}{}:
		default:
		}
	}
}

// reload reports whether the file has settings that need a restart.
func (d *daemon) reload() bool {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	next, err := config.Load(d.configPath)
	if err != nil {
		d.reportReload(health.Configuration.Impaired("reload_failed",
			"The old settings stay in force, because the file has faults: "+strings.ReplaceAll(err.Error(), "\n", " | "),
			"Correct the file until `mcpttgw check` passes, and reload again."))
		return false
	}
	var needRestart []string
	d.loop.Do(func() {
		d.cfg, needRestart = d.cfg.Reloaded(next)
		d.current.Store(d.cfg)
		d.level.Set(d.cfg.LogLevel)
		d.core.SetConfig(d.cfg)
		d.client.SetConfig(d.cfg)
		d.relay.SetConfig(d.cfg)
	})
	d.wake()
	for _, warning := range next.Warnings {
		d.log.Warn(warning)
	}
	if needRestart == nil {
		d.reportReload(health.Configuration.Working("The settings are reloaded."))
		return false
	}
	d.reportReload(health.Configuration.Impaired("restart_needed",
		"The settings are reloaded, but for "+strings.Join(needRestart, ", ")+".", "Restart the daemon. Calls outlive that."))
	return true
}

// reportReload logs every outcome, even one that is the same as the last.
func (d *daemon) reportReload(outcome health.State) {
	if !d.Config().SetUp {
		d.log.Info(outcome.Text)
		return
	}
	d.health.Remove(health.Configuration)
	d.health.Report(outcome)
}
