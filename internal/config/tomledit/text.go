package tomledit

import "strings"

// The edits in this file leave the layout true only for the text before them, so
// several are made from the last to the first.

const blanks = " \t"

func (d *Document) splice(s span, text string) { d.text = d.text[:s.start] + text + d.text[s.end:] }

func (d *Document) insert(at int, text string) { d.splice(span{at, at}, text) }

func (d *Document) lineStart(at int) int { return strings.LastIndexAny(d.text[:at], "\r\n") + 1 }

func (d *Document) lineEnd(at int) int {
	if i := strings.IndexAny(d.text[at:], "\r\n"); i >= 0 {
		return at + i
	}
	return len(d.text)
}

func (d *Document) nextLine(at int) int {
	end := d.lineEnd(at)
	return min(end+len(lineEnding(d.text[end:])), len(d.text))
}

func (d *Document) pastBlanks(at int) int {
	return len(d.text) - len(strings.TrimLeft(d.text[at:], blanks))
}

func (d *Document) beforeBlanks(at int) int { return len(strings.TrimRight(d.text[:at], blanks)) }

func (d *Document) startsLine(at int) bool { return d.beforeBlanks(at) == d.lineStart(at) }

func (d *Document) endsLine(at int) bool { return d.pastBlanks(at) == d.lineEnd(at) }

func (d *Document) indent(at int) string {
	start := d.lineStart(at)
	return d.text[start:d.pastBlanks(start)]
}

// followsGap reports whether the line that starts here is the first, or has an
// empty one above it.
func (d *Document) followsGap(at int) bool {
	above := strings.TrimSuffix(strings.TrimSuffix(d.text[:at], "\n"), "\r")
	return d.startsLine(len(above))
}

// endOfParagraph passes the lines of comment that start here, unless they lead
// straight into something else, which they then belong to.
func (d *Document) endOfParagraph(start int) int {
	at := start
	for strings.HasPrefix(d.text[d.pastBlanks(at):], "#") {
		at = d.nextLine(at)
	}
	if !d.endsLine(at) {
		return start
	}
	return at
}

// insertLine is given the start of a line, or the end of the file.
func (d *Document) insertLine(at int, line string) {
	if at != d.lineStart(at) {
		d.insert(at, d.eol+line) // the file has no final line end, and gets none
	} else {
		d.insert(at, line+d.eol)
	}
}

// insertBlock writes a section, set off by empty lines.
func (d *Document) insertBlock(at int, header string, fields []Field) {
	var lines []string
	if !d.followsGap(at) {
		lines = append(lines, "")
	}
	lines = append(lines, header)
	for _, f := range fields {
		lines = append(lines, d.spellField(f))
	}
	if !d.endsLine(at) {
		lines = append(lines, "")
	}
	d.insertLine(at, strings.Join(lines, d.eol))
}

// closeGap removes one of the two empty lines that were around a section.
func (d *Document) closeGap(at int) {
	switch at = min(at, len(d.text)); {
	case at != d.lineStart(at) || !d.followsGap(at) || !d.endsLine(at):
	case at < len(d.text):
		d.splice(span{at, d.nextLine(at)}, "")
	default:
		d.text = d.text[:d.lineStart(len(strings.TrimSuffix(strings.TrimSuffix(d.text, "\n"), "\r")))]
	}
}

// replace puts text in the place of s, and after it the comments that were within s.
func (d *Document) replace(s span, text string) {
	separator, kept := " ", false
	if text == "" {
		separator = ""
	}
	for _, c := range d.comments {
		if s.start <= c.start && c.end <= s.end {
			text += separator + d.text[c.start:c.end]
			separator, kept = d.eol+d.indent(s.start), true
		}
	}
	if kept {
		if s.end = d.pastBlanks(s.end); !d.endsLine(s.end) {
			text += separator
		}
	}
	d.splice(s, text)
}

// remove takes out s but for its comments, and its line if nothing else is on it.
func (d *Document) remove(s span) {
	d.replace(span{s.start, d.pastBlanks(s.end)}, "")
	switch at := s.start; {
	case !d.endsLine(at):
	case d.startsLine(at):
		d.splice(span{d.lineStart(at), d.nextLine(at)}, "")
	default:
		d.splice(span{d.beforeBlanks(at), at}, "")
	}
}

// removeItem takes an item, and one comma, out of an array or an inline table.
func (d *Document) removeItem(list *entry, i int) {
	item := list.items[i]
	switch {
	case item.comma != 0:
		d.remove(span{item.start, item.comma + 1})
	case i == 0:
		d.remove(item.span)
	default:
		comma := list.items[i-1].comma
		if d.pastBlanks(comma+1) == item.start {
			d.replace(span{comma, item.end}, "")
			return
		}
		d.remove(item.span)
		d.splice(span{comma, comma + 1}, "")
	}
}

// insertItem puts an item before another.
func (d *Document) insertItem(next *entry, text string) {
	if d.startsLine(next.start) {
		d.insert(next.start, text+","+d.eol+d.indent(next.start))
	} else {
		d.insert(next.start, text+", ")
	}
}

// appendItem adds to an array or an inline table, on a line of its own if the
// closing bracket has one.
func (d *Document) appendItem(list *entry, text string) {
	closer := list.value.end - 1
	if len(list.items) == 0 {
		if d.startsLine(closer) {
			d.insertLine(d.lineStart(closer), d.indent(closer)+"  "+text+",")
		} else {
			d.insert(closer, text)
		}
		return
	}
	switch last := list.items[len(list.items)-1]; {
	case !d.startsLine(closer):
		d.insert(last.end, ", "+text)
	case last.comma != 0:
		d.insertLine(d.lineStart(closer), d.indent(last.start)+text+",")
	default:
		d.insertLine(d.lineStart(closer), d.indent(last.start)+text)
		d.insert(last.end, ",")
	}
}
