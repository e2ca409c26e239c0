package store

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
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

// FuzzLoad checks that a file is either refused by name or read as it says, and
// that what was saved is never read from only a part of it.
func FuzzLoad(f *testing.F) {
	type record struct {
		Names map[string][]uint16 `json:"names"`
	}
	for _, text := range []string{
		`{"version":1,"data":{"names":{"a":[1,65535]}}}`, `{"data":{"new":1},"version":2}`, `{"version":3,"data":7}`,
		`{"version":2,"data":{"names":{"a":[-1]}}}`, `{"version":1}`, "\x00\x00",
	} {
		f.Add([]byte(text), uint(len(text)/2))
	}
	file := File[record]{Path: filepath.Join(f.TempDir(), "f.json"), Version: 2, Volatile: true}
	f.Fuzz(func(t *testing.T, text []byte, cut uint) {
		load := func(text []byte) (record, error) {
			if err := errors.Join(os.RemoveAll(file.Path), os.WriteFile(file.Path, text, 0o600)); err != nil {
				t.Fatal(err)
			}
			return file.Load()
		}
		var direct struct{ Version int }
		readable := json.Unmarshal(text, &direct) == nil
		value, err := load(text)
		switch newer := readable && direct.Version > file.Version; {
		case err == nil && (!readable || newer || direct.Version < 1):
			t.Fatalf("it is read as %v", value)
		case err != nil && (errors.Is(err, ErrDamaged) == newer || !strings.HasPrefix(err.Error(), file.Path)):
			t.Fatalf("the error is %v", err)
		case err != nil:
			return
		}
		if err := errors.Join(os.Remove(file.Path), file.Save(value)); err != nil {
			t.Fatal(err)
		}
		if again, err := file.Load(); err != nil || !reflect.DeepEqual(again, value) {
			t.Fatalf("%v comes back as %v, %v", value, again, err)
		}
		saved, _ := os.ReadFile(file.Path)
		torn := saved[:cut%uint(len(saved)-len("\n"))]
		if _, err := load(torn); !errors.Is(err, ErrDamaged) {
			t.Errorf("%q: %v", torn, err)
		}
	})
}
