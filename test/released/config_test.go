package released_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/admin/settings"
	"mcpttgw/internal/config"
	"mcpttgw/internal/testbed/golden"
)

// keys are the values of a configuration, by their dotted names.
type keys = map[string]any

func samples(t *testing.T) (both [2]keys) {
	t.Helper()
	for i, name := range golden.Configs {
		both[i] = golden.Keys(t, golden.Read(t, golden.Path(t, name)))
	}
	return both
}

// loadKeys loads a configuration as if it lay beside the samples.
func loadKeys(t *testing.T, values keys) (*config.Config, error) {
	t.Helper()
	var text []byte
	for key, value := range values {
		spelled, err := json.Marshal(value) // which for these values is also TOML
		golden.Must(t, err)
		text = fmt.Appendf(text, "%s = %s\n", key, spelled)
	}
	path := golden.Path(t, "config/changed.toml")
	cfg, err := config.LoadFrom(func(name string) ([]byte, error) {
		if name == path {
			return text, nil
		}
		return config.ReadFile(name)
	}, path)
	if err == nil {
		cfg.Warnings = nil // they have line numbers
	}
	return cfg, err
}

// knownKeys asks the reader, which lists a table's keys when it refuses one that
// is like none of them.
func knownKeys(t *testing.T, prefix string) (known []string) {
	t.Helper()
	unknown := prefix + strings.Repeat("z", 40)
	_, err := loadKeys(t, keys{unknown: 1})
	faults, _ := errors.AsType[config.Faults](err)
	for _, finding := range faults.Findings {
		if _, list, found := strings.Cut(finding.Text, "use one of "); found && finding.Key == unknown {
			for name := range strings.SplitSeq(list, ", ") {
				if inner := knownKeys(t, prefix+name+"."); inner != nil {
					known = append(known, inner...)
				} else {
					known = append(known, prefix+name)
				}
			}
		}
	}
	return known
}

func TestConfigurationKeys(t *testing.T) {
	golden.Set(t, "keys.txt", knownKeys(t, ""))
	both := samples(t)
	for _, key := range golden.Released(t, "keys.txt") {
		if both[0][key] == nil && both[1][key] == nil {
			t.Errorf("no sample sets %s; give it a different value in each of %q", key, golden.Configs)
		}
	}
}

func TestReleasedConfigurationsLoad(t *testing.T) {
	for _, name := range golden.Configs {
		if cfg, err := config.Load(golden.Path(t, name)); err != nil {
			t.Errorf("%s is a promise to users, and no longer loads:\n%v", name, err)
		} else if len(cfg.Warnings) > 0 {
			t.Errorf("%s is a promise to users, and loads with the warnings %q", name, cfg.Warnings)
		}
	}
}

func TestWhichKeysThePageMaySet(t *testing.T) {
	dir := golden.Copy(t, "config")
	var lines []string
	for i, sample := range samples(t) {
		store := settings.New(settings.Options{Path: filepath.Join(dir, filepath.Base(golden.Configs[i])), Log: quiet})
		defer store.Close()
		view, err := store.View()
		golden.Must(t, err)
		for key, value := range sample {
			spelled, err := json.Marshal(value)
			golden.Must(t, err)
			_, errSet := store.Change(map[string]json.RawMessage{key: spelled}, true)
			_, errRemove := store.Change(map[string]json.RawMessage{key: json.RawMessage("null")}, true)
			line := key + ": may be set, "
			if errSet != nil && errRemove != nil {
				line = key + ": may not be set, "
			}
			switch shown := view.Values[key]; {
			case shown != nil:
				line += "is shown as " + strings.TrimPrefix(slices.Min(golden.Fields(t, "", shown)), " $ ")
			case view.Secrets[key]:
				line += "is a secret"
			default:
				line += "is not shown"
			}
			lines = append(lines, line)
		}
	}
	golden.Set(t, "keys-page.txt", lines)
}

// changeOf returns the sample from, with the value that key has in the sample to.
// The keys that cannot be changed without it go along.
func changeOf(key string, from, to keys) keys {
	secret := strings.TrimSuffix(key, "_file")
	together := []string{secret, secret + "_file"}
	if table, name, _ := strings.Cut(key, "."); name == "certificate" || name == "key" {
		together = []string{table + ".certificate", table + ".key"}
	}
	switch key {
	case "routing.mode", "routing.prefixes":
		together = []string{"routing.mode", "routing.prefixes"}
	case "identity.authorise_with":
		together = append(together, "identity.primary_mcptt_id")
	}
	changed := maps.Clone(from)
	for _, key := range together {
		if changed[key] = to[key]; to[key] == nil {
			delete(changed, key)
		}
	}
	return changed
}

// reload tells what becomes of a change while the daemon runs.
func reload(t *testing.T, from, to keys) string {
	t.Helper()
	running, errFrom := loadKeys(t, from)
	next, errTo := loadKeys(t, to)
	if err := errors.Join(errFrom, errTo); err != nil {
		return "is refused: " + err.Error()
	}
	merged, needRestart := running.Reloaded(next)
	slices.Sort(needRestart)
	outcome := "is partly applied"
	switch {
	case reflect.DeepEqual(running, next):
		outcome = "has no effect"
	case reflect.DeepEqual(merged, next):
		outcome = "is applied"
	case reflect.DeepEqual(merged, running):
		outcome = "is held back"
	}
	if len(needRestart) > 0 {
		outcome += ", and needs a restart for " + strings.Join(needRestart, " ")
	}
	return outcome
}

func TestWhichKeysNeedARestart(t *testing.T) {
	both := samples(t)
	var lines []string
	for i, sample := range both {
		for key := range sample {
			if i == 0 || both[0][key] == nil {
				lines = append(lines, key+": a change "+reload(t, sample, changeOf(key, sample, both[1-i])))
			}
		}
	}
	for _, tables := range [][]string{{"ptt"}, {"board"}, {"signin"}, {"client"}, {"core", "identity"}} {
		without := maps.Clone(both[0])
		maps.DeleteFunc(without, func(key string, _ any) bool { return slices.Contains(tables, strings.Split(key, ".")[0]) })
		lines = append(lines,
			fmt.Sprint(tables, ": its addition ", reload(t, without, both[0])),
			fmt.Sprint(tables, ": its removal ", reload(t, both[0], without)))
	}
	golden.Set(t, "keys-restart.txt", lines)
}
