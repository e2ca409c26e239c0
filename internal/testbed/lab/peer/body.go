package peer

import (
	"fmt"
	"strings"
)

// A Body is a message's body, or one part of it.
type Body struct{ Type, Text string }

// Multipart joins parts in the strict form of multipart/mixed.
func Multipart(parts ...Body) Body {
	var text strings.Builder
	for _, part := range parts {
		fmt.Fprintf(&text, "--part\r\nContent-Type: %s\r\n\r\n%s\r\n", part.Type, part.Text)
	}
	return Body{Type: "multipart/mixed;boundary=part", Text: text.String() + "--part--\r\n"}
}

// Parts returns the parts of a multipart body, each with its header fields, or
// else the message itself.
func (m Message) Parts() []Message {
	boundary := Param(m.Header("Content-Type"), "boundary")
	if boundary == "" {
		return []Message{m}
	}
	var parts []Message
	for _, text := range strings.Split("\r\n"+m.Body, "\r\n--"+boundary)[1:] {
		if strings.HasPrefix(text, "--") {
			break
		}
		head, body, _ := strings.Cut(text, "\r\n\r\n")
		parts = append(parts, Message{Lines: strings.Split(head, "\r\n")[1:], Body: body})
	}
	return parts
}

// Part returns the text of the first part of a type, or "" if there is none.
func (m Message) Part(contentType string) string {
	for _, part := range m.Parts() {
		if strings.EqualFold(split(part.Header("Content-Type"), ';')[0], contentType) {
			return part.Body
		}
	}
	return ""
}
