package ptt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mcpttgw/internal/store"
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
	file := c.memoryFile()
	switch c.memory, err = file.Load(); {
	case errors.Is(err, store.ErrDamaged):
		c.memory = memory{}
		c.opt.Log.Warn("The selected group and any pending alert are lost.", "err", err, "kept_as", file.Path+".damaged")
		return os.Rename(file.Path, file.Path+".damaged")
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("reading the hosted client's state: %w", err)
	}
	return nil
}

// remember waits for the flash, on the loop. It is rare, and once a command has
// returned, its alert must be safe.
func (c *Client) remember() {
	if err := c.memoryFile().Save(c.memory); err != nil {
		c.notify("What was just chosen will not outlast a restart: " + err.Error() + ".")
	}
}
