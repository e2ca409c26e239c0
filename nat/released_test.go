package nat

import (
	"path/filepath"
	"testing"

	"mcpttgw/internal/testbed/golden"
)

func TestReleasedKernelSettingsAreKept(t *testing.T) {
	found, err := foundSettings(golden.Path(t, "stored/run")).Load()
	if err != nil {
		t.Fatalf("sysctl.json is a promise to users, but it cannot be read: %v", err)
	}
	dir := t.TempDir()
	golden.Must(t, foundSettings(dir).Save(found))
	golden.Whole(t, "stored/run/sysctl.json", filepath.Join(dir, "sysctl.json"))
}
