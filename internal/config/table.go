package config

import (
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A table is a section being read. It notes which keys were asked for, so the
// code that reads a key is also all that declares it.
type table struct {
	*node
	src      *source
	name     string // empty at the top of the file
	broken   bool   // the file has something else under its name
	known    []string
	missing  []need
	sections []*table
}

// A need is a required key that the file lacks. It is reported last, and only
// if no misspelt key accounts for it.
type need struct {
	key string
	err error
}

// optional returns the value of key, or fallback if it is absent or wrong.
func optional[T any](t *table, key string, fallback T, read form[T]) T {
	n := t.take(key)
	if n == nil {
		return fallback
	}
	value, err := read(n)
	if err != nil {
		t.fail(key, err)
		return fallback
	}
	return value
}

// required returns the value of key. The example is a TOML value.
func required[T any](t *table, key, example string, read form[T]) T {
	t.require(key, example)
	var zero T
	return optional(t, key, zero, read)
}

// list returns the good items under key. One item needs no brackets.
func list[T any](t *table, key string, read form[T]) []T {
	var values []T
	for _, item := range t.take(key).asList() {
		value, err := read(item)
		if err != nil {
			t.src.add(item.line, t.qualify(key), err)
			continue
		}
		values = append(values, value)
	}
	return values
}

// requiredList is list for a key that needs at least one item.
func requiredList[T any](t *table, key, example string, read form[T]) []T {
	t.require(key, example)
	if t.has(key) && len(t.fields[key].asList()) == 0 {
		t.fail(key, remedy("is empty", "write "+key+" = "+example))
	}
	return list(t, key, read)
}

func (n *node) asList() []*node {
	switch {
	case n == nil:
		return nil
	case n.kind == unstable.Array:
		return n.items
	default:
		return []*node{n}
	}
}

// section returns the table [key], which is empty if the file has none.
func (t *table) section(key string) *table {
	n := t.take(key)
	if n != nil && n.kind == unstable.Table {
		return t.adopt(key, n)
	}
	s := t.adopt(key, newTable(t.line))
	if n != nil {
		t.fail(key, remedy("is not a section", "write ["+key+"] on a line of its own, with its keys below"))
		s.broken = true
	}
	return s
}

// repeated returns each table [[key]].
func (t *table) repeated(key string) []*table {
	var tables []*table
	for _, n := range t.take(key).asList() {
		if n.kind != unstable.Table {
			t.src.add(n.line, t.qualify(key), remedy("is not a section", "write [["+key+"]] on a line of its own, with its keys below"))
			continue
		}
		tables = append(tables, t.adopt(key, n))
	}
	return tables
}

func (t *table) adopt(key string, n *node) *table {
	s := &table{node: n, src: t.src, name: t.qualify(key)}
	t.sections = append(t.sections, s)
	return s
}

// opened returns a section that has been read.
func (t *table) opened(key string) *table {
	return t.sections[slices.IndexFunc(t.sections, func(s *table) bool { return s.name == t.qualify(key) })]
}

func (t *table) take(key string) *node {
	t.known = append(t.known, key)
	return t.fields[key]
}

func (t *table) has(keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return t.fields[key] != nil })
}

func (t *table) require(key, example string) {
	if !t.has(key) && !t.broken {
		t.missing = append(t.missing, need{key, remedy("is missing", "add "+key+" = "+example+" "+t.place())})
	}
}

func (t *table) fail(key string, err error) {
	t.src.add(t.lineOf(key), t.qualify(key), err)
}

func (t *table) warn(key, text string) {
	t.src.warnings = append(t.src.warnings, Finding{t.lineOf(key), t.qualify(key), text})
}

// lineOf returns the line of key or, in its absence, of the section.
func (t *table) lineOf(key string) int {
	if n := t.fields[key]; n != nil {
		return n.line
	}
	return t.line
}

func (t *table) qualify(key string) string {
	if t.name == "" {
		return key
	}
	return t.name + "." + key
}

// place says where the table's keys are written.
func (t *table) place() string {
	switch t.name {
	case "":
		return "above the first section"
	case "client":
		return "under [[client]]"
	default:
		return "under [" + t.name + "]"
	}
}
