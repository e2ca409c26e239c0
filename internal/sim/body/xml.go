package body

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
)

// decode reads the part of a type into T. It matches elements by their local
// names, since peers send them with any prefix and with no namespace.
func decode[T infoDocument | Presence](p Parts, mediaType string) (T, error) {
	var document T
	content, err := p.find(mediaType)
	if err != nil {
		return document, err
	}
	decoder := xml.NewDecoder(bytes.NewReader(content))
	decoder.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		encoding, err := htmlindex.Get(name)
		if err != nil {
			return nil, err
		}
		return encoding.NewDecoder().Reader(r), nil
	}
	if err := decoder.Decode(&document); err != nil {
		return document, fmt.Errorf("reading %s: %w", mediaType, err)
	}
	return document, nil
}

// escape makes text safe in an element or an attribute.
func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder does not fail
	return b.String()
}

// Settings returns the service settings of a client that answers by itself
// (TS 24.379 7.4.1).
func Settings(clientID string) Part {
	return Part{SettingsType, fmt.Appendf(nil, xml.Header+
		`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="%s">`+
		`<am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`, escape(clientID))}
}
