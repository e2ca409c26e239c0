// Package released_test holds the code to what has been released. What can be
// reached only from inside a package is tested by that package's released_test.go.
package released_test

import (
	"log/slog"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/testbed/golden"
)

var quiet = slog.New(slog.DiscardHandler)

func load(t *testing.T, path string) *config.Config {
	t.Helper()
	cfg, err := config.Load(path)
	golden.Must(t, err)
	return cfg
}
