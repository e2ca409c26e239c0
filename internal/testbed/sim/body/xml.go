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
func decode[T element | Presence](p Parts, mediaType string) (T, error) {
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

// An element is a document, or a part of one, as a tree.
type element struct {
	XMLName    xml.Name
	Attributes []xml.Attr `xml:",any,attr"`
	Text       string     `xml:",chardata"`
	Children   []element  `xml:",any"`
}

func decodeTree(p Parts, mediaType, rootName string) (element, error) {
	root, err := decode[element](p, mediaType)
	if err == nil && root.XMLName.Local != rootName {
		return element{}, fmt.Errorf("reading %s: its root is <%s>, not <%s>", mediaType, root.XMLName.Local, rootName)
	}
	return root, err
}

func (e element) all(name string) (children []element) {
	for _, child := range e.Children {
		if child.XMLName.Local == name {
			children = append(children, child)
		}
	}
	return children
}

// child returns the first child of that name, or an empty element.
func (e element) child(name string) element {
	if children := e.all(name); len(children) > 0 {
		return children[0]
	}
	return element{}
}

func (e element) attribute(name string) string {
	for _, a := range e.Attributes {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// within returns an element with markup as its content, or nothing if there is none.
func within(name, markup string) string {
	if markup == "" {
		return ""
	}
	return "<" + name + ">" + markup + "</" + name + ">"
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
