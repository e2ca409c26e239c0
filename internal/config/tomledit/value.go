package tomledit

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Value is a string, a bool, an int64 or a []string. Those that are read may
// also be whatever else go-toml decodes.
type Value = any

// A Key names a value.
type Key struct {
	Table string // empty at the top of the file
	Index int    // among tables of that name
	Name  string
}

// String returns the key in its dotted form, without the index.
func (k Key) String() string {
	if k.Table == "" {
		return k.Name
	}
	return k.Table + "." + k.Name
}

// A Field is a value of a new table.
type Field struct {
	Name  string
	Value Value
}

// flatten returns a decoded document's values, and how many tables have each name.
func flatten(document map[string]any) (values map[Key]Value, tables map[string]int) {
	values, tables = map[Key]Value{}, map[string]int{}
	for name, v := range document {
		list, ok := all[map[string]any](v)
		if one, single := v.(map[string]any); single {
			list = append(list, one)
		} else if !ok {
			values[Key{Name: name}] = plain(v)
		}
		tables[name] = len(list)
		for i, table := range list {
			for field, v := range table {
				values[Key{name, i, field}] = plain(v)
			}
		}
	}
	return values, tables
}

func plain(v any) Value {
	if list, ok := all[string](v); ok {
		return list
	}
	return v
}

// all returns the items of v, if it is an array of T alone.
func all[T any](v any) ([]T, bool) {
	items, ok := v.([]any)
	list := make([]T, len(items))
	for i, item := range items {
		if list[i], ok = item.(T); !ok {
			return nil, false
		}
	}
	return list, ok
}

// spell writes a value as TOML, on one line. It is empty for what is no Value.
func (d *Document) spell(v Value) string {
	switch v := v.(type) {
	case string:
		return d.quote(v)
	case bool:
		return strconv.FormatBool(v)
	case int64:
		return strconv.FormatInt(v, 10)
	case []string:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = d.quote(item)
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	return ""
}

// quote escapes what cannot be seen. In a file of a legacy code page it escapes
// all but ASCII, since the user's editor would misread UTF-8.
func (d *Document) quote(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case unicode.IsPrint(r) && (r < utf8.RuneSelf || !d.legacy):
			b.WriteRune(r)
		case r <= 0xffff:
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			fmt.Fprintf(&b, `\U%08X`, r)
		}
	}
	return `"` + b.String() + `"`
}

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func (d *Document) spellKey(name string) string {
	if bareKey.MatchString(name) {
		return name
	}
	return d.quote(name)
}

func (d *Document) spellField(f Field) string { return d.spellKey(f.Name) + " = " + d.spell(f.Value) }
