// Package uribody reads and edits the body that a SIP URI carries in its "body"
// header (RFC 3261 19.1.1). That is how a REFER asks for a call in a
// pre-established session (TS 24.379 10.1.2.2.2.1). What is not edited keeps its
// bytes, escapes included.
package uribody

import (
	"regexp"
	"strconv"
	"strings"

	"mcpttgw/internal/mcpttinfo"
	"mcpttgw/internal/mimebody"
	"mcpttgw/internal/sdpedit"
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

// EditBody lets change edit the body, if there is one, of at most limit parts.
func (u URI) EditBody(limit int, change func(*mimebody.Part) error) (err error) {
	u.edit("body", func(text string) string {
		var body *mimebody.Part
		if err == nil {
			body, err = mimebody.Parse(u.contentType(text), text, limit)
		}
		if err == nil {
			err = change(body)
		}
		if err != nil {
			return text
		}
		edited := body.String()
		if len(edited) != len(text) {
			u.edit("Content-Length", func(string) string { return strconv.Itoa(len(edited)) })
		}
		return edited
	})
	return err
}

var delimiter = regexp.MustCompile(`(?m)^--(\S.*?)[ \t\r]*$`)

// contentType goes by the look of a body whose URI does not give its type, since
// TS 24.379 does not say that it must.
func (u URI) contentType(body string) string {
	if stated := append(u.Values("Content-Type"), u.Values("c")...); stated != nil {
		return stated[0]
	}
	switch start, boundary := strings.TrimSpace(body), delimiter.FindStringSubmatch(body); {
	case strings.HasPrefix(start, "v="):
		return sdpedit.ContentType
	case strings.HasPrefix(start, "<"):
		return mcpttinfo.ContentType
	case boundary != nil:
		return `multipart/mixed;boundary="` + boundary[1] + `"`
	}
	return "text/plain"
}

var (
	uriAttribute = regexp.MustCompile(`\suri\s*=\s*(?:"[^"]*"|'[^']*')`)
	bracketed    = regexp.MustCompile(`<[^<>]*>`)
)

// EditList returns a resource list after change has seen the URI of each entry.
func EditList(list string, change func(URI)) string {
	return uriAttribute.ReplaceAllStringFunc(list, func(attribute string) string {
		start, end := strings.IndexAny(attribute, `"'`)+1, len(attribute)-1
		return attribute[:start] + entities.edit(attribute[start:end], editing(change)) + attribute[end:]
	})
}

// EditAddress does as EditList for the value of a header such as Refer-To.
func EditAddress(value string, change func(URI)) string {
	if !bracketed.MatchString(value) {
		return editing(change)(value)
	}
	return bracketed.ReplaceAllStringFunc(value, func(uri string) string { return "<" + editing(change)(uri[1:len(uri)-1]) + ">" })
}

func editing(change func(URI)) func(string) string {
	return func(text string) string {
		u := Parse(text)
		change(u)
		return u.String()
	}
}
