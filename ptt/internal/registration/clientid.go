package registration

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/google/uuid"

	"mcpttgw/internal/sys/store"
)

type savedClient struct {
	ID uuid.UUID `json:"client_id"`
}

// LoadClientID returns the MCPTT client ID, which is made once and then lasts
// (TS 24.379 4.10).
func LoadClientID(stateDir string, log *slog.Logger) (string, error) {
	file := store.File[savedClient]{Path: filepath.Join(stateDir, "client.json"), Version: 1}
	saved, err := file.Load()
	switch {
	case err == nil && saved.ID != uuid.Nil:
		return saved.ID.URN(), nil
	case err == nil || errors.Is(err, store.ErrDamaged):
		// Service under a new ID is better than none, and nobody is there to ask.
		aside := file.Path + ".damaged"
		log.Warn("The client ID cannot be read, so a new one is made.", "kept_as", aside)
		if err := os.Rename(file.Path, aside); err != nil {
			return "", fmt.Errorf("setting a damaged client ID aside: %w", err)
		}
	case !errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("reading the client ID: %w", err)
	}
	saved.ID = uuid.New()
	return saved.ID.URN(), file.Save(saved)
}
