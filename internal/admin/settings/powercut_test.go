package settings

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var errNoPower = errors.New("the power is off")

// A failing disk takes so many steps. It knows which have not been flushed, and can
// lose any of those, as flash may.
type failing struct {
	steps     int
	cut       bool
	unflushed []unflushed
}

type unflushed struct {
	until string // this path is synced
	lose  func()
}

func (f *failing) step(do func() error) error {
	if f.steps == 0 {
		f.cut = true
		return errNoPower
	}
	f.steps--
	return do()
}

// changes notes how to bring a name back to what it is now.
func (f *failing) changes(path string) {
	old, err := os.ReadFile(path)
	f.unflushed = append(f.unflushed, unflushed{filepath.Dir(path), func() {
		_ = os.RemoveAll(path)
		if err == nil {
			_ = os.WriteFile(path, old, 0o600)
		}
	}})
}

func (f *failing) mkdir(path string, who owner) error {
	return f.step(func() error {
		f.changes(path)
		return flash{}.mkdir(path, who)
	})
}

func (f *failing) create(path string, data []byte, mode fs.FileMode, who owner) error {
	return f.step(func() error {
		err := flash{}.create(path, data, mode, who)
		f.unflushed = append(f.unflushed, unflushed{path, func() { _ = os.Truncate(path, int64(len(data)/2)) }})
		return err
	})
}

func (f *failing) rename(from, to string) error {
	return f.step(func() error {
		for i, u := range f.unflushed {
			if u.until == from { // its content goes with it
				f.unflushed[i] = unflushed{to, func() { _ = os.Truncate(to, 0) }}
			}
		}
		f.changes(to)
		return flash{}.rename(from, to)
	})
}

func (f *failing) remove(path string) error {
	return f.step(func() error {
		if _, err := os.Lstat(path); err == nil {
			f.changes(path)
		}
		return flash{}.remove(path)
	})
}

func (f *failing) sync(path string) error {
	return f.step(func() error {
		f.unflushed = slices.DeleteFunc(f.unflushed, func(u unflushed) bool { return u.until == path })
		return nil
	})
}

// lose takes back the unflushed steps whose bits are set.
func (f *failing) lose(bits int) {
	for i, u := range slices.Backward(f.unflushed) {
		if bits>>i&1 == 1 {
			u.lose()
		}
	}
}

// everyCut calls try with a disk that fails at each step in turn, and at last with
// one that lasts, for each set of unflushed steps that may be lost.
func everyCut(try func(d *failing, powerOff func())) {
	for steps, cut := 0, true; cut; steps++ {
		for bits, sets := 0, 1; bits < sets; bits++ {
			d := &failing{steps: steps}
			try(d, func() { d.lose(bits) })
			cut, sets = d.cut, 1<<len(d.unflushed)
		}
	}
}

func TestPowerCutLeavesTheOldSettingsOrTheNew(t *testing.T) {
	file := other(t).backup()
	change := func(object string) func(*rig) error {
		return func(r *rig) error {
			_, err := r.Change(values(object), false)
			return err
		}
	}
	risky := change(`{"web.tls": true, "modem.pin": "2222"}`)
	restore := func(r *rig) error {
		_, err := r.Restore(bytes.NewReader(file))
		return err
	}
	confirm, undo := func(r *rig) error { return r.Confirm() }, func(r *rig) error { return r.Undo() }

	for name, c := range map[string]struct {
		steps  []func(*rig) error
		undone bool
		first  bool // the page has saved nothing yet
	}{
		"first save":          {steps: []func(*rig) error{change(`{"modem.pin": "2222"}`)}, first: true},
		"save":                {steps: []func(*rig) error{change(`{"modem.pin": "2222", "identity.access_token": "new", "modem.apn": "x"}`)}},
		"remove a client":     {steps: []func(*rig) error{func(r *rig) error { return r.Remove("alice") }}},
		"confirmed change":    {steps: []func(*rig) error{risky, confirm}},
		"undone change":       {steps: []func(*rig) error{risky, undo}, undone: true},
		"confirmed restore":   {steps: []func(*rig) error{restore, confirm}},
		"unconfirmed restore": {steps: []func(*rig) error{restore}, undone: true},
		"factory reset":       {steps: []func(*rig) error{func(r *rig) error { return r.FactoryReset() }}},
	} {
		t.Run(name, func(t *testing.T) {
			run := func(d disk) (r *rig, old []string) {
				r = prepare(t, base)
				if !c.first {
					r.write("gw.toml", with("[core]", "pin_file = 'gw.toml.page/modem.pin-aaaaaaaa'\n[core]"))
					r.write("gw.toml.page/modem.pin-aaaaaaaa", "1111")
				}
				r.restart()
				old, r.disk = r.files(), d
				for _, step := range c.steps {
					if step(r) != nil {
						break
					}
				}
				r.Close()
				return r, old
			}
			whole, old := run(&failing{steps: -1})
			whole.restart()
			want := whole.files()
			equal(t, c.undone, slices.Equal(old, want))

			cuts := 0
			everyCut(func(d *failing, powerOff func()) {
				r, _ := run(d)
				powerOff()
				r.loaded()
				must(t, recoverOn(&failing{steps: -1}, r.path, quiet))
				r.loaded()
				if got := r.files(); !slices.Equal(got, want) && (!d.cut || !slices.Equal(got, old)) {
					t.Fatalf("cut %d leaves:\n%s", cuts, strings.Join(got, "\n"))
				}
				cuts++
			})
			t.Log(cuts, "cuts")
		})
	}
}

func TestPowerCutWhileRecovering(t *testing.T) {
	file := other(t).backup()
	for name, interrupt := range map[string]func(*rig){
		"change": func(r *rig) { r.change(`{"web.tls": true, "modem.pin": "2222"}`) },
		"change and hand edit": func(r *rig) {
			r.change(`{"web.tls": true}`)
			r.write("gw.toml", r.text()+"# mine\n")
		},
		"restore": func(r *rig) { r.restore(file) },
		"change and broken edit": func(r *rig) {
			r.change(`{"web.tls": true}`)
			r.write("gw.toml", r.text()+"[ptt\n")
		},
		"factory reset": func(r *rig) {
			r.disk = &failing{steps: 12} // as far as the new configuration
			is(t, errNoPower, r.FactoryReset())
			equal(t, false, r.loaded().SetUp)
		},
	} {
		t.Run(name, func(t *testing.T) {
			interrupted := func() *rig {
				r := start(t, base)
				r.disk = &failing{steps: -1}
				interrupt(r)
				r.Close()
				return r
			}
			whole := interrupted()
			whole.restart()
			everyCut(func(d *failing, powerOff func()) {
				r := interrupted()
				if err := recoverOn(d, r.path, quiet); !d.cut {
					must(t, err)
				}
				powerOff()
				must(t, recoverOn(&failing{steps: -1}, r.path, quiet))
				equal(t, whole.files(), r.files())
			})
		})
	}
}
