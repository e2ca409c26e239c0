// Package reginfo reads the NOTIFYs in which a registrar tells what it has bound (RFC 3680).
package reginfo

import (
	"encoding/xml"
	"io"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
)

// The event package, and the type of its bodies.
const (
	Event       = "reg"
	ContentType = "application/reginfo+xml"
)

// A Document is the state of one user's identities.
type Document struct {
	Full          bool // or else it has only what has changed
	Registrations []Registration
}

// A Registration is the state of one identity.
type Registration struct {
	Identity string // as sipmsg.URI.Identity gives it
	Ended    bool
	Contacts []Contact
}

// A Contact is one binding.
type Contact struct {
	URI   sipmsg.URI
	Ended bool
	// Shortened is how long the binding has left, if the registrar has cut that short.
	Shortened time.Duration
}

// Parse reads a document, in any namespace and any letter case of its values.
func Parse(text string) (Document, error) {
	var raw struct {
		XMLName       xml.Name `xml:"reginfo"`
		State         string   `xml:"state,attr"`
		Registrations []struct {
			AoR      string `xml:"aor,attr"`
			State    string `xml:"state,attr"`
			Contacts []struct {
				State   string `xml:"state,attr"`
				Event   string `xml:"event,attr"`
				Expires string `xml:"expires,attr"`
				URI     string `xml:"uri"`
			} `xml:"contact"`
		} `xml:"registration"`
	}
	decoder := xml.NewDecoder(strings.NewReader(strings.ToValidUTF8(text, "?")))
	decoder.Strict = false                                                                   // some registrars leave a URI's & unescaped
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // only URIs matter, which are ASCII
	if err := decoder.Decode(&raw); err != nil {
		return Document{}, err
	}
	doc := Document{Full: is(raw.State, "full")}
	for _, r := range raw.Registrations {
		// In the state init, an identity has no binding either (RFC 3680 4.7.1).
		registration := Registration{Identity: parseURI(r.AoR).Identity(), Ended: is(r.State, "terminated") || is(r.State, "init")}
		for _, c := range r.Contacts {
			contact := Contact{URI: parseURI(c.URI), Ended: registration.Ended || is(c.State, "terminated")}
			if left, stated := sipmsg.Seconds(c.Expires); stated && is(c.Event, "shortened") {
				contact.Shortened, contact.Ended = left, contact.Ended || left == 0
			}
			registration.Contacts = append(registration.Contacts, contact)
		}
		doc.Registrations = append(doc.Registrations, registration)
	}
	return doc, nil
}

func is(value, word string) bool { return strings.EqualFold(strings.TrimSpace(value), word) }

// parseURI also takes a URI in angle brackets, and returns the zero URI for what is none.
func parseURI(text string) sipmsg.URI {
	text = strings.TrimSpace(text)
	a, _ := sipmsg.ParseAddress(text)
	if uri, err := sipmsg.ParseURI(text); err == nil {
		return uri
	}
	return a.URI
}

// Binding returns what the document says of an identity's contact, which own tells from
// the others. told is false if it says nothing. If own matches several, one that is
// still bound counts.
func (d Document) Binding(identity string, own func(sipmsg.URI) bool) (binding Contact, told bool) {
	for _, r := range d.Registrations {
		if r.Identity != identity {
			continue
		}
		if r.Ended {
			return Contact{Ended: true}, true
		}
		for _, c := range r.Contacts {
			if own(c.URI) && (!told || binding.Ended) {
				binding, told = c, true
			}
		}
	}
	return binding, told
}

// Has reports whether the document speaks of an identity.
func (d Document) Has(identity string) bool {
	return slices.ContainsFunc(d.Registrations, func(r Registration) bool { return r.Identity == identity })
}
