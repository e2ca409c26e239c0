package body

import (
	"encoding/xml"
	"fmt"
)

// ListType is the media type of a resource list (RFC 5366).
const ListType = "application/resource-lists+xml"

// List returns a resource list of the users that a request is for.
func List(uris ...string) Part {
	b := []byte(xml.Header + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`)
	for _, uri := range uris {
		b = fmt.Appendf(b, `<entry uri="%s"/>`, escape(uri))
	}
	return Part{ListType, append(b, "</list></resource-lists>"...)}
}

// List reads the URIs in the body's resource lists.
func (p Parts) List() ([]string, error) {
	root, err := decodeTree(p, ListType, "resource-lists")
	var uris []string
	for _, list := range root.all("list") {
		for _, entry := range list.all("entry") {
			uris = append(uris, entry.attribute("uri"))
		}
	}
	return uris, err
}
