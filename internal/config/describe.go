package config

import (
	"reflect"
	"slices"
	"sync"
)

// A Key is what the declaration of a key says of it. The zero Key allows nothing.
type Key struct {
	Table string // empty at the top of the file
	Name  string
	Kind  Kind

	Page        bool // the page may set it
	Bundle      bool // the support bundle may show its value
	Live        bool // a reload changes it, with no restart
	Confirm     bool // a change from the page is undone unless it is confirmed
	KeepOnReset bool // it outlasts a factory reset
}

// A Kind is what a key holds.
type Kind uint8

// The kinds.
const (
	KindSingle      Kind = iota + 1 // one value
	KindList                        // any number of values; one needs no brackets
	KindSecret                      // a secret, which the key with FileSuffix may give instead
	KindSecretFile                  // the name of a file that holds a secret or a private key
	KindFile                        // the name of any other file that Load reads
	KindFolder                      // the name of a folder
	KindSoundDevice                 // a sound card, or a sound file

	kindSection
	kindRepeated
)

// Keys returns every key, in the order of the declarations.
func Keys() []Key { return declared().allKeys() }

// Lookup returns the key of a table, or the zero Key if there is no such key.
func Lookup(table, name string) Key { return declared().lookup(table, name) }

// declared is made when it is first needed, so Load does not pay for it.
var declared = sync.OnceValue(func() *declaration { return describe(readConfig) })

// A declaration is of a key, or of a table and its keys.
type declaration struct {
	Key
	marks mark // as they were given, with those that come from the section

	// field leads from the struct of the table to the field that is read into, as
	// reflect's FieldByIndex takes it. For a key that is read into a variable it is
	// empty, which leads to the whole struct.
	field []int
	keys  []*declaration // of a table
}

// describe finds what a reader declares, by running it on an empty file.
func describe[T any](read func(*table, *T)) *declaration {
	var scratch T
	top := &declaration{Key: Key{Kind: kindSection}}
	t := &table{node: newTable(1), src: &source{}}
	t.describeAs(top, reflect.ValueOf(&scratch))
	read(t, &scratch)
	return top
}

// describeAs makes t record its keys in d, unless that is nil. They are read into
// the struct that target points to.
func (t *table) describeAs(d *declaration, target reflect.Value) {
	t.declaration, t.target = d, target
}

// record adds a key to the declaration of t. It alone decides what the marks allow.
func (t *table) record(field reflect.Value, name string, kind Kind, marks []mark) *declaration {
	d := &declaration{marks: t.declaration.marks & (confirm | keepOnReset)}
	for _, m := range marks {
		d.marks |= m
	}
	d.field, _ = fieldIndex(t.target.Elem(), field)

	holds := field.Type().Elem()
	isSecret := kind == KindSecret || kind == KindSecretFile ||
		holds == reflect.TypeFor[Secret]() || holds == reflect.TypeFor[[]Secret]()
	isPlain := (kind == KindSingle || kind == KindList) && !isSecret
	d.Key = Key{
		Table: t.name, Name: name, Kind: kind,
		Page:        d.has(page) && (isPlain || kind == KindSecret) && !t.repeated,
		Bundle:      d.has(bundle) && !isSecret,
		Live:        d.has(live),
		Confirm:     d.has(confirm),
		KeepOnReset: d.has(keepOnReset) && !isSecret && kind != KindFile,
	}
	t.declaration.keys = append(t.declaration.keys, d)
	return d
}

// fieldIndex finds the field that pointer points to, at any depth within whole.
func fieldIndex(whole, pointer reflect.Value) (index []int, found bool) {
	if whole.Addr().Equal(pointer) {
		return nil, true
	}
	if whole.Kind() == reflect.Struct {
		for i := range whole.NumField() {
			if rest, found := fieldIndex(whole.Field(i), pointer); found {
				return slices.Insert(rest, 0, i), true
			}
		}
	}
	return nil, false
}

func (d *declaration) has(m mark) bool { return d.marks&m != 0 }

func (d *declaration) isTable() bool { return d.Kind == kindSection || d.Kind == kindRepeated }

func (d *declaration) allKeys() (keys []Key) {
	for _, inner := range d.keys {
		if inner.isTable() {
			keys = append(keys, inner.allKeys()...)
		} else {
			keys = append(keys, inner.Key)
		}
	}
	return keys
}

func (d *declaration) lookup(table, name string) Key {
	for _, inner := range d.keys {
		if !inner.isTable() && inner.Table == table && inner.Name == name {
			return inner.Key
		}
		if k := inner.lookup(table, name); k.Kind != 0 {
			return k
		}
	}
	return Key{}
}

// String returns the dotted name, such as "lan.port".
func (k Key) String() string { return dotted(k.Table, k.Name) }

func dotted(table, name string) string {
	if table == "" {
		return name
	}
	return table + "." + name
}
