package update

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	// pulse is how often RAUC is asked whether it is still there.
	pulse = time.Second

	// stallLimit is far more than a slow card takes over one step.
	stallLimit = 30 * time.Minute
)

// Install has RAUC install a bundle, and tells of each step. RAUC cannot be
// stopped, so it goes on if ctx ends.
func Install(ctx context.Context, path string, tell func(Progress)) error {
	r, err := dialIdle(ctx)
	if err != nil {
		return err
	}
	defer r.close()
	if path, err = filepath.Abs(path); err != nil { // RAUC has a working directory of its own
		return err
	}
	if info, err := os.Stat(path); err != nil {
		return fmt.Errorf("reading %s: %w", path, errors.Unwrap(err))
	} else if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a file. Give the bundle, whose name ends in .raucb", path)
	}
	signals, err := r.begin(path)
	if err != nil {
		return err
	}
	if err = r.follow(signals, tell); err != nil && ctx.Err() != nil {
		return errors.New("interrupted, but RAUC goes on. Once it has ended, mcpttgw update shows the slots")
	}
	return err
}

// begin listens before it asks, since a bad bundle fails at once.
func (r *rauc) begin(path string) (<-chan *dbus.Signal, error) {
	signals := make(chan *dbus.Signal, 16)
	r.conn.Signal(signals)
	err := r.conn.AddMatchSignal(dbus.WithMatchSender(r.owner))
	if err == nil {
		err = r.call(installer+".InstallBundle", path, map[string]dbus.Variant{}).Err
	}
	if err != nil {
		return nil, fmt.Errorf("RAUC does not begin the update: %w", err)
	}
	return signals, nil
}

// follow returns the outcome of what begin began.
func (r *rauc) follow(signals <-chan *dbus.Signal, tell func(Progress)) error {
	tick := time.NewTicker(pulse)
	defer tick.Stop()
	for heard := time.Now(); time.Since(heard) < stallLimit; {
		select {
		case <-tick.C:
			if _, err := property[string](r, "Operation"); err != nil {
				return lost("RAUC has stopped")
			}
		case signal, open := <-signals:
			if !open {
				return lost("the system D-Bus has stopped")
			}
			if signal.Sender != r.owner {
				continue
			}
			if signal.Name == installer+".Completed" {
				return r.outcome(signal)
			}
			if step, ok := stepOf(signal); ok {
				heard = time.Now()
				tell(step)
			}
		}
	}
	return lost("RAUC has made no progress for half an hour")
}

func stepOf(signal *dbus.Signal) (Progress, bool) {
	if signal.Name == properties+".PropertiesChanged" && len(signal.Body) > 1 {
		changed, _ := signal.Body[1].(map[string]dbus.Variant)
		if variant, ok := changed["Progress"]; ok {
			return progressOf(variant)
		}
	}
	return Progress{}, false
}

func (r *rauc) outcome(completed *dbus.Signal) error {
	var result int32
	if dbus.Store(completed.Body, &result) == nil && result == 0 {
		return nil
	}
	reason, _ := property[string](r, "LastError") // it has failed, with or without a reason
	return explain(reason)
}

func lost(what string) error {
	return fmt.Errorf("the update did not finish: %s.\nThe running system is not changed. Try again, and if that fails, see journalctl -u rauc", what)
}
