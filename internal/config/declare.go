package config

import (
	"reflect"

	"github.com/pelletier/go-toml/v2/unstable"
)

// The functions of this file declare a key, and read it into its field. Each
// takes the table, the field, the key's name and, last, the key's marks.
//
// A reader such as readLAN must declare all of its keys whatever the file says,
// because Keys finds them by running the readers on an empty file. A table takes
// the keys of another by calling that one's reader.

// A mark opens a key to something. A key with no mark is closed: the page cannot
// set it, the support bundle masks it, and a change of it needs a restart.
type mark uint8

const (
	// page lets the page set the key. It does nothing for a key that names a file,
	// a folder or a sound device, or that is in a repeated table.
	page mark = 1 << iota
	// bundle lets the support bundle show the value. It does nothing for a secret.
	bundle
	// live says that the running daemon follows a change of the key. It has to be
	// said, because a part that reads a setting only at its start would otherwise
	// go on with the old value after a reload that reported success.
	live
	// confirm says that a change could put the page out of the installer's reach,
	// so it is undone unless it is confirmed. On a section, it marks every key.
	confirm
	// keepOnReset lets the value outlast a factory reset. On a section, it marks
	// every key. It does nothing for a secret, or for a key that names a file.
	keepOnReset
	// nameWhole is for a section. The need for a restart is reported under the
	// section's name, and not key by key.
	nameWhole
)

// optional declares a key with one value, which is fallback if the key is absent or wrong.
func optional[T any](t *table, field *T, key string, fallback T, read form[T], marks ...mark) {
	declare(t, field, key, KindSingle, marks)
	*field = valueOr(t, key, fallback, read)
}

// required declares a key that the file must have. The example is a TOML value.
func required[T any](t *table, field *T, key, example string, read form[T], marks ...mark) {
	t.require(key, example)
	var zero T
	optional(t, field, key, zero, read, marks...)
}

// list declares a key with any number of items, and keeps the good ones. One item
// needs no brackets.
func list[T any](t *table, field *[]T, key string, read form[T], marks ...mark) {
	declare(t, field, key, KindList, marks)
	for _, item := range t.fields[key].asList() {
		value, err := read(item)
		if err != nil {
			t.src.add(item.line, t.qualify(key), err)
			continue
		}
		*field = append(*field, value)
	}
}

// requiredList is list for a key that needs at least one item.
func requiredList[T any](t *table, field *[]T, key, example string, read form[T], marks ...mark) {
	t.require(key, example)
	if t.has(key) && len(t.fields[key].asList()) == 0 {
		t.fail(key, remedy("is empty", "write "+key+" = "+example))
	}
	list(t, field, key, read, marks...)
}

// file declares a key that names a file, which open reads and a backup includes.
func file[T any](t *table, field *T, key string, open func(name string) (T, error), marks ...mark) {
	declare(t, field, key, KindFile, marks)
	var none T
	*field = valueOr(t, key, none, text(open))
}

// folder declares a key that names a folder of this machine.
func folder(t *table, field *string, key, fallback string, marks ...mark) {
	declare(t, field, key, KindFolder, marks)
	*field = valueOr(t, key, fallback, text(t.src.path))
}

// soundDevice declares a key that names a microphone or a speaker.
func soundDevice(t *table, field *string, key string, marks ...mark) {
	declare(t, field, key, KindSoundDevice, marks)
	*field = valueOr(t, key, "", text(t.src.device))
}

// section declares the table [key]. If the file has none, read is given an empty one.
func section[T any](t *table, field *T, key string, read func(*table, *T), marks ...mark) {
	d := declare(t, field, key, kindSection, marks)
	n := t.fields[key]
	broken := n != nil && n.kind != unstable.Table
	if broken {
		t.fail(key, remedy("is not a section", "write ["+key+"] on a line of its own, with its keys below"))
	}
	if n == nil || broken {
		n = newTable(t.line)
	}
	s := t.adopt(key, n)
	s.broken = broken
	s.describeAs(d, reflect.ValueOf(field))
	read(s, field)
}

// repeated declares the tables [[key]], and returns one for each item of field.
func repeated[T any](t *table, field *[]T, key string, read func(*table, *T), marks ...mark) (tables []*table) {
	d := declare(t, field, key, kindRepeated, marks)
	nodes := t.fields[key].asList()
	if d != nil {
		nodes = []*node{newTable(t.line)} // the empty file has none that would declare the keys
	}
	for _, n := range nodes {
		if n.kind != unstable.Table {
			t.src.add(n.line, t.qualify(key), remedy("is not a section", "write [["+key+"]] on a line of its own, with its keys below"))
			continue
		}
		var item T
		s := t.adopt(key, n)
		s.repeated = true
		s.describeAs(d, reflect.ValueOf(&item))
		read(s, &item)
		*field, tables = append(*field, item), append(tables, s)
	}
	return tables
}

// declare makes key known to t. While the keys are being described, it also
// records the declaration and returns it.
func declare[T any](t *table, field *T, key string, kind Kind, marks []mark) *declaration {
	t.known = append(t.known, key)
	if t.declaration == nil {
		return nil
	}
	return t.record(reflect.ValueOf(field), key, kind, marks)
}

// valueOr returns the value of key, or fallback if it is absent or wrong.
func valueOr[T any](t *table, key string, fallback T, read form[T]) T {
	n := t.fields[key]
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
