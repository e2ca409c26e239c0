package mcpttinfo

import (
	"slices"
	"strings"
)

// Marked returns a document that has an access token with exactly one
// <gw-mcptt-usage>, true and at its place in the sequence (7.2.1, 7.2.2). Every
// other byte is as it was.
func (d *Document) Marked() string {
	src := d.source
	from, to := d.flagExtent()

	var b strings.Builder
	done := 0
	splice := func(start, end int, with string) {
		b.WriteString(src.raw[done:src.offset(start)])
		b.WriteString(with)
		done = src.offset(end)
	}
	inserted := false
	insert := func() {
		inserted = true
		if !d.isTrueFlag(from, to) {
			prefix := d.rawPrefix()
			splice(from, to, src.encode("<")+prefix+src.encode(GatewayUsage+">true</")+prefix+src.encode(GatewayUsage+">"))
		}
	}
	for _, e := range d.elements {
		if !inserted && e.start >= from {
			insert()
		}
		if e.name == GatewayUsage && (e.start != from || e.end != to) {
			splice(e.start, e.end, d.inPlaceOf(e))
		}
	}
	if !inserted {
		insert()
	}
	return b.String() + src.raw[done:]
}

// flagExtent returns the extent of a flag that stands where it should, or else
// the empty extent where one belongs: after all that the sequence puts first.
func (d *Document) flagExtent() (from, to int) {
	from, next := d.paramsContent, 0
	for i, e := range d.elements {
		if !e.extension && e.name != GatewayUsage && slices.Contains(sequence, e.name) {
			from, next = e.end, i+1
		}
	}
	if next < len(d.elements) {
		if e := d.elements[next]; e.name == GatewayUsage && !e.extension {
			return e.start, e.end
		}
	}
	return from, from
}

// rawPrefix returns the prefix of <mcptt-Params> in the document's encoding.
func (d *Document) rawPrefix() string {
	return d.source.raw[d.source.offset(d.prefix.start):d.source.offset(d.prefix.end)]
}

// isTrueFlag reports whether a piece of the document is the flag as it would be
// written, but for white space in its tags.
func (d *Document) isTrueFlag(from, to int) bool {
	src := d.source
	opening := src.encode("<") + d.rawPrefix() + src.encode(GatewayUsage)
	if !strings.HasPrefix(src.raw[src.offset(from):src.offset(to)], opening) {
		return false
	}
	closing, ok := strings.CutPrefix(strings.TrimLeft(src.scan[from+len(opening)/src.width:to], space), ">true</")
	return ok && !strings.Contains(closing, "<")
}

const space = " \t\r\n"

// spacer takes the place of a flag that stands in stray text, whose two halves
// could spell "]]>" or a multipart boundary.
const spacer = "<!---->"

func (d *Document) inPlaceOf(flag element) string {
	scan := d.source.scan
	before, after := strings.TrimRight(scan[:flag.start], space), strings.TrimLeft(scan[flag.end:], space)
	if strings.HasSuffix(before, ">") && strings.HasPrefix(after, "<") {
		return ""
	}
	return d.source.encode(spacer)
}
