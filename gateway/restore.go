package gateway

import (
	"cmp"
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// Whatever the core says of a client's contact, it says of the one that the gateway made.
// This file puts the client's own back. From and To stay, since they name the dialog.

// contactHeaders may name a contact, besides Contact itself.
var contactHeaders = []string{"Refer-To", "Referred-By", "P-Called-Party-ID", "P-Associated-URI", "History-Info", "Diversion", "Reply-To"}

// maxFormerHosts bounds the hosts at which the gateway once was; the latest stay.
const maxFormerHosts = 32

func hostOf(uri sipmsg.URI) string {
	return strings.ToLower(uri.Host) + ":" + strconv.Itoa(int(cmp.Or(uri.Port, sipstack.DefaultPort)))
}

// isCurrent reports whether a URI has the host and port that the gateway now gives its contacts.
func (g *Gateway) isCurrent(uri sipmsg.URI) bool {
	return hostOf(uri) == hostOf(g.opt.Core.Contact(""))
}

// setFormer notes whether a host is one that the gateway has left.
func (g *Gateway) setFormer(host string, former bool) {
	g.formerHosts = slices.DeleteFunc(g.formerHosts, func(other string) bool { return other == host })
	if former {
		g.formerHosts = append(g.formerHosts[max(0, len(g.formerHosts)+1-maxFormerHosts):], truncate(host))
	}
}

// named returns the device's contact that a URI is of, at whatever host, or nil. A GRUU
// is the core's own name for a contact, which the client is meant to learn.
func (g *Gateway) named(dev *device, uri sipmsg.URI) *contact {
	_, gruu := uri.Params.Get("gr")
	if c := g.contactIn(uri.User + uri.Params.String()); c != nil && c.device == dev && (!gruu || g.isCurrent(uri)) {
		return c
	}
	return nil
}

// own is named, but not for a binding at an address that the gateway has left. The
// client would take the end of that for the end of its registration.
func (g *Gateway) own(dev *device, uri sipmsg.URI) *contact {
	if c := g.named(dev, uri); c != nil && (g.isCurrent(uri) || !slices.Contains(g.formerHosts, hostOf(uri))) {
		return c
	}
	return nil
}

// restorable is own, but not for a binding that another of the same URI has replaced,
// for the same reason.
func (g *Gateway) restorable(dev *device, uri sipmsg.URI) *contact {
	if c := g.own(dev, uri); c != nil && !c.superseded() {
		return c
	}
	return nil
}

// mapContactHeaders is the reverse of restoreContacts, since a client may repeat what
// it has been told.
func (g *Gateway) mapContactHeaders(m *sipmsg.Message, dev *device) {
	for _, name := range contactHeaders {
		m.EditList(name, func(value string) string {
			a, _ := sipmsg.ParseAddress(value)
			c := dev.contactLike(a.URI)
			if c == nil {
				return value
			}
			public := g.publicAddress(a, c)
			public.URI.Headers = a.URI.Headers
			return public.String()
		})
	}
}

// contactLike returns the contact at the device's address that a URI names, whatever
// parameters it has gained, or nil.
func (dev *device) contactLike(uri sipmsg.URI) (latest *contact) {
	if uri.Addr() != dev.addr {
		return nil
	}
	if uri.Headers = ""; dev.contacts[uri.String()] != nil {
		return dev.contacts[uri.String()]
	}
	for _, c := range dev.contacts {
		if c.uri.User == uri.User && hostOf(c.uri) == hostOf(uri) && (latest == nil || c.used.After(latest.used)) {
			latest = c
		}
	}
	return latest
}

// learnHosts finds, in a 2xx to a REGISTER, the binding that has just been made for each
// contact: the one at the gateway's address, or else the one with the longest to live.
// The contact's other bindings are at former hosts.
func (r *registration) learnHosts(asked map[*contact]time.Duration, resp *sipmsg.Message) {
	type binding struct {
		host string
		rank time.Duration
	}
	bindings := map[*contact][]binding{}
	for _, value := range resp.List("Contact") {
		a, _ := sipmsg.ParseAddress(value)
		if c := r.g.named(r.device, a.URI); asked[c] > 0 {
			rank, _ := resp.Expiry(a)
			if r.g.isCurrent(a.URI) {
				rank = 1<<63 - 1
			}
			bindings[c] = append(bindings[c], binding{hostOf(a.URI), rank})
		}
	}
	for _, all := range bindings {
		latest := slices.MaxFunc(all, func(a, b binding) int { return cmp.Compare(a.rank, b.rank) })
		for _, b := range all {
			r.g.setFormer(b.host, b.host != latest.host)
		}
	}
}

// restored returns the client's URI in place of one that stands for it. What a request
// to it is to have stays (RFC 3261 19.1.5).
func (c *contact) restored(public sipmsg.URI) sipmsg.URI {
	uri := c.uri
	if method, given := public.Params.Get("method"); given {
		uri.Params = uri.Params.With("method", method)
	}
	uri.Headers = cmp.Or(public.Headers, uri.Headers)
	return uri
}

// restoreContacts edits a message of the core's, whose body is b.
func (x *exchange) restoreContacts(m *sipmsg.Message, b body) {
	restore := func(value string) string {
		a, _ := sipmsg.ParseAddress(value)
		c := x.g.restorable(x.device, a.URI)
		if c == nil {
			return value
		}
		a.URI = c.restored(a.URI)
		return a.String()
	}
	// Elsewhere a Contact is a dialog's target, which is reached by way of the core.
	if _, method := m.CSeq(); method == sipmsg.REGISTER || m.Status >= 300 {
		m.EditList("Contact", restore)
	}
	for _, name := range contactHeaders {
		m.EditList(name, restore)
	}
	if b.Part == nil || b.signed() {
		return
	}
	for _, part := range b.Leaves() {
		isXML := strings.HasSuffix(part.Type, "xml")
		if (isXML || strings.HasPrefix(part.Type, "message/sip")) && part.Type != sdpedit.ContentType && x.g.contactIn(part.Content) != nil {
			part.Content = x.restoreInText(part.Content, isXML)
		}
	}
}

var (
	// uriInXML ends a URI at a delimiter, or at the entity of one.
	uriInXML = regexp.MustCompile(`(?i)sips?:(?:[^\s<>"'&\]]|&amp;|&#x?[0-9a-f]+;|\](?:[^\]\s<>"']|\b))+\]?`)
	uriInSIP = regexp.MustCompile(`(?i)sips?:[^\s<>"]+`)
)

// restoreInText edits a body such as reginfo, dialog-info, conference-info or a presence
// document. If that has a contact at the gateway's address, its other hosts are former ones.
func (x *exchange) restoreInText(text string, isXML bool) string {
	read := func(found string) (c *contact, uri sipmsg.URI, after string) {
		if strings.Count(found, "]") > strings.Count(found, "[") { // the end of a CDATA section
			found, after = strings.TrimSuffix(found, "]"), "]"
		}
		if isXML {
			found = html.UnescapeString(found)
		}
		uri, _ = sipmsg.ParseURI(found)
		return x.g.restorable(x.device, uri), uri, after
	}
	current, uriInText := map[*contact]bool{}, uriInSIP
	if isXML {
		uriInText = uriInXML
	}
	for _, found := range uriInText.FindAllString(text, -1) {
		if c, uri, _ := read(found); c != nil && x.g.isCurrent(uri) {
			current[c] = true
		}
	}
	return uriInText.ReplaceAllStringFunc(text, func(found string) string {
		c, uri, after := read(found)
		switch {
		case c == nil, current[c] && !x.g.isCurrent(uri):
			return found
		case isXML:
			return html.EscapeString(c.restored(uri).String()) + after
		}
		return c.restored(uri).String() + after
	})
}
