package ua

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"slices"

	"mcpttgw/internal/sys/store"
)

// Load reads what a file holds, before the client starts. One that is missing holds
// nothing. So does one that is damaged, which is set aside with the warning lost.
func Load[T any](file store.File[T], log *slog.Logger, what, lost string) (T, error) {
	saved, err := file.Load()
	switch {
	case errors.Is(err, store.ErrDamaged):
		var nothing T
		aside := file.Path + ".damaged"
		log.Warn(lost, "err", err, "kept_as", aside)
		return nothing, os.Rename(file.Path, aside)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return saved, fmt.Errorf("reading %s: %w", what, err)
	}
	return saved, nil
}

// Save has the Writer save a value, and does not wait. what names the value in the
// notice of a failure.
func Save[T any](a *Agent, file store.File[T], value T, what string) {
	done := file.SaveLater(a.Writer, value, func(err error) {
		text := what + " will not outlast a restart: " + err.Error() + "."
		told := false
		if a.Scope.Do(func() { told = true; a.Notify(text) }); !told {
			a.Log.Warn(text, "part", "client")
		}
	})
	a.saves[file.Path], a.recentSaves[file.Path] = done, done
}

// ForgetSaves begins the saves that RecentSaves waits for.
func (a *Agent) ForgetSaves() { clear(a.recentSaves) }

// RecentSaves returns what waits, off the loop, for the saves since ForgetSaves.
func (a *Agent) RecentSaves() (wait func()) { return awaiting(a.recentSaves) }

// AllSaves is RecentSaves for every save so far.
func (a *Agent) AllSaves() (wait func()) { return awaiting(a.saves) }

func awaiting(saves map[string]<-chan struct{}) func() {
	pending := slices.Collect(maps.Values(saves))
	return func() {
		for _, done := range pending {
			<-done
		}
	}
}
