// Package mimebody opens a SIP body into its parts (RFC 2046, RFC 5621), and
// puts it together again with only the edited parts changed. mime/multipart
// cannot do that: it drops the preamble, and reorders and respells headers.
package mimebody

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
)

// A Part is a body, or one part of a multipart body.
type Part struct {
	Type    string // in lower case, without parameters
	Charset string
	Content string // the caller may change that of a part that Find returns

	head     string // a child's headers and the empty line after them
	size     int    // of Content as it came
	children []*Part
	gaps     []string // the text before each child, and after the last
}

// Parse opens a body that has at most limit parts, nested ones included.
func Parse(contentType, body string, limit int) (*Part, error) {
	p := parser{left: limit}
	root, err := p.parse(contentType, body)
	if errors.Is(err, ErrTooManyParts) {
		return nil, fmt.Errorf("%w: over %d (limits.body_parts)", err, limit)
	}
	return root, err
}

// ErrTooManyParts is the error of a body that is past the limit.
var ErrTooManyParts = errors.New("the body has too many parts")

type parser struct{ left int }

func (p *parser) parse(contentType, content string) (*Part, error) {
	mediaType, params := sipmsg.CutParams(contentType)
	part := &Part{Type: strings.ToLower(strings.Join(strings.Fields(mediaType), "")), Content: content, size: len(content)}
	part.Charset, _ = params.Get("charset")
	if !strings.HasPrefix(part.Type, "multipart/") || content == "" {
		return part, nil
	}
	boundary, _ := params.Get("boundary")
	if boundary == "" {
		return nil, errors.New("the multipart body has no boundary parameter")
	}
	_, end, last := findDelimiter(content, 0, boundary)
	if end < 0 {
		return nil, errors.New("the multipart body does not hold its boundary")
	}
	gapStart := 0
	for !last && end < len(content) {
		if p.left--; p.left < 0 {
			return nil, ErrTooManyParts
		}
		childStart := end
		var childEnd int
		if childEnd, end, last = findDelimiter(content, childStart, boundary); end < 0 {
			childEnd, last = len(content), true // the closing delimiter is missing
		}
		head, rest := cutHead(content[childStart:childEnd])
		child, err := p.parse(contentTypeOf(head), rest)
		if err != nil {
			return nil, err
		}
		child.head = head
		part.children = append(part.children, child)
		part.gaps = append(part.gaps, content[gapStart:childStart])
		gapStart = childEnd
	}
	part.gaps = append(part.gaps, content[gapStart:])
	return part, nil
}

// findDelimiter finds the next line that is the boundary, with the line breaks
// on both sides of it. With none, end is negative.
func findDelimiter(s string, from int, boundary string) (start, end int, last bool) {
	marker := "--" + boundary
	for at := from; ; {
		i := strings.Index(s[at:], marker)
		if i < 0 {
			return 0, -1, false
		}
		start, at = at+i, at+i+len(marker)
		if start > from && s[start-1] != '\n' {
			continue
		}
		line, _, _ := strings.Cut(s[at:], "\n")
		if tail := strings.TrimRight(line, " \t\r"); tail == "" || tail == "--" {
			before := strings.TrimSuffix(strings.TrimSuffix(s[from:start], "\n"), "\r")
			return from + len(before), min(at+len(line)+1, len(s)), tail == "--"
		}
	}
}

// cutHead separates a part after its first empty line.
func cutHead(s string) (head, content string) {
	at := 0
	for line := range strings.Lines(s) {
		if at += len(line); line == "\r\n" || line == "\n" {
			break
		}
	}
	return s[:at], s[at:]
}

var unfolder = strings.NewReplacer("\r\n ", " ", "\r\n\t", " ", "\n ", " ", "\n\t", " ")

func contentTypeOf(head string) string {
	for line := range strings.Lines(unfolder.Replace(head)) {
		name, value, _ := strings.Cut(line, ":")
		if name = strings.TrimSpace(name); strings.EqualFold(name, "Content-Type") || strings.EqualFold(name, "c") {
			return strings.TrimSpace(value)
		}
	}
	return "text/plain"
}

// Find returns the parts of a type, in order, at any depth.
func (p *Part) Find(mediaType string) []*Part {
	var found []*Part
	if p.Type == mediaType && p.size > 0 {
		found = append(found, p)
	}
	for _, child := range p.children {
		found = append(found, child.Find(mediaType)...)
	}
	return found
}

// Leaves returns the parts that are not multipart, in order, at any depth.
func (p *Part) Leaves() []*Part {
	if p.gaps == nil {
		return []*Part{p}
	}
	var leaves []*Part
	for _, child := range p.children {
		leaves = append(leaves, child.Leaves()...)
	}
	return leaves
}

var contentLength = regexp.MustCompile(`(?im)^((?:content-length|l)[ \t]*:[ \t]*)[0-9]+`)

// String returns the body with its edits. A part that has a Content-Length of
// its own, and has changed in size, gets the new one.
func (p *Part) String() string {
	if p.gaps == nil {
		return p.Content
	}
	var b strings.Builder
	b.Grow(p.size + 64)
	for i, child := range p.children {
		head, content := child.head, child.String()
		if len(content) != child.size {
			head = contentLength.ReplaceAllString(head, "${1}"+strconv.Itoa(len(content)))
		}
		b.WriteString(p.gaps[i])
		b.WriteString(head)
		b.WriteString(content)
	}
	b.WriteString(p.gaps[len(p.children)])
	return b.String()
}

// Attach makes parts the body of m: one as it is, several as multipart/mixed.
func Attach(m *sipmsg.Message, parts ...Part) {
	if len(parts) == 1 {
		m.Set("Content-Type", parts[0].Type)
		m.Body = parts[0].Content
		return
	}
	boundary := sipmsg.NewToken()
	var b strings.Builder
	for _, p := range parts {
		b.WriteString("--" + boundary + "\r\nContent-Type: " + p.Type + "\r\n\r\n" + p.Content + "\r\n")
	}
	m.Set("Content-Type", "multipart/mixed;boundary="+boundary)
	m.Body = b.String() + "--" + boundary + "--\r\n"
}
