package bundle

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"mcpttgw/internal/config"
)

// The file is written anew, from what is known to be harmless. So comments go,
// and a key loses its value unless its declaration lets the bundle show it.

const removed = "[removed]"

var uriPassword = regexp.MustCompile(`(:[^:@\s]*):\S*@`)

func (s Sources) writeConfig(_ context.Context, w io.Writer) error {
	data, err := config.ReadFile(s.ConfigPath)
	if err != nil {
		return err
	}
	text, err := config.Decode(data)
	if err != nil {
		return err
	}
	var document map[string]any
	if s.Config != nil && toml.Unmarshal([]byte(text), &document) == nil {
		fmt.Fprintln(w, "# Comments and secrets are removed.")
		return toml.NewEncoder(w).Encode(redact("", "", document))
	}
	_, err = fmt.Fprint(w, "# The file has faults, so any value may be a secret. This is its outline, by line number.\n", outline(text))
	return err
}

// redact returns the value of a key in a table, without what must not be shown.
// It takes TOML of any shape.
func redact(table, key string, value any) any {
	switch v := value.(type) {
	case map[string]any:
		for name := range v {
			v[name] = redact(config.Key{Table: table, Name: key}.String(), name, v[name])
		}
		return v
	case []any:
		for i := range v {
			v[i] = redact(table, key, v[i])
		}
		return v
	case string:
		value = uriPassword.ReplaceAllString(v, "$1:"+removed+"@")
	}
	if !config.Lookup(table, key).Bundle {
		return removed
	}
	return value
}

// outline keeps only the names of tables and keys that the gateway knows.
func outline(text string) string {
	tables, keys := map[string]bool{}, map[string]bool{}
	for _, k := range config.Keys() {
		tables[k.Table], keys[k.Name] = k.Table != "", true
	}
	unknown := func(name string) bool { return !tables[name] && !keys[name] }

	var b strings.Builder
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		name, _, assigns := strings.Cut(line, "=")
		switch name = strings.TrimSpace(name); {
		case line == "":
			continue
		case line[0] == '[' && tables[strings.Trim(line, "[] ")]:
		case assigns && !slices.ContainsFunc(strings.Split(name, "."), unknown):
			line = name + " = " + removed
		default:
			line = removed
		}
		fmt.Fprintf(&b, "%4d  %s\n", i+1, line)
	}
	return b.String()
}
