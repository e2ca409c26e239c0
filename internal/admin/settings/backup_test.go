package settings

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// other is a second gateway, which has a file of each kind.
func other(t *testing.T) *rig {
	t.Helper()
	r := prepare(t, with(
		"[uplink]", "certificate = 'tls/lan.crt'\nkey = 'tls/lan.key'\n[uplink]",
		"[identity]", "ca = 'tls/lan.crt'\n[identity]",
		"[web]", "certificate = 'tls/lan.crt'\n[web]",
		"engine1", "engine2",
	))
	r.keyPair("tls/lan")
	r.write("shared", "another-hunter2")
	r.write("state/client.json", "another ID")
	r.restart()
	return r
}

func forged(configuration string, files map[string][]byte) []byte {
	b := backup{Format: backupFormat, Version: backupVersion, Config: []byte(configuration), Files: files}
	b.SHA256 = b.checksum()
	data, _ := json.Marshal(b)
	return data
}

func TestRestoreOnAnotherGateway(t *testing.T) {
	from, r := other(t), start(t, base)
	before := r.files()
	equal(t, Outcome{ConfirmWithin: 60, Restart: true, Warnings: []string{}}, r.restore(from.backup()))
	must(t, r.Confirm())

	want := from.loaded()
	want.StateDir = r.dir + "/state"
	if got := r.loaded(); !reflect.DeepEqual(want, got) {
		t.Errorf("got %v, want %v", got, want)
	}
	after := r.files()
	equal(t, before[1:], after[4:]) // its own files, the client ID among them, are as they were
	if !strings.Contains(r.text(), "# The driver's radio.") {
		t.Error("the comments are lost")
	}
}

func TestRestoreOnTheSameGatewayGivesTheSameFiles(t *testing.T) {
	r := other(t)
	before, file := r.files(), r.backup()
	r.change(`{"modem.apn": "x", "modem.pin": "1234"}`)
	r.write("gw.toml", r.text()+"[broken")
	r.refuses("line ", func() error { return r.Backup(&bytes.Buffer{}) })

	r.restore(append([]byte("\ufeff"), bytes.ReplaceAll(file, []byte("\n"), []byte("\r\n"))...))
	must(t, r.Confirm())
	equal(t, before, r.files())
}

// The first format, as a release wrote it, has to stay readable.
func TestBackupOfVersion1(t *testing.T) {
	file, err := os.ReadFile("testdata/backup-1.json")
	must(t, err)
	r := start(t, with("engine1", "engine2"))
	r.restore(file)
	equal(t, base, r.text())
	equal(t, string(file), string(r.backup()))
}

func TestBadBackupsAreRefused(t *testing.T) {
	r := start(t, base)
	good := string(other(t).backup())
	const foreign, damaged = "the file is not a backup", "the backup is damaged"
	shared := map[string][]byte{"shared": []byte("x")}
	outside := filepath.Join(t.TempDir(), "private")
	must(t, os.WriteFile(outside, []byte("hunter2"), 0o600))
	for _, c := range []struct{ file, reason string }{
		{"", foreign},
		{base, foreign},
		{"\x1f\x8b\x08\x00", foreign},
		{`{"format": "another", "version": 1}`, foreign},
		{`[1]`, foreign},
		{good[:len(good)/2], damaged},
		{strings.Replace(good, `"config": "I`, `"config": "J`, 1), damaged},
		{strings.Replace(good, `"shared"`, `"sharer"`, 1), damaged},
		{strings.Replace(good, `"version": 1`, `"version": 0`, 1), damaged},
		{`{"format": "mcpttgw-backup", "version": 2, "config": 7}`, "the backup has format 2"},
		{good + strings.Repeat(" ", MaxBackupBytes), "the file is larger than 8 MiB"},
		{string(forged("[lan", nil)), "the backup's configuration cannot be read"},
		{string(forged(with("domain", "domian"), shared)), "core.domian: is not a known key"},
		{string(forged(with(`listen = "192.168.77.1:8080"`, ""), shared)), "web.listen: is missing"},
		{string(forged(base, map[string][]byte{"shared": make([]byte, 2<<20)})), "modem.password_file: cannot read"},
		{string(forged(with(`"shared"`, fmt.Sprintf("%q", outside)), shared)), "modem.password_file: cannot read"},
		{string(forged(base+"['../../x']\na_file = 'shared'", shared)), "../../x: is not a known section"},
	} {
		r.refuses(c.reason, func() error {
			_, err := r.Restore(strings.NewReader(c.file))
			return err
		})
	}
}

func TestRestoreSetsNoPath(t *testing.T) {
	r, outside := start(t, base+"[audio]\ninput = 'file:in.wav'\n"), t.TempDir()
	planted := outside + "/planted"
	for _, output := range []string{"file:" + planted, "alsa:file:" + planted + ",raw"} {
		configuration := with(`state_dir = "state"`, fmt.Sprintf("state_dir = %q\nrun_dir = %[1]q", outside),
			`"shared"`, fmt.Sprintf("%q", planted), `"shared"`, `"../state/client.json"`)
		outcome := r.restore(forged(configuration+fmt.Sprintf("[audio]\ninput = 'file:%s'\noutput = %q", planted, output),
			map[string][]byte{planted: []byte("a"), "../state/client.json": []byte("b"), "unnamed": []byte("c")}))
		equal(t, 4, strings.Count(fmt.Sprint(outcome.Warnings), "a restore sets no path"))
		c := r.loaded()
		equal(t, []string{r.dir + "/state", "/run/mcpttgw", "file:" + r.dir + "/in.wav", "", "a", "b"},
			[]string{c.StateDir, c.RunDir, c.Audio.Input, c.Audio.Output, c.Modem.Data.Password.Reveal(), c.Identity.AccessToken.Reveal()})
		entries, _ := os.ReadDir(outside)
		if len(entries) > 0 || strings.Contains(r.text(), outside) || strings.Contains(r.text(), "..") {
			t.Errorf("it wrote %v, and\n%s", entries, r.text())
		}
		must(t, r.Undo())
	}

	r.restore(forged(base+"[audio]\noutput = 'alsa:hw:1,0'", map[string][]byte{"shared": []byte("x")}))
	equal(t, "alsa:hw:1,0", r.loaded().Audio.Output)
}

func TestFactoryReset(t *testing.T) {
	r := other(t)
	outside := filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(outside, []byte("0123456789abcdef"), 0o600))
	r.write("gw.toml", r.text()+fmt.Sprintf("tls = true # hunter2\ntoken_file = %q\n[board]\n[audio]\ninput = 'alsa:hw:1,0'\n", outside))
	r.write("gw.toml.edited-00000000", "hunter2")
	r.write("state/not-ours", "")
	r.change(`{"modem.pin": "1234"}`)
	must(t, r.FactoryReset())

	equal(t, resetHeading+`state_dir = "state"

[audio]
input = "alsa:hw:1,0"

[lan]
interface = "lan0"
address = "192.168.77.1/24"

[uplink]
interface = "wan0"

[web]
listen = "192.168.77.1:8080"
tls = true

[board]
`, r.text())
	var left []string
	for _, file := range r.files() {
		name, _, _ := strings.Cut(file, ":")
		left = append(left, name)
	}
	equal(t, []string{"gw.toml", "state/not-ours", "state/web-certificate.json", "tls/lan.crt"}, left)
	equal(t, false, r.loaded().SetUp)
	equal(t, 2, r.applied.Load())
	_, err := os.Stat(outside)
	must(t, err)

	r.refuses("identity.public_id: is missing", func() error {
		_, err := r.Change(values(`{"core.domain": "x.org"}`), false)
		return err
	})
	equal(t, true, r.change(`{"core.proxy": "198.51.100.10", "core.domain": "x.org", "core.psi": "sip:x.org",
		"identity.public_id": "sip:a@x.org", "identity.mcptt_id": "sip:a@x.org", "identity.access_token": "t"}`).Restart)
	equal(t, true, r.loaded().SetUp)
}

func TestFactoryFile(t *testing.T) {
	r := start(t, base)
	r.write("gw.toml.factory", with("domain", "domian"))
	before := r.files()
	if err := r.FactoryReset(); err == nil || !strings.Contains(err.Error(), "core.domian") {
		t.Errorf("with a fault in it: %v", err)
	}
	equal(t, before, r.files())

	factory := with("engine1", "fleet")
	r.write("gw.toml.factory", factory)
	must(t, r.FactoryReset())
	equal(t, factory, r.text())
	equal(t, "filed-hunter2", r.loaded().Identity.AccessToken) // a file that it names stays
	equal(t, false, slices.Contains(r.files(), "state/client.json: the state of client.json"))
}

func TestSaveThatIsUnderWayDoesNotOutliveAReset(t *testing.T) {
	r := other(t)
	var saved string
	r.opt.Flush = func() { saved = r.write("state/ptt.json", "an emergency") }
	must(t, r.FactoryReset())
	if _, err := os.Stat(saved); saved == "" || err == nil {
		t.Errorf("the save to %q was not awaited, or its file is still there", saved)
	}
}
