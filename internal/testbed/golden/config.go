package golden

import (
	"testing"

	"github.com/pelletier/go-toml/v2"
)

// Configs are the samples that between them set every configuration key.
var Configs = [2]string{"config/inline.toml", "config/files.toml"}

// Keys returns the values of a configuration by their dotted names. Of a repeated
// table, such as [[client]], it returns the first.
func Keys(t testing.TB, text []byte) map[string]any {
	t.Helper()
	var top map[string]any
	Must(t, toml.Unmarshal(text, &top))
	keys := map[string]any{}
	for name, value := range top {
		if repeated, ok := value.([]any); ok && len(repeated) > 0 {
			value = repeated[0]
		}
		table, isTable := value.(map[string]any)
		if !isTable {
			keys[name] = top[name]
		}
		for key, value := range table {
			keys[name+"."+key] = value
		}
	}
	return keys
}
