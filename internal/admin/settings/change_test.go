package settings

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"mcpttgw/internal/config"
)

func TestSavingKeepsTheFileAsItWasWritten(t *testing.T) {
	want := with(`"mcx.example.org" #`, `"other.example.org" #`, "# apn = \"mcx\"\n", "# apn = \"mcx\"\napn = \"fire\"\n",
		"password = \"inline-hunter2\"\n", "") + "\n[ptt]\ngroup = \"sip:fire@x\"\ngroups = [\"sip:a@x\", \"sip:b@x\"]\n"
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "BOM": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252,
		"UTF-16": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	} {
		t.Run(name, func(t *testing.T) {
			saved := func(text string) string {
				text, err := e.NewEncoder().String(strings.ReplaceAll("# Löschzug – “Süd”\n"+text, "\n", "\r\n"))
				must(t, err)
				return text
			}
			r := start(t, saved(base))
			equal(t, Outcome{Restart: true, Warnings: []string{}}, r.change(`{"core.domain": "other.example.org", "modem.apn": "fire",
				"identity.password": null, "ptt.group": "sip:fire@x", "ptt.groups": ["sip:a@x", "sip:b@x"], "core.proxy": ["198.51.100.10"]}`))
			equal(t, saved(want), r.text())
			equal(t, 1, r.applied.Load())
		})
	}
}

func TestSavingKeepsModeOwnerAndLink(t *testing.T) {
	r := prepare(t, "")
	target := r.write("data/real.toml", base)
	must(t, os.Remove(r.path))
	must(t, os.Symlink("data/real.toml", r.path))
	must(t, os.Chmod(target, 0o664))
	if os.Geteuid() == 0 { // no other user can give a file away
		must(t, os.Chown(target, 1234, 5678))
	}
	before, err := os.Stat(target)
	must(t, err)
	r.restart()
	r.change(`{"modem.pin": "1234"}`)

	equal(t, "1234", r.loaded().Modem.PIN)
	link, _ := os.Readlink(r.path)
	equal(t, "data/real.toml", link)
	pins, _ := filepath.Glob(target + ".page/modem.pin-*")
	equal(t, 1, len(pins))
	for path, mode := range map[string]os.FileMode{target: 0o664, target + ".page": 0o700, pins[0]: 0o600} {
		info, err := os.Stat(path)
		must(t, err)
		equal(t, fmt.Sprint(mode, ownerOf(before)), fmt.Sprint(info.Mode().Perm(), ownerOf(info)))
	}
}

func TestDryRunAndNoChangeTouchNothing(t *testing.T) {
	r := start(t, base)
	files := r.files()
	outcome, err := r.Change(values(`{"web.tls": true, "modem.pin": "1234", "routing.prefixes": ["10.45.8.0/24"]}`), true)
	must(t, err)
	equal(t, "60 true 1", fmt.Sprint(outcome.ConfirmWithin, outcome.Restart, len(outcome.Warnings)))
	equal(t, 0, r.change(`{"lan.address": ["192.168.77.1/24"], "lan.dhcp": "", "identity.access_token": "filed-hunter2"}`).ConfirmWithin)
	equal(t, files, r.files())
	equal(t, 0, r.applied.Load())
}

func TestBadChangesAreRefusedByKey(t *testing.T) {
	r := start(t, base)
	const closed = ": is not a key that the page can set"
	for object, reason := range map[string]string{
		`{"core.domain": "a b", "modem.apn": "ok"}`:          "core.domain: is not a domain",
		`{"core.domain": null}`:                              "core.domain: is missing",
		`{"core.proxy": []}`:                                 "core.proxy: is missing",
		`{"lan.port": "5060"}`:                               "lan.port: is not a whole number",
		`{"lan.port": 1.5}`:                                  "lan.port: is not a value",
		`{"core.allow": [["a"]]}`:                            "core.allow: is not a value",
		`{"core.domain": {"a": 1}}`:                          "core.domain: is not a value",
		`{"lan.realm": "x\"\n[core]\nca = \"/etc/hostname"}`: "lan.realm: holds a line break",
		`{"uplink.interface": "lan0"}`:                       "uplink.interface: is also lan.interface",
		`{"modem.pin": "hunter2"}`:                           "modem.pin: does not give a PIN",
		`{"modem.pin": 1234}`:                                "modem.pin: is not text",
		`{"web.token": "hunter2"}`:                           "web.token: gives a token of fewer than 16",
		`{"identity.access_token": "hunter2\n"}`:             "identity.access_token: holds a line break",
		`{"web.listen": ""}`:                                 "web.listen: is missing, so there would be no page",
		`{"state_dir": "elsewhere"}`:                         "state_dir" + closed,
		`{"identity.password_file": "shared"}`:               "identity.password_file" + closed,
		`{"core.ca": "shared"}`:                              "core.ca" + closed,
		`{"audio.output": "file:shared"}`:                    "audio.output" + closed,
		`{"client.name": "x"}`:                               "client.name" + closed,
		`{".log_level": "debug"}`:                            ".log_level" + closed,
	} {
		r.refuses(reason, func() error {
			_, err := r.Change(values(object), false)
			return err
		})
	}
}

// The loader knows each key that the page may set, and opens no file for it.
func TestWritableKeysAreKnownAndNameNoFile(t *testing.T) {
	r := start(t, base)
	now, err := r.open()
	must(t, err)
	for _, settable := range config.Keys() {
		if !settable.Page {
			continue
		}
		k := key(settable.String())
		d, err := now.edit()
		must(t, err)
		must(t, d.doc.Set(k, "file:/planted"))
		d.read = func(path string) ([]byte, error) {
			if strings.Contains(path, "planted") {
				t.Errorf("%s names a file", k)
			}
			return config.ReadFile(path)
		}
		c, err := d.check()
		if told := fmt.Sprint(c, err); strings.Contains(told, "not a known") || mayNameFile(k) ||
			c != nil && strings.Contains(c.StateDir+c.RunDir+c.Audio.Input+c.Audio.Output, "planted") {
			t.Errorf("%s is writable: %v", k, err)
		}
	}
}

func TestValuesStayValues(t *testing.T) {
	r := start(t, base)
	for _, text := range []string{`" # x`, `''' \u0041 \`, ` [core] ca = "x" `, "pä🚒\u2028ss", "x"} {
		quoted, _ := json.Marshal(text)
		r.change(fmt.Sprintf(`{"identity.password": %s, "identity.access_token": %[1]s}`, quoted))
		c := r.loaded()
		equal(t, []string{text, text}, []string{c.Identity.Password.Reveal(), c.Identity.AccessToken.Reveal()})
	}
}

func TestSecretInAFileIsReplacedAndTheFileLeftAlone(t *testing.T) {
	r := start(t, base)
	before := r.files()
	r.change(`{"identity.access_token": "first"}`)
	r.change(`{"identity.access_token": "second"}`)

	c := r.loaded()
	equal(t, []config.Secret{"second", "filed-hunter2"}, []config.Secret{c.Identity.AccessToken, c.Modem.Data.Password})
	equal(t, slices.Concat([]string{
		"gw.toml.page/identity.access_token-X: second\n",
		"gw.toml: " + with(`token_file = "shared"`, `token_file = "gw.toml.page/identity.access_token-X"`),
	}, before[1:]), r.files())

	r.change(`{"modem.password": null}`)
	equal(t, "", r.loaded().Modem.Data.Password)
	equal(t, before[1:], r.files()[2:])
}

func TestViewShowsNoSecretAndNoPath(t *testing.T) {
	r := start(t, base)
	r.write("gw.toml", with(`"mcx.example.org"`, `"not a domain"`))
	view, err := r.View()
	must(t, err)
	equal(t, `["198.51.100.10"] "not a domain"`, fmt.Sprintf("%s %s", view.Values["core.proxy"], view.Values["core.domain"]))
	equal(t, map[string]bool{
		"identity.password": true, "identity.access_token": true, "modem.password": true, "signin.client_secret": false,
		"modem.pin": false, "modem.attach_password": false, "web.token": false,
	}, view.Secrets)
	if text, _ := json.Marshal(view); strings.Contains(string(text), "hunter2") || strings.Contains(string(text), "state") {
		t.Errorf("the view is %s", text)
	}

	r.change(`{"core.domain": "mcx.example.org"}`) // the page can fix a fault
	equal(t, base, r.text())

	r.write("gw.toml", base+"[oops\n")
	r.refuses("line 35 of the configuration: is not valid TOML", func() error {
		_, err := r.View()
		return err
	})
}

func TestPageFollowsItsAddress(t *testing.T) {
	r := start(t, base)
	equal(t, 1, len(r.change(`{"lan.address": "10.45.8.1/24"}`).Warnings))
	equal(t, "10.45.8.1:8080", r.loaded().Web.Listen.String())
	must(t, r.Undo())
	equal(t, base, r.text())
}

func TestAdmitAndRemove(t *testing.T) {
	r := start(t, base)
	must(t, r.Admit(Client{Name: "bob", MAC: "02-00-5E-10-00-0B", Identities: []string{"sip:bob@x"}}))
	equal(t, with("[web]", "[[client]]\nname = \"bob\"\nmac = \"02-00-5E-10-00-0B\"\nidentities = [\"sip:bob@x\"]\n\n[web]"), r.text())
	must(t, r.Admit(Client{Name: "BOB", MAC: "02:00:5e:10:00:0b", Identities: []string{"sip:bob@x", "tel:+15555550100"}}))
	equal(t, []string{"sip:bob@x", "tel:+15555550100"}, r.loaded().Clients[1].Identities)
	must(t, r.Remove("bob"))
	equal(t, base, r.text())
	is(t, ErrNoClient, r.Remove("bob"))
	equal(t, 3, r.applied.Load())

	must(t, r.Admit(Client{Name: "alice", Identities: []string{"sip:a2@x"}}))
	equal(t, []string{"sip:alice@mcx.example.org", "sip:a2@x"}, r.loaded().Clients[0].Identities)

	ids := []string{"sip:eve@x"}
	for reason, c := range map[string]Client{
		"client.name: is already the name of another": {Name: "alice", Address: "192.168.77.66", Identities: ids},
		"client.name: is already the name of":         {Name: "alice", MAC: "02:00:5e:10:00:0b", Identities: ids},
		"client.name: holds a quote":                  {Name: `x" # <b>`, Address: "192.168.77.66", Identities: ids},
		"client.name: is missing":                     {Address: "192.168.77.66", Identities: ids},
		"client.address: is missing":                  {Name: "eve", Identities: ids},
		"client.mac: is not a MAC":                    {Name: "eve", MAC: "02:00", Identities: ids},
		"client.identities: is empty":                 {Name: "eve", Address: "192.168.77.66"},
	} {
		r.refuses(reason, func() error { return r.Admit(c) })
	}
}

func TestRequestsAtOnceAreAllKept(t *testing.T) {
	r := start(t, base)
	var group sync.WaitGroup
	for i := range 8 {
		group.Go(func() {
			is(t, nil, r.Admit(Client{Name: fmt.Sprint("c", i), Address: "192.168.77.66", Identities: []string{"sip:c@x"}}))
		})
	}
	group.Wait()
	equal(t, 9, len(r.loaded().Clients))
}

// An interloper edits the file while a change is being written.
type interloper struct {
	flash
	edit func()
}

func (i interloper) sync(path string) error {
	i.edit()
	return i.flash.sync(path)
}

func TestEditDuringASaveWins(t *testing.T) {
	r := start(t, base)
	r.disk = interloper{edit: func() { r.write("gw.toml", base+"# mine\n") }}
	_, err := r.Change(values(`{"web.tls": true}`), false)
	is(t, errRace, err)
	equal(t, base+"# mine\n", r.text())
	is(t, ErrNotPending, r.Confirm())
}
