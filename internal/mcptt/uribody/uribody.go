// Package uribody reads and edits the body that a SIP URI carries in its "body"
// header (RFC 3261 19.1.1). That is how a REFER asks for a call in a
// pre-established session (TS 24.379 10.1.2.2.2.1). What is not edited keeps its
// bytes, escapes included.
package uribody

import (
	"fmt"
	"strconv"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
)

// ListType is the media type of a resource list (RFC 4826).
const ListType = "application/resource-lists+xml"

// A URI is a URI with its headers taken apart.
type URI struct {
	Target string   // all before the headers
	fields []string // each "name=value", still escaped
}

// Parse takes a URI apart.
func Parse(uri string) URI {
	target, headers, found := strings.Cut(uri, "?")
	if !found {
		return URI{Target: uri}
	}
	return URI{Target: target, fields: strings.Split(headers, "&")}
}

func (u URI) String() string {
	if u.fields == nil {
		return u.Target
	}
	return u.Target + "?" + strings.Join(u.fields, "&")
}

// Add appends a header.
func (u *URI) Add(name, value string) {
	u.fields = append(u.fields, percent.encode(name)+"="+percent.encode(value))
}

// Values returns the value of each header of a name.
func (u URI) Values(name string) (values []string) {
	u.edit(name, func(value string) string {
		values = append(values, value)
		return value
	})
	return values
}

func (u URI) edit(name string, change func(string) string) {
	for i, field := range u.fields {
		if key, value, found := strings.Cut(field, "="); found && strings.EqualFold(percent.decode(key), name) {
			u.fields[i] = key + "=" + percent.edit(value, change)
		}
	}
}

// EditBody lets change edit the body, if there is one, of at most limit parts. The
// same limit holds for the number of bodies.
func (u URI) EditBody(limit int, change func(*mimebody.Part) error) (err error) {
	if u.fields == nil {
		return nil
	}
	stated := append(u.Values("Content-Type"), u.Values("c")...)
	bodies, length := 0, -1
	u.edit("body", func(text string) string {
		var body *mimebody.Part
		if bodies++; bodies > limit && err == nil {
			err = fmt.Errorf("%w: over %d (limits.body_parts)", mimebody.ErrTooManyParts, limit)
		}
		if err == nil {
			body, err = mimebody.Parse(contentType(stated, text), text, limit)
		}
		if err == nil {
			err = change(body)
		}
		if err != nil {
			return text
		}
		edited := body.String()
		if len(edited) != len(text) {
			length = len(edited)
		}
		return edited
	})
	if length >= 0 {
		u.edit("Content-Length", func(string) string { return strconv.Itoa(length) })
	}
	return err
}

// contentType goes by the look of a body whose URI does not give its type, since
// TS 24.379 does not say that it must.
func contentType(stated []string, body string) string {
	switch start := strings.TrimSpace(body); {
	case stated != nil:
		return stated[0]
	case strings.HasPrefix(start, "v="):
		return sdpedit.ContentType
	case strings.HasPrefix(start, "<"):
		return mcpttinfo.ContentType
	}
	for line := range strings.Lines(body) {
		boundary, ok := strings.CutPrefix(strings.TrimRight(line, " \t\r\n"), "--")
		if ok && boundary != "" && boundary[0] > ' ' {
			return `multipart/mixed;boundary="` + boundary + `"`
		}
	}
	return "text/plain"
}

const space = " \t\r\n"

// EditList returns a resource list after change has seen the URI of each entry.
func EditList(list string, change func(URI)) string {
	var b strings.Builder
	done := 0
	for at := 0; ; {
		i := strings.Index(list[at:], "uri")
		if i < 0 {
			return b.String() + list[done:]
		}
		name := at + i
		at = name + len("uri")
		rest, assigned := strings.CutPrefix(strings.TrimLeft(list[at:], space), "=")
		rest = strings.TrimLeft(rest, space)
		if name == 0 || !strings.Contains(space, list[name-1:name]) || !assigned || rest == "" || rest[0] != '"' && rest[0] != '\'' {
			continue
		}
		if value, _, closed := strings.Cut(rest[1:], rest[:1]); closed {
			start := len(list) - len(rest) + 1
			b.WriteString(list[done:start])
			b.WriteString(entities.edit(value, editing(change)))
			done, at = start+len(value), start+len(value)
		}
	}
}

// EditAddress does as EditList for the value of a header such as Refer-To.
func EditAddress(value string, change func(URI)) string {
	var b strings.Builder
	bracketed := false
	for piece := range strings.SplitAfterSeq(value, ">") {
		if start := strings.LastIndexByte(piece, '<') + 1; start > 0 && strings.HasSuffix(piece, ">") {
			piece, bracketed = piece[:start]+editing(change)(piece[start:len(piece)-1])+">", true
		}
		b.WriteString(piece)
	}
	if !bracketed {
		return editing(change)(value)
	}
	return b.String()
}

func editing(change func(URI)) func(string) string {
	return func(text string) string {
		u := Parse(text)
		change(u)
		return u.String()
	}
}
