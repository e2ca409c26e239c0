package main

import (
	"context"
	"os"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/health"
)

// reloadOn reads the configuration again at each signal, until ctx ends.
func (d *daemon) reloadOn(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
			d.health.Report(d.reload())
		}
	}
}

func (d *daemon) reload() health.State {
	next, err := config.Load(d.configPath)
	if err != nil {
		d.health.Remove(health.Configuration) // so that each attempt is logged
		return health.Configuration.Impaired("reload_failed",
			"The old settings stay in force, because the file has faults: "+strings.ReplaceAll(err.Error(), "\n", " | "),
			"Mend the file until `mcpttgw check` passes, and reload again.")
	}
	var needRestart []string
	d.loop.Do(func() {
		d.cfg, needRestart = d.cfg.Reloaded(next)
		d.level.Set(d.cfg.LogLevel)
		d.core.SetConfig(d.cfg)
		d.client.SetConfig(d.cfg)
		d.relay.SetConfig(d.cfg)
	})
	d.wake()
	for _, warning := range next.Warnings {
		d.log.Warn(warning)
	}
	d.health.Remove(health.Configuration)
	if needRestart != nil {
		return health.Configuration.Impaired("restart_needed",
			"The settings are reloaded, but for "+strings.Join(needRestart, ", ")+".", "Restart the daemon. Calls outlive that.")
	}
	return health.Configuration.Working("The settings are reloaded.")
}
