package config

import (
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A node is a TOML value and the line that it is on, which go-toml's decoder
// does not keep. However they are written, tables are of kind Table and lists
// of kind Array.
type node struct {
	kind   unstable.Kind
	line   int
	text   string           // of a scalar
	items  []*node          // of an Array
	fields map[string]*node // of a Table
}

func newTable(line int) *node {
	return &node{kind: unstable.Table, line: line, fields: map[string]*node{}}
}

// A treeBuilder holds the offset of each line's end.
type treeBuilder []int

// buildTree reads a document that go-toml has found valid.
func buildTree(data []byte) *node {
	var b treeBuilder
	for offset, c := range data {
		if c == '\n' {
			b = append(b, offset)
		}
	}
	root := newTable(1)
	current := root

	var p unstable.Parser
	for p.Reset(data); p.NextExpression(); {
		e := p.Expression()
		if e.Kind == unstable.KeyValue {
			b.assign(current, e)
			continue
		}
		parent, name, line := b.descend(root, e)
		if e.Kind == unstable.ArrayTable {
			if parent.fields[name] == nil {
				parent.fields[name] = &node{kind: unstable.Array, line: line}
			}
			list := parent.fields[name]
			list.items = append(list.items, newTable(line))
		}
		current = parent.enter(name, line)
	}
	return root
}

// enter returns the table that a name stands for in a header or dotted key.
func (n *node) enter(name string, line int) *node {
	if n.fields[name] == nil {
		n.fields[name] = newTable(line)
	}
	child := n.fields[name]
	if child.kind == unstable.Array {
		return child.items[len(child.items)-1]
	}
	return child
}

// descend follows all but the last part of e's key.
func (b treeBuilder) descend(from *node, e *unstable.Node) (parent *node, name string, line int) {
	parent = from
	for parts := e.Key(); parts.Next(); {
		name, line = string(parts.Node().Data), b.line(parts.Node())
		if !parts.IsLast() {
			parent = parent.enter(name, line)
		}
	}
	return parent, name, line
}

func (b treeBuilder) assign(to *node, e *unstable.Node) {
	parent, name, line := b.descend(to, e)
	parent.fields[name] = b.value(e.Value(), line)
}

func (b treeBuilder) value(v *unstable.Node, line int) *node {
	if v.Kind == unstable.InlineTable {
		n := newTable(line)
		for fields := v.Children(); fields.Next(); {
			b.assign(n, fields.Node())
		}
		return n
	}
	n := &node{kind: v.Kind, line: line, text: string(v.Data)}
	for items := v.Children(); items.Next(); {
		// go-toml gives a list within a list no position.
		n.items = append(n.items, b.value(items.Node(), max(line, b.line(items.Node()))))
	}
	return n
}

func (b treeBuilder) line(n *unstable.Node) int {
	before, _ := slices.BinarySearch(b, int(n.Raw.Offset))
	return before + 1
}
