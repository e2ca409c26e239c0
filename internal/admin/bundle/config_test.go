package bundle

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/config"
)

const valid = `# the old password was S3cr3t
lan.interface = "lan0" # S3cr3t
uplink = { driver = "modemmanager" }
modem = { apn = "mcx", pin = "73914683", username = "u", "password" = 'S3cr3t' }
[core]
proxy = "sip:198.51.100.10"
domain = "example.org"
psi = "sip:mcptt@example.org"
[identity]
public_id = "sip:gw1@example.org"
mcptt_id = "sip:engine1@example.org"
access_token = """\
name = S3cr3t"""
[[client]]
name = "alice"
password = "S3cr3t"
identities = ["sip:alice@example.org"]
`

func TestConfigurationLosesItsSecrets(t *testing.T) {
	for name, c := range map[string]struct{ text, shown string }{
		"valid":            {valid, "apn = 'mcx'"},
		"in UTF-16":        {strings.Join(strings.Split(valid, ""), "\x00") + "\x00", "name = 'alice'"},
		"not TOML":         {valid + "password = \"S3cr3t\nS3cr3t\n[S3cr3t]\n", "  18  password = [removed]"},
		"a misspelt key":   {valid + "pasword = \"S3cr3t\"\nS3cr3t = 1\n", "  14  [[client]]"},
		"in the wrong key": {valid + "mac = \"S3cr3t\"\n", "  18  mac = [removed]"},
	} {
		t.Run(name, func(t *testing.T) {
			var s Sources
			s.ConfigPath = filepath.Join(t.TempDir(), "mcpttgw.toml")
			if err := os.WriteFile(s.ConfigPath, []byte(c.text), 0o600); err != nil {
				t.Fatal(err)
			}
			var fault error
			s.Config, fault = config.Load(s.ConfigPath)
			var out strings.Builder
			err := s.writeConfig(t.Context(), &out)
			if got := out.String(); err != nil || strings.Contains(got, "S3cr3t") || strings.Contains(got, "73914683") || !strings.Contains(got, c.shown) {
				t.Errorf("want %q and no secret; got error %v, faults %v and\n%s", c.shown, err, fault, got)
			}
		})
	}
}

func TestOutlineNamesEveryKeyOfTheReference(t *testing.T) {
	reference, err := os.ReadFile("../../../docs/mcpttgw.toml")
	keys := regexp.MustCompile(`(?m)^#? ?(\w+) =`).FindAllStringSubmatch(string(reference), -1)
	if err != nil || len(keys) < 100 {
		t.Fatalf("the reference file has %d keys: %v", len(keys), err)
	}
	for _, key := range keys {
		if got, want := outline(key[1]+" = 'S3cr3t'"), "   1  "+key[1]+" = [removed]\n"; got != want {
			t.Errorf("the outline is %q, want %q", got, want)
		}
	}
}

// The file may be edited between its check and the making of the bundle.
func TestKeyIsShownOnlyInTheTableThatDeclaresIt(t *testing.T) {
	var s Sources
	s.ConfigPath, s.Config = filepath.Join(t.TempDir(), "mcpttgw.toml"), &config.Config{}
	text := "apn = 'S3cr3t'\n[modem]\napn = 'mcx'\nnew = 'S3cr3t'\n[web]\napn = 'S3cr3t'\n[web.modem]\napn = 'S3cr3t'\n"
	if err := os.WriteFile(s.ConfigPath, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	err := s.writeConfig(t.Context(), &out)
	if got := out.String(); err != nil || strings.Contains(got, "S3cr3t") || !strings.Contains(got, "apn = 'mcx'") {
		t.Errorf("want only modem.apn; got error %v and\n%s", err, got)
	}
}
