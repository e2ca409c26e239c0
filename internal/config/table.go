package config

import (
	"reflect"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A table is a section being read. It notes which keys were asked for, so the
// line that reads a key is also its declaration.
type table struct {
	*node
	src      *source
	name     string // empty at the top of the file
	broken   bool   // the file has something else under its name
	repeated bool   // it is one of several [[name]]
	known    []string
	missing  []missingKey
	sections []*table

	declaration *declaration  // nil unless the keys are being described
	target      reflect.Value // points to the struct that the keys are read into
}

// A missingKey is a required key that the file lacks. It is reported last, and only
// if no misspelt key accounts for it.
type missingKey struct {
	key string
	err error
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

func (t *table) adopt(key string, n *node) *table {
	s := &table{node: n, src: t.src, name: t.qualify(key)}
	t.sections = append(t.sections, s)
	return s
}

// opened returns a section that has been read.
func (t *table) opened(key string) *table {
	return t.sections[slices.IndexFunc(t.sections, func(s *table) bool { return s.name == t.qualify(key) })]
}

func (t *table) has(keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return t.fields[key] != nil })
}

func (t *table) require(key, example string) {
	if !t.has(key) && !t.broken {
		t.missing = append(t.missing, missingKey{key, remedy("is missing", "add "+key+" = "+example+" "+t.where())})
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

func (t *table) qualify(key string) string { return dotted(t.name, key) }

// where says where the table's keys are written.
func (t *table) where() string {
	switch {
	case t.name == "":
		return "above the first section"
	case t.repeated:
		return "under [[" + t.name + "]]"
	default:
		return "under [" + t.name + "]"
	}
}
