// Package tomledit changes values in a TOML file and leaves the rest as its author
// wrote it: comments, order, spacing, line ends and encoding. It reaches the keys at
// the top of the file and in the tables directly below.
package tomledit

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// A Document is a file being edited. Each edit is read back by go-toml, and is
// refused unless it changed just what was asked for and kept every comment.
type Document struct {
	coding
	eol    string
	legacy bool // it has bytes that are not UTF-8
	text   string

	// What read found in text.
	layout
	values map[Key]Value
	tables map[string]int
}

// Parse reads a file. Its errors quote nothing of it.
func Parse(data []byte) (*Document, error) {
	c, text, err := decode(data)
	if err != nil {
		return nil, err
	}
	d := &Document{coding: c, eol: lineEnding(text), legacy: !utf8.ValidString(text), text: text}
	if err := d.read(); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *Document) read() error {
	text := legible(d.text)
	var document map[string]any
	if toml.Unmarshal([]byte(text), &document) != nil {
		return errors.New("it is not valid TOML")
	}
	d.layout = scan(text)
	d.values, d.tables = flatten(document)
	return nil
}

// Bytes returns the file, in the encoding that it came in.
func (d *Document) Bytes() []byte { return d.encode(d.text) }

// Get returns the value of k, or nil.
func (d *Document) Get(k Key) Value { return d.values[k] }

// Keys returns every key: table by table, and in each as the file orders them.
func (d *Document) Keys() []Key {
	var keys []Key
	for _, name := range slices.Concat([]string{""}, slices.Sorted(maps.Keys(d.tables))) {
		for i, t := range d.find(name) {
			for _, e := range t.entries {
				if k := (Key{name, i, e.key[len(e.key)-1]}); len(e.key) == t.depth && d.values[k] != nil {
					keys = append(keys, k)
				}
			}
		}
	}
	return keys
}

// Tables returns how many tables have a name.
func (d *Document) Tables(name string) int { return d.tables[name] }

// Set gives k a value, or removes it if v is nil. If no table has k's name, one is
// made at the end of the file.
func (d *Document) Set(k Key, v Value) error {
	if reflect.DeepEqual(d.values[k], v) {
		return nil
	}
	want := maps.Clone(d.values)
	if want[k] = v; v == nil {
		delete(want, k)
	}
	return d.edit(k.String(), want, func() error { return d.set(k, v) })
}

// AddSection makes the table [name], unless the file has it.
func (d *Document) AddSection(name string) error {
	if d.tables[name] > 0 {
		return nil
	}
	return d.edit(name, d.values, func() error {
		d.insertBlock(len(d.text), "["+d.spellKey(name)+"]", nil)
		return nil
	})
}

// AddTable adds a table [[name]] after the last of that name.
func (d *Document) AddTable(name string, fields ...Field) error {
	want := maps.Clone(d.values)
	for _, f := range fields {
		want[Key{name, d.tables[name], f.Name}] = f.Value
	}
	return d.edit(name, want, func() error { return d.addTable(name, fields) })
}

// RemoveTable removes one of the tables that have a name.
func (d *Document) RemoveTable(name string, index int) error {
	want := map[Key]Value{}
	for k, v := range d.values {
		switch {
		case k.Table != name || k.Index < index:
			want[k] = v
		case k.Index > index:
			want[Key{name, k.Index - 1, k.Name}] = v
		}
	}
	return d.edit(name, want, func() error { return d.removeTable(name, index) })
}

// edit keeps what change does to the text only if it then holds the values of want.
func (d *Document) edit(what string, want map[Key]Value, change func() error) error {
	before := *d
	err := change()
	if err == nil {
		err = d.read()
	}
	if err != nil || !reflect.DeepEqual(d.values, want) || !slices.Equal(d.remarks(), before.remarks()) {
		*d = before
		return fmt.Errorf("%s cannot be changed where the file has it without harm to the rest; edit the file by hand", what)
	}
	return nil
}

func (d *Document) remarks() []string {
	remarks := make([]string, len(d.comments))
	for i, c := range d.comments {
		remarks[i] = d.text[c.start:c.end]
	}
	return remarks
}
