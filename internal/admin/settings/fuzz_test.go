package settings

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A fenced disk changes nothing but the configuration and the page's folder, and
// fails the test when it is asked to. It does not flush.
type fenced struct{ *rig }

func (f fenced) check(paths ...string) {
	f.t.Helper()
	for _, path := range paths {
		if folder := f.path + ".page"; path != f.path && path != folder && filepath.Dir(filepath.Clean(path)) != folder {
			f.t.Fatalf("it would change %s", path)
		}
	}
}

func (f fenced) mkdir(path string, who owner) error {
	f.check(path)
	return flash{}.mkdir(path, who)
}

func (f fenced) create(path string, data []byte, mode fs.FileMode, who owner) error {
	f.check(path)
	return flash{}.create(path, data, mode, who)
}

func (f fenced) rename(from, to string) error {
	f.check(from, to)
	return flash{}.rename(from, to)
}

func (f fenced) remove(path string) error {
	f.check(path)
	return flash{}.remove(path)
}

func (fenced) sync(string) error { return nil }

// FuzzRestore checks that a backup with a true checksum is either refused without
// a trace, or gives settings that load, keep this machine's paths and can be undone.
func FuzzRestore(f *testing.F) {
	f.Add(base, "shared", []byte("another"))
	f.Add(base, "shared", []byte("filed-hunter2\n"))
	f.Add(with(`"shared"`, `"../a"`, `"shared"`, `" ../a"`, `"state"`, "'b'\nrun_dir = 'c'"), "../a", []byte("x"))
	f.Add(base+"token_file = 'shared'\n[audio]\ninput = 'file:in.wav'\noutput = 'alsa:hw:1,0'\n[[client]]\nname = 'b'\npassword_file = 'shared'\nidentities = ['sip:b@c']",
		"shared", []byte("0123456789abcdef"))
	f.Add("\ufeff"+strings.ReplaceAll(with("[lan]", "audio = { output = 'alsa:file:a' }\n[lan]"), "\n", "\r\n"), "shared", []byte("x"))
	f.Fuzz(func(t *testing.T, configuration, name string, content []byte) {
		r := &rig{t: t, dir: t.TempDir()}
		r.path = r.write("gw.toml", base)
		r.write("shared", "filed-hunter2\n")
		r.restart()
		r.disk = fenced{r}
		files, before := r.files(), r.loaded()

		_, err := r.Restore(bytes.NewReader(forged(configuration, map[string][]byte{name: content})))
		if _, refused := errors.AsType[Invalid](err); err != nil && !refused {
			t.Fatalf("the error is no refusal: %v", err)
		}
		if err == nil {
			c := r.loaded()
			equal(t, []string{before.StateDir, before.RunDir}, []string{c.StateDir, c.RunDir})
			for _, device := range []string{c.Audio.Input, c.Audio.Output} {
				if device != "" && !soundCard.MatchString(device) {
					t.Errorf("it has set the sound device %q", device)
				}
			}
			must(t, r.Undo())
		}
		equal(t, files, r.files())
	})
}

// FuzzReadBackup checks that no damage to a backup changes what is read from it.
func FuzzReadBackup(f *testing.F) {
	file, err := os.ReadFile("testdata/backup-1.json")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(file)
	f.Add(append([]byte("\ufeff"), bytes.ReplaceAll(file, []byte("\n"), []byte("\r\n"))...))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := readBackup(bytes.NewReader(data))
		if _, refused := errors.AsType[Invalid](err); refused {
			return
		}
		must(t, err)
		equal(t, base, string(b.Config))
		equal(t, map[string][]byte{"shared": []byte("filed-hunter2\n")}, b.Files)
	})
}
