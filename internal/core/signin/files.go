package signin

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/store"
)

// A record is a stored format.
type record struct {
	Server string `json:"server"` // the only one that may be sent the token
	Token  string `json:"token"`
}

// files keep the refresh token on flash. The access token is in RAM, so that a
// daemon that restarts need not wait for the identity server.
type files struct{ refresh, access store.File[record] }

func newFiles(cfg *config.Config) files {
	return files{
		refresh: store.File[record]{Path: filepath.Join(cfg.StateDir, "signin.json"), Version: 1},
		access:  store.File[record]{Path: filepath.Join(cfg.RunDir, "access.json"), Version: 1, Volatile: true},
	}
}

// load returns the stored sign-in at a server. A token of another server's is not
// used, but stays in its file in case the settings are put back.
func (f files) load(server string) session {
	s := session{server: server}
	switch refresh, err := f.refresh.Load(); {
	case errors.Is(err, fs.ErrNotExist):
		_ = os.Remove(f.access.Path) // a factory reset removes only the refresh token
	case err != nil:
		s.ended = err
	case refresh.Server == server:
		s.refresh = config.Secret(refresh.Token)
		if access, _ := f.access.Load(); access.Server == server {
			s.access = config.Secret(access.Token)
		}
	}
	return s
}

// save stores a session's tokens. It writes to flash only if the refresh token has changed.
func (f files) save(s session) error {
	if s.refresh == "" {
		return f.erase()
	}
	_ = f.access.Save(record{s.server, s.access.Reveal()}) // if this fails, the next start waits for a renewal
	next := record{s.server, s.refresh.Reveal()}
	if old, _ := f.refresh.Load(); old == next {
		return nil
	}
	return f.refresh.Save(next)
}

func (f files) erase() error {
	for _, path := range []string{f.refresh.Path, f.refresh.Path + ".new", f.access.Path} {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("erasing the token: %w", err)
		}
	}
	dir, err := os.Open(filepath.Dir(f.refresh.Path))
	if err != nil {
		return fmt.Errorf("erasing the token: %w", err)
	}
	return errors.Join(dir.Sync(), dir.Close())
}
