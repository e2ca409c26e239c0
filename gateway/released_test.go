package gateway

import (
	"encoding/json"
	"log/slog"
	"path/filepath"
	"testing"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/config"
	"mcpttgw/internal/testbed/golden"
)

func TestReleasedRecordsAreKept(t *testing.T) {
	keepsRecords[savedDevice](t, devicePrefix)
	keepsRecords[savedCall](t, callPrefix)
}

// A device whose proof differs counts as having proved nothing.
func TestReleasedProofIsUnchanged(t *testing.T) {
	cfg, err := config.Load(golden.Path(t, "config/inline.toml"))
	golden.Must(t, err)
	golden.Set(t, "proof.txt", []string{"the client of inline.toml has the stored proof " + admit.New(cfg).Named("alice").Proof()})
}

// keepsRecords reads the samples of one kind, and writes them into another journal.
func keepsRecords[T any](t *testing.T, prefix string) {
	t.Helper()
	samples, _ := filepath.Glob(golden.Path(t, "stored/run/relay/"+prefix+"*.json"))
	if len(samples) == 0 {
		t.Errorf("the names of the records are a promise to users, but no sample's begins with %q", prefix)
	}
	for _, path := range samples {
		var sample struct{ Data struct{ Boot string } }
		golden.Must(t, json.Unmarshal(golden.Read(t, path), &sample))
		open := func(runDir string) journal {
			j, err := openJournal(runDir, slog.New(slog.DiscardHandler))
			golden.Must(t, err)
			j.boot = sample.Data.Boot
			return j
		}
		name, runDir := filepath.Base(path), t.TempDir()
		saveRecord(open(runDir), name, loadRecords[T](open(golden.Copy(t, "stored/run")), prefix)[name])
		golden.Whole(t, "stored/run/relay/"+name, filepath.Join(runDir, "relay", name))
	}
}
