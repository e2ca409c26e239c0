package modem

import (
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/testbed/golden"
)

func TestReleasedBearerIsKept(t *testing.T) {
	cfg, err := config.Load(golden.Path(t, "config/inline.toml"))
	golden.Must(t, err)
	cfg.RunDir = golden.Copy(t, "stored/run")
	p := newPort(Options{Config: cfg}, nil)

	path := filepath.Join(cfg.RunDir, "bearer.json")
	golden.Must(t, os.Remove(path))
	golden.Must(t, p.file.Save(p.want))
	golden.Whole(t, "stored/run/bearer.json", path)
}
