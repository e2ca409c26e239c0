package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFile(t *testing.T) {
	f := File[[]int]{Path: filepath.Join(t.TempDir(), "f.json"), Version: 1}
	if _, err := f.Load(); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with no file: %v", err)
	}
	if err := f.Save([]int{7}); err != nil {
		t.Fatal(err)
	}
	if text, _ := os.ReadFile(f.Path); string(text) != `{"version":1,"data":[7]}`+"\n" {
		t.Errorf("the stored format has changed: %s", text)
	}
	// A power cut during a save leaves this.
	_ = os.WriteFile(f.Path+".new", []byte(`{"vers`), 0o600)
	if got, err := f.Load(); err != nil || len(got) != 1 || got[0] != 7 {
		t.Errorf("loaded %v, %v", got, err)
	}

	for _, text := range []string{"", "\x00\x00", `{"data":[7]}`, `{"version":1,"data":"7"}`} {
		_ = os.WriteFile(f.Path, []byte(text), 0o600)
		if _, err := f.Load(); !errors.Is(err, ErrDamaged) {
			t.Errorf("%q: %v", text, err)
		}
	}
	_ = os.WriteFile(f.Path, []byte(`{"version":2,"data":"7"}`), 0o600)
	if _, err := f.Load(); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("a later format: %v", err)
	}
}
