package tomledit

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

var errNoTable = errors.New("no such table")

// A table is one of TOML's ways to write one: a section, an inline table, or
// dotted keys at the top of the file, which have neither.
type table struct {
	entries []*entry
	depth   int // of its entries' keys

	section *section
	inline  *entry
	array   *entry // that inline is an item of, if any
}

// find returns the tables that have a name. The top of the file has the empty one.
func (d *Document) find(name string) (tables []table) {
	top := d.sections[0]
	if name == "" {
		return []table{{entries: top.entries, depth: 1, section: top}}
	}
	for _, s := range d.sections[1:] {
		if slices.Equal(s.key, []string{name}) {
			tables = append(tables, table{entries: s.entries, depth: 1, section: s})
		}
	}
	dotted := table{depth: 2}
	for _, e := range top.entries {
		switch {
		case e.key[0] != name:
		case len(e.key) > 1:
			dotted.entries = append(dotted.entries, e)
		case d.opens(e, '{'):
			tables = append(tables, table{entries: e.items, depth: 1, inline: e})
		case d.tables[name] > 0:
			for _, item := range e.items {
				tables = append(tables, table{entries: item.items, depth: 1, inline: item, array: e})
			}
		}
	}
	if dotted.entries != nil {
		tables = append(tables, dotted)
	}
	return tables
}

func (t table) index(name string) int {
	return slices.IndexFunc(t.entries, func(e *entry) bool { return len(e.key) == t.depth && e.key[t.depth-1] == name })
}

func (d *Document) opens(e *entry, bracket byte) bool { return d.text[e.value.start] == bracket }

func (d *Document) set(k Key, v Value) error {
	tables := d.find(k.Table)
	if len(tables) == 0 && k.Index == 0 {
		d.insertBlock(len(d.text), "["+d.spellKey(k.Table)+"]", []Field{{k.Name, v}})
		return nil
	}
	if k.Index < 0 || k.Index >= len(tables) {
		return errNoTable
	}
	t := tables[k.Index]
	old, wasList := d.values[k].([]string)
	list, isList := v.([]string)
	switch i := t.index(k.Name); {
	case i < 0:
		d.add(t, k, v)
	case v == nil && t.inline != nil:
		d.removeItem(t.inline, i)
	case v == nil:
		d.remove(t.entries[i].span)
	case wasList && isList:
		return d.setItems(k, old, list)
	default:
		d.replace(t.entries[i].value, d.spell(v))
	}
	return nil
}

func (d *Document) add(t table, k Key, v Value) {
	field := d.spellField(Field{k.Name, v})
	switch {
	case t.inline != nil:
		d.appendItem(t.inline, field)
	case t.section == nil:
		last := t.entries[len(t.entries)-1]
		d.insertLine(d.nextLine(last.end), d.indent(last.start)+d.spellKey(k.Table)+"."+field)
	default:
		at, indent := d.offsetFor(t.section, k.Name)
		d.insertLine(at, indent+field)
	}
}

// example matches a key or a header that has been commented out.
var example = regexp.MustCompile(`^#[ \t]*(?:([\w-]+)[ \t]*=|\[+[\w-]+\]+[ \t]*$)`)

// offsetFor returns where a new key goes: below a comment that shows it, or else
// below the section's last.
func (d *Document) offsetFor(s *section, name string) (at int, indent string) {
	for _, c := range d.comments {
		if c.start < s.header.end || c.start >= s.end || !d.startsLine(c.start) ||
			slices.ContainsFunc(s.entries, func(e *entry) bool { return e.start < c.start && c.start < e.end }) {
			continue
		}
		if m := example.FindStringSubmatch(d.text[c.start:c.end]); m != nil && m[1] == name {
			return d.nextLine(c.end), d.indent(c.start)
		} else if m != nil && m[1] == "" {
			break // the comments below are of another section
		}
	}
	switch {
	case len(s.entries) > 0:
		last := s.entries[len(s.entries)-1]
		return d.nextLine(last.end), d.indent(last.start)
	case s.key != nil:
		return d.nextLine(s.header.end), d.indent(s.header.start)
	default:
		return d.endOfParagraph(0), ""
	}
}

// setItems leaves the items that stay where they are, each with its comment.
func (d *Document) setItems(k Key, old, list []string) error {
	array := func() *entry {
		t := d.find(k.Table)[k.Index]
		return t.entries[t.index(k.Name)]
	}
	// The first i items are right. Those after them are in old, and are still to be judged.
	for i := 0; i < len(list) || len(old) > 0; {
		switch {
		case len(old) == 0:
			d.appendItem(array(), d.quote(list[i]))
			i++
		case i < len(list) && old[0] == list[i]:
			old, i = old[1:], i+1
			continue
		case i == len(list) || slices.Contains(old, list[i]):
			d.removeItem(array(), i)
			old = old[1:]
		case slices.Contains(list[i:], old[0]):
			d.insertItem(array().items[i], d.quote(list[i]))
			i++
		default:
			d.replace(array().items[i].span, d.quote(list[i]))
			old, i = old[1:], i+1
		}
		if err := d.read(); err != nil {
			return err
		}
	}
	return nil
}

func (d *Document) addTable(name string, fields []Field) error {
	if err := d.makeRepeatable(name); err != nil {
		return err
	}
	top := d.find("")[0]
	if i := top.index(name); i >= 0 {
		spelt := make([]string, len(fields))
		for i, f := range fields {
			spelt[i] = d.spellField(f)
		}
		d.appendItem(top.entries[i], "{ "+strings.Join(spelt, ", ")+" }")
		return nil
	}
	at := len(d.text)
	if tables := d.find(name); len(tables) > 0 {
		last := tables[len(tables)-1].section
		at = last.header.end
		if n := len(last.entries); n > 0 {
			at = last.entries[n-1].end
		}
		at = d.endOfParagraph(d.nextLine(at))
	}
	d.insertBlock(at, "[["+d.spellKey(name)+"]]", fields)
	return nil
}

// makeRepeatable turns a table that stands alone into the first of an array.
func (d *Document) makeRepeatable(name string) error {
	tables := d.find(name)
	if len(tables) != 1 {
		return nil
	}
	bracket := func(s span) { d.splice(s, "["+d.text[s.start:s.end]+"]") }
	switch t := tables[0]; {
	case t.array != nil, t.section != nil && t.section.repeated:
		return nil
	case t.section != nil:
		bracket(t.section.header)
	case t.inline != nil:
		bracket(t.inline.value)
	default:
		var fields []Field
		for _, e := range t.entries {
			fields = append(fields, Field{e.key[1], d.values[Key{name, 0, e.key[1]}]})
		}
		d.removeEntries(t.entries)
		d.insertBlock(len(d.text), "[["+d.spellKey(name)+"]]", fields)
	}
	return d.read()
}

func (d *Document) removeTable(name string, index int) error {
	tables := d.find(name)
	if index < 0 || index >= len(tables) {
		return errNoTable
	}
	switch t := tables[index]; {
	case t.array != nil:
		d.removeItem(t.array, index)
	case t.inline != nil:
		d.remove(t.inline.span)
	case t.section != nil:
		at := d.lineStart(t.section.header.start)
		d.removeEntries(t.entries)
		d.remove(t.section.header)
		d.closeGap(at)
	default:
		d.removeEntries(t.entries)
	}
	return nil
}

func (d *Document) removeEntries(entries []*entry) {
	for _, e := range slices.Backward(entries) {
		d.remove(e.span)
	}
}
