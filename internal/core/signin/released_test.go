package signin

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/golden"
)

func TestReleasedTokensAreKept(t *testing.T) {
	cfg, err := config.Load(golden.Path(t, "config/inline.toml"))
	golden.Must(t, err)
	cfg.StateDir, cfg.RunDir = golden.Copy(t, "stored/state"), golden.Copy(t, "stored/run")
	log := slog.New(slog.DiscardHandler)
	k := New(Options{Config: cfg, Log: log, Health: health.New(log), Changed: func() {}})
	if token := k.Token().Reveal(); token != "made-up-access-token" {
		t.Fatalf("signin.json and access.json are promises to users, but the access token is %q", token)
	}

	refresh, access := filepath.Join(cfg.StateDir, "signin.json"), filepath.Join(cfg.RunDir, "access.json")
	golden.Must(t, os.Remove(refresh))
	golden.Must(t, os.Remove(access))
	k.save()
	golden.Whole(t, "stored/state/signin.json", refresh)
	golden.Whole(t, "stored/run/access.json", access)
}
