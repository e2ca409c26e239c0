// Package body reads and writes the SIP bodies that the simulator uses.
package body

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
)

// The media types.
const (
	SDPType      = "application/sdp"
	InfoType     = "application/vnd.3gpp.mcptt-info+xml"
	PresenceType = "application/pidf+xml"
	SettingsType = "application/poc-settings+xml"
)

// A Part is one document of a body.
type Part struct {
	Type    string // in lower case, without parameters
	Content []byte
}

// Parts is a whole body.
type Parts []Part

// Split takes a body apart. One that is not multipart is a single part.
func Split(contentType string, content []byte) (Parts, error) {
	if len(content) == 0 {
		return nil, nil
	}
	mediaType, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		return nil, fmt.Errorf("reading Content-Type %q: %w", contentType, err)
	}
	if mediaType != "multipart/mixed" {
		return Parts{{mediaType, content}}, nil
	}
	var parts Parts
	for reader := multipart.NewReader(bytes.NewReader(content), params["boundary"]); ; {
		part, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a body that is cut short gives a wrapped EOF
			return parts, nil
		}
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if err != nil {
			return nil, fmt.Errorf("reading part %d of the body: %w", len(parts)+1, err)
		}
		// A part with no usable type is one that nobody looks for.
		mediaType, _, _ := mime.ParseMediaType(part.Header.Get("Content-Type"))
		parts = append(parts, Part{mediaType, content})
	}
}

// Join returns the parts as one body.
func (p Parts) Join() (contentType string, content []byte) {
	switch len(p) {
	case 0:
		return "", nil
	case 1:
		return p[0].Type, p[0].Content
	}
	boundary := rand.Text()
	for _, part := range p {
		content = fmt.Appendf(content, "--%s\r\nContent-Type: %s\r\n\r\n%s\r\n", boundary, part.Type, part.Content)
	}
	return "multipart/mixed;boundary=" + boundary, fmt.Appendf(content, "--%s--\r\n", boundary)
}

// ErrMissing says that a body has no part of the type that was asked for.
var ErrMissing = errors.New("the body has no such part")

func (p Parts) find(mediaType string) ([]byte, error) {
	for _, part := range p {
		if part.Type == mediaType {
			return part.Content, nil
		}
	}
	return nil, fmt.Errorf("%s: %w", mediaType, ErrMissing)
}
