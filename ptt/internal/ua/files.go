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
// nothing. So does one that is damaged: it is set aside, and warning is logged.
func Load[T any](file store.File[T], log *slog.Logger, what, warning string) (T, error) {
	saved, err := file.Load()
	switch {
	case errors.Is(err, store.ErrDamaged):
		var nothing T
		aside := file.Path + ".damaged"
		log.Warn(warning, "err", err, "kept_as", aside)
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
	a.saves[file.Path] = done
}

// AfterSaves runs an event once all that Save has been given so far is on flash, or has
// failed. Such events keep their order.
func (a *Agent) AfterSaves(event func()) { a.Writer.AfterSaves(func() { a.Scope.Do(event) }) }

// BeginCommand marks where the saves of CommandSaves begin.
func (a *Agent) BeginCommand() { clear(a.saves) }

// CommandSaves returns what waits, off the loop, for the saves since BeginCommand.
func (a *Agent) CommandSaves() (wait func()) {
	pending := slices.Collect(maps.Values(a.saves))
	return func() {
		for _, done := range pending {
			<-done
		}
	}
}
