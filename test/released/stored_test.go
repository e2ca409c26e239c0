package released_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/testbed/golden"
)

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s is a promise to users, but it gives\n\t%+v\nwant\n\t%+v", what, got, want)
	}
}

func write(t *testing.T, path string, content []byte) {
	t.Helper()
	golden.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	golden.Must(t, os.WriteFile(path, content, 0o600))
}

func TestBackupIsRestored(t *testing.T) {
	backup := golden.Read(t, golden.Path(t, "stored/backup.json"))
	var packed struct {
		Config []byte
		Files  map[string][]byte
	}
	golden.Must(t, json.Unmarshal(backup, &packed))
	original := filepath.Join(t.TempDir(), "mcpttgw.toml")
	write(t, original, packed.Config)
	for name, content := range packed.Files {
		write(t, filepath.Join(filepath.Dir(original), name), content)
	}

	path := filepath.Join(golden.Copy(t, "config"), "inline.toml")
	want, before := load(t, original), load(t, path)
	want.StateDir, want.RunDir = before.StateDir, before.RunDir // a restore sets no path
	store := settings.New(settings.Options{Path: path, Log: quiet, Apply: func() {}})
	defer store.Close()
	if _, err := store.Restore(bytes.NewReader(backup)); err != nil {
		t.Fatalf("backup.json is a promise to users, but it is refused: %v", err)
	}
	same(t, "backup.json", load(t, path), want)
}

// An interruption is what the journal tells of a change that is not over.
type interruption struct {
	Before, After []byte
	Remove        []string
}

// recoverFrom starts on a sample of the journal, and on its configuration with a
// line added by hand. It returns what the configuration then is.
func recoverFrom(t *testing.T, name, added string) (sample interruption, recovered string) {
	t.Helper()
	dir := t.TempDir()
	journal := bytes.ReplaceAll(golden.Read(t, golden.Path(t, "stored/journal/"+name)), []byte("/nonexistent"), []byte(dir))
	golden.Must(t, json.Unmarshal(journal, &struct{ Data *interruption }{&sample}))
	path := filepath.Join(dir, "mcpttgw.toml")
	write(t, path, append(sample.After, added...))
	write(t, path+".page/journal.json", journal)
	for _, path := range sample.Remove {
		write(t, path, nil)
	}
	golden.Must(t, settings.Recover(path, quiet))
	return sample, string(golden.Read(t, path))
}

func TestJournalIsSettled(t *testing.T) {
	const edit = "tls = true\n"
	sample, recovered := recoverFrom(t, "change.json", edit)
	same(t, "the journal of a change", recovered, string(sample.Before)+edit)

	sample, recovered = recoverFrom(t, "restore.json", edit)
	same(t, "the journal of a restore", recovered, string(sample.Before))

	sample, recovered = recoverFrom(t, "reset.json", "")
	same(t, "the journal of a reset", recovered, string(sample.After))
	for _, path := range sample.Remove {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the journal of a reset is a promise to users, but %s is not removed", filepath.Base(path))
		}
	}
}
