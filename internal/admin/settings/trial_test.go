package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyWhatCouldCutTheInstallerOffNeedsConfirming(t *testing.T) {
	for object, want := range map[string]int{
		`{"lan.interface": "br0"}`:           60,
		`{"web.listen": "192.168.77.1:81"}`:  60,
		`{"web.confirm_within": "1h"}`:       60,
		`{"firewall.open_lan": ["22/tcp"]}`:  60,
		`{"uplink.interface": "wwan0"}`:      60,
		`{"routing.prefixes": "10.0.0.0/8"}`: 60,
		`{"core.domain": "example.org"}`:     0,
		`{"modem.apn": "mcx"}`:               0,
	} {
		equal(t, want, start(t, base).change(object).ConfirmWithin)
	}
}

func TestUnconfirmedChangeIsUndoneInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, base+`confirm_within = "90s"`)
		r.change(`{"modem.pin": "1111"}`)
		before := r.files()
		r.change(`{"web.tls": true, "modem.pin": "2222"}`)

		time.Sleep(89 * time.Second)
		view, err := r.View()
		must(t, err)
		equal(t, 1, view.ConfirmWithin)
		equal(t, "2222", r.loaded().Modem.PIN)
		is(t, ErrUnconfirmed, r.Remove("alice"))
		is(t, ErrUnconfirmed, r.FactoryReset())

		time.Sleep(time.Second)
		synctest.Wait()
		equal(t, before, r.files())
		equal(t, 3, r.applied.Load())
		is(t, ErrNotPending, r.Confirm())
		is(t, ErrNotPending, r.Undo())
	})
}

func TestConfirmedChangeStays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, base)
		r.change(`{"web.tls": true}`)
		must(t, r.Confirm())
		time.Sleep(time.Hour)
		r.restart()
		equal(t, base+"tls = true\n", r.text())
	})
}

func TestUndoIsTriedUntilTheDiskTakesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, base)
		r.change(`{"web.tls": true}`)
		useDisk := func(d disk) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.disk = d
		}
		useDisk(&failing{})
		time.Sleep(time.Hour)
		equal(t, true, r.loaded().Web.TLS)
		useDisk(flash{})
		time.Sleep(retryAfter + time.Second)
		equal(t, base, r.text())
	})
}

func TestHandEditOutlastsAnUndo(t *testing.T) {
	for name, undo := range map[string]func(*rig){"undo": func(r *rig) { must(t, r.Undo()) }, "restart": (*rig).restart} {
		t.Run(name, func(t *testing.T) {
			r := start(t, base)
			r.change(`{"web.tls": true, "lan.interface": "br0", "lan.port": 5070}`)
			r.write("gw.toml", strings.NewReplacer("alice@", "anna@", "5070", "5080 # mine").Replace(r.text()))
			undo(r)
			equal(t, with("alice@", "anna@", "1/24\"\n", "1/24\"\nport = 5080 # mine\n"), r.text())
		})
	}
}

func TestHandEditThatCannotStayIsSetAside(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*rig)
		edit   string
	}{
		"half typed":      {func(r *rig) { r.change(`{"web.tls": true, "modem.pin": "1234"}`) }, "[ptt"},
		"after a restore": {func(r *rig) { r.restore(other(t).backup()) }, "# mine"},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, base)
			c.change(r)
			valid := r.text()
			r.write("gw.toml", valid+c.edit)
			r.restart()
			equal(t, base, r.text())

			asides, _ := filepath.Glob(r.path + ".edited-*")
			equal(t, 1, len(asides))
			kept, err := os.ReadFile(asides[0])
			must(t, err)
			equal(t, valid+c.edit, string(kept))
			r.write("gw.toml", valid)
			r.loaded() // the files that it names are kept too
		})
	}
}

func TestJournalThatCannotBeRead(t *testing.T) {
	r := prepare(t, base)
	before := r.files()
	r.write("gw.toml.page/journal.json", `{"version": 2}`)
	if err := Recover(r.path, quiet); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("a later format: %v", err)
	}
	r.write("gw.toml.page/journal.json", "\x00")
	r.restart()
	equal(t, before, r.files())
	must(t, Recover(r.path+".absent", quiet))
}
