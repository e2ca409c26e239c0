package ptt

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"mcpttgw/internal/sys/store"
)

// memory is what the user has chosen or been given, which outlasts a power cut. It is a stored format.
type memory struct {
	Selected   string       `json:"selected"`
	Earlier    string       `json:"earlier,omitempty"` // to go back to, when the selected group is taken away
	Given      []givenGroup `json:"given,omitempty"`
	Emergency  bool         `json:"emergency"` // the MCPTT emergency state
	Alert      alertState   `json:"alert"`
	AlertGroup string       `json:"alert_group"`
}

func (c *Client) memoryFile() store.File[memory] {
	return store.File[memory]{Path: filepath.Join(c.cfg.StateDir, "ptt.json"), Version: 1}
}

func (c *Client) recall() (err error) {
	c.memory, err = loadOrBegin(c.memoryFile(), c.opt.Log, "the hosted client's state", "The selected group and any pending alert are lost.")
	return err
}

// loadOrBegin reads what a file holds. One that is missing holds nothing, and so
// does one that is damaged, which is set aside with the warning lost.
func loadOrBegin[T any](file store.File[T], log *slog.Logger, what, lost string) (T, error) {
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

// remember waits for the flash, on the loop. It is rare, and once a command has
// returned, its alert must be safe.
func (c *Client) remember() {
	if err := c.memoryFile().Save(c.memory); err != nil {
		c.notify("What was just chosen will not outlast a restart: " + err.Error() + ".")
	}
}
