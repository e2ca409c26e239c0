package bundle

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mcpttgw/internal/config"
	"mcpttgw/internal/testbed/golden"
)

func TestReleasedKeysAreShownOrRemoved(t *testing.T) {
	write := func(path string, cfg *config.Config) []byte {
		var s Sources
		var out bytes.Buffer
		s.ConfigPath, s.Config = path, cfg
		golden.Must(t, s.writeConfig(t.Context(), &out))
		return out.Bytes()
	}
	faulty := filepath.Join(t.TempDir(), "faulty.toml")
	var lines []string
	for _, name := range golden.Configs {
		path := golden.Path(t, name)
		cfg, err := config.Load(path)
		golden.Must(t, err)
		shown := golden.Keys(t, write(path, cfg))
		for key, value := range golden.Keys(t, golden.Read(t, path)) {
			switch {
			case reflect.DeepEqual(shown[key], value):
				lines = append(lines, key+": the value is shown")
			case strings.Contains(fmt.Sprint(shown[key]), "[removed]"):
				lines = append(lines, key+": the value is removed")
			}
		}

		// Of a file with faults, the bundle has only the names that are known.
		for key := range shown {
			heading, inner := "", key
			if table, rest, found := strings.Cut(key, "."); found {
				heading, inner = "["+table+"]", rest
			}
			golden.Must(t, os.WriteFile(faulty, []byte(heading+"\n"+inner+" = 'a secret'\n"), 0o600))
			if outline := string(write(faulty, nil)); strings.Contains(outline, heading+"\n") && strings.Contains(outline, inner+" = [removed]") {
				lines = append(lines, key+": a faulty file's outline has only the name")
			}
		}
	}
	golden.Set(t, "keys-bundle.txt", lines)
}
