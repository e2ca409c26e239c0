package labtest

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"mcpttgw/internal/config"

	"github.com/pelletier/go-toml/v2"
)

// What the base configuration says.
const (
	Domain      = "mcx.example.org"
	PSI         = "sip:mcptt@" + Domain
	PublicID    = "sip:gw1@" + Domain
	MCPTTID     = "sip:engine1@" + Domain
	Password    = "the-gateway-password"
	AccessToken = "the-gateway-token"
	AccessType  = "3GPP-E-UTRAN-FDD"
)

// The addresses by which the base configuration admits its two clients.
var (
	AliceAddr = netip.MustParseAddr("192.168.77.10")
	BobAddr   = netip.MustParseAddr("192.168.77.11")
)

const baseConfig = `
[lan]
interface = "lan0"

[uplink]
driver = "interface"
interface = "wan0"
access_type = "` + AccessType + `"

[routing]
mode = "nat"

[core]
proxy = "sip:198.51.100.10:5060"
domain = "` + Domain + `"
psi = "` + PSI + `"

[identity]
public_id = "` + PublicID + `"
mcptt_id = "` + MCPTTID + `"
password = "` + Password + `"
access_token = "` + AccessToken + `"

[[client]]
name = "alice"
address = "192.168.77.10"
identities = ["sip:alice@` + Domain + `"]

[[client]]
name = "bob"
address = "192.168.77.11"
identities = ["sip:bob@` + Domain + `"]
`

// A table is TOML of any shape.
type table = map[string]any

// Config writes the file that ConfigText makes of overrides, and returns its path.
func (l *Lab) Config(overrides ...string) string {
	l.t.Helper()
	return l.File("*.toml", ConfigText(l.t, l.StateDir, l.RunDir, overrides...))
}

// LoadConfig returns the configuration that ConfigText makes of overrides, for a
// test that has no lab. Its file and its folders are in dir.
func LoadConfig(t testing.TB, dir string, overrides ...string) *config.Config {
	t.Helper()
	path, stateDir, runDir := filepath.Join(dir, "mcpttgw.toml"), filepath.Join(dir, "state"), filepath.Join(dir, "run")
	Must(t, errors.Join(os.MkdirAll(stateDir, 0o700), os.MkdirAll(runDir, 0o700)))
	Must(t, os.WriteFile(path, []byte(ConfigText(t, stateDir, runDir, overrides...)), 0o600))
	cfg, err := config.Load(path)
	Must(t, err)
	return cfg
}

// ConfigText returns a configuration. Each override is a TOML document laid over
// the base, which relays for alice and bob: its tables are merged, any other value
// (the list of clients too) replaces the one before, and an empty string removes
// its key.
func ConfigText(t testing.TB, stateDir, runDir string, overrides ...string) string {
	t.Helper()
	merged := table{"state_dir": stateDir, "run_dir": runDir}
	for _, text := range append([]string{baseConfig}, overrides...) {
		var layer table
		if err := toml.Unmarshal([]byte(text), &layer); err != nil {
			Must(t, fmt.Errorf("reading the override %q: %w", text, err))
		}
		merge(merged, layer)
	}
	text, err := toml.Marshal(merged)
	Must(t, err)
	return string(text)
}

func merge(into, layer table) {
	for key, value := range layer {
		below, bothTables := into[key].(table)
		above, isTable := value.(table)
		switch {
		case bothTables && isTable:
			merge(below, above)
		case value == "":
			delete(into, key)
		default:
			into[key] = value
		}
	}
}

// File writes a new private file, named as os.CreateTemp does, and returns its path.
func (l *Lab) File(pattern, content string) string {
	l.t.Helper()
	file, err := os.CreateTemp(l.dir, pattern)
	Must(l.t, err)
	_, err = file.WriteString(content)
	Must(l.t, err)
	Must(l.t, file.Close())
	return file.Name()
}
