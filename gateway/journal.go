package gateway

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/store"
)

const journalVersion = 1

// A journal keeps what the next run needs to carry on: a file for each device,
// and one for each confirmed call, in RAM.
type journal struct {
	dir     string
	boot    string
	log     *slog.Logger
	failing *bool
}

// A stamped record is of use only until the machine restarts.
type stamped[T any] struct {
	Boot   string `json:"boot"`
	Record T      `json:"record"`
}

func openJournal(runDir string, log *slog.Logger) (journal, error) {
	j := journal{dir: filepath.Join(runDir, "relay"), log: log, failing: new(bool)}
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // matters only if run_dir is not in RAM
	j.boot = strings.TrimSpace(string(boot))
	if err := os.MkdirAll(j.dir, 0o700); err != nil {
		return j, fmt.Errorf("preparing run_dir: %w", err)
	}
	return j, nil
}

func recordFile[T any](j journal, name string) store.File[stamped[T]] {
	return store.File[stamped[T]]{Path: filepath.Join(j.dir, name), Version: journalVersion, Volatile: true}
}

// saveRecord only logs a failure. A call works without its record, but cannot outlive
// a restart.
func saveRecord[T any](j journal, name string, record T) {
	err := recordFile[T](j, name).Save(stamped[T]{j.boot, record})
	if err != nil && !*j.failing {
		j.log.Warn("Calls and registrations cannot be saved, and would not outlive a restart.", "err", err)
	} else if err == nil && *j.failing {
		j.log.Info("Calls and registrations are saved again.")
	}
	*j.failing = err != nil
}

func (j journal) remove(name string) { _ = os.Remove(filepath.Join(j.dir, name)) }

// loadRecords returns the records whose names begin with prefix, and removes those that
// are of no use.
func loadRecords[T any](j journal, prefix string) map[string]T {
	records := map[string]T{}
	entries, _ := os.ReadDir(j.dir) // openJournal has made it
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasPrefix(name, prefix) {
			continue
		}
		switch saved, err := recordFile[T](j, name).Load(); {
		case filepath.Ext(name) != ".json": // a write that was cut short
		case err != nil:
			j.log.Warn("A saved record cannot be used.", "err", err)
		case saved.Boot == j.boot:
			records[name] = saved.Record
			continue
		}
		j.remove(name)
	}
	return records
}

// An uptime is a moment, as the time since the machine started. Unlike the time of
// day it never steps. 0 is no moment.
type uptime time.Duration

func uptimeAt(t time.Time) uptime {
	if t.IsZero() {
		return 0
	}
	return uptime(sinceBoot() + time.Until(t))
}

func (u uptime) time() time.Time {
	if u == 0 {
		return time.Time{}
	}
	return time.Now().Add(time.Duration(u) - sinceBoot())
}

func sinceBoot() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // cannot fail for this clock
	return time.Duration(now.Nano())
}
