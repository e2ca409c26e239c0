package main

import (
	"context"
	"os"
	"strings"
	"time"

	sd "github.com/coreos/go-systemd/v22/daemon"

	"mcpttgw/internal/report/health"
)

// tellSystemd reports to the service manager, if there is one, until ctx ends.
//
// The daemon is ready once it serves the LAN, and alive while it handles events.
// Neither depends on coverage: a restart would not bring that back.
func (d *daemon) tellSystemd(ctx context.Context) {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return
	}
	var feed <-chan time.Time
	if limit, _ := sd.SdWatchdogEnabled(false); limit > 0 {
		ticker := time.NewTicker(limit / 4)
		defer ticker.Stop()
		feed = ticker.C
	}
	var changed <-chan struct{}
	for started := d.started; ; {
		var message string
		select {
		case <-ctx.Done():
			return
		case <-started:
			started, changed = nil, d.health.Changed()
			message = sd.SdNotifyReady + "\n" + statusLine(d.health.States())
		case <-changed:
			changed = d.health.Changed()
			message = statusLine(d.health.States())
		case <-feed:
			if !d.responds(ctx) {
				return
			}
			message = sd.SdNotifyWatchdog
		}
		if _, err := sd.SdNotify(false, message); err != nil {
			d.log.Debug("systemd cannot be told", "err", err)
		}
	}
}

// responds returns once the signalling and the kernel's upkeep have each had a
// turn. If either hangs, so does it, and the watchdog starves.
func (d *daemon) responds(ctx context.Context) bool {
	d.loop.Do(func() {})
	select {
	case d.pulse <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// statusLine is what `systemctl status` shows: the first thing that is amiss.
func statusLine(states []health.State) string {
	text := "In service."
	for _, s := range states {
		if s.Level == health.Fault || s.Level == health.Waiting {
			text = string(s.Part) + ": " + s.Text
			break
		}
	}
	return "STATUS=" + strings.Join(strings.Fields(text), " ") // a line break would begin another assignment
}
