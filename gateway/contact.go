package gateway

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

const (
	maxContacts = 1024 // of a device; many clients make a new one for each call

	maxContactSize, maxContactParams = 1024, 32 // of the URI

	// Once all devices together have sharedContacts, old contacts are forgotten
	// whenever a device wants more than ownContacts.
	sharedContacts, ownContacts = 4096, 32
	// maxSubscribers bounds a device's record, which each new subscriber rewrites.
	maxSubscribers = 128
)

// A contact is a URI that a client gave as its own. The core knows it as a user
// at the gateway's address.
type contact struct {
	user   string // that the core knows; it ends in a hash
	key    string // in its device's contacts
	uri    sipmsg.URI
	was    string // its URI before its device moved, until the client gives the new one
	device *device
	used   time.Time

	subscribes bool // so NOTIFYs may come for it

	// The latest hop of each kind that it came by.
	datagram, stream sipstack.Hop
}

// hashDigits is the length of the hash in a contact's user.
const hashDigits = 16

func hashOf(user string) string { return user[max(0, len(user)-hashDigits):] }

func contactSum(dev *device, uri sipmsg.URI) [sha256.Size]byte {
	return sha256.Sum256([]byte(dev.client.Name + "\x00" + dev.addr.String() + "\x00" + uri.String()))
}

// contactUser is the same every time, so that a registration after a restart
// replaces the one before it. It differs only if a device that has moved away from
// this address has taken that user with it.
func (g *Gateway) contactUser(dev *device, uri sipmsg.URI) string {
	sum := contactSum(dev, uri)
	for g.contacts[hex.EncodeToString(sum[:hashDigits/2])] != nil {
		sum = sha256.Sum256(sum[:])
	}
	user, _, _ := strings.Cut(uri.User, ":")
	if user == "" || strings.Contains(user, dev.addr.String()) {
		user = "ue"
	}
	// A registrar may write other characters back escaped in another way.
	user = strings.Map(func(r rune) rune {
		if r == '%' || r == ';' || r == '?' || r > '~' {
			return -1
		}
		return r
	}, user)
	return user + "-" + hex.EncodeToString(sum[:hashDigits/2])
}

// contactIn returns the contact whose hash is anywhere in a URI, or nil. A core may
// change the host, the case and the escapes, or wrap the URI in one of its own.
//
// A client chooses what comes before the hash in the user part, and the parameters after
// it. So the first field that has a hash counts, and in that the last.
func (g *Gateway) contactIn(uri string) *contact {
	if plain, err := url.PathUnescape(uri); err == nil {
		uri = plain
	}
	for field := range strings.FieldsFuncSeq(uri, func(r rune) bool { return r == '@' || r == ';' || r == '?' }) {
		for end := len(field) - hashDigits; end > 0; {
			if end = strings.LastIndexByte(field[:end], '-'); end < 0 {
				break
			}
			if c := g.contacts[strings.ToLower(field[end+1:][:hashDigits])]; c != nil {
				return c
			}
		}
	}
	return nil
}

var (
	errContact      = errors.New("a Contact is not valid")
	errManyContacts = errors.New("the client has too many contacts in use")
)

// mapContacts replaces each Contact of a client's message by the one that the
// core is to know, and returns the first. One that it cannot replace it removes.
func (g *Gateway) mapContacts(m *sipmsg.Message, dev *device, from sipstack.Hop) (first *contact, err error) {
	g.mapContactHeaders(m, dev)
	for _, value := range m.List("Contact") {
		if a, _ := sipmsg.ParseAddress(value); dev.contacts[a.URI.String()] != nil {
			dev.contacts[a.URI.String()].was = ""
		}
	}
	m.EditList("Contact", func(value string) string {
		a, parseErr := sipmsg.ParseAddress(value)
		switch {
		case value == "*":
			return value
		case parseErr != nil || len(a.URI.String()) > maxContactSize || len(a.URI.Params) > maxContactParams:
			err = errContact
			return ""
		case !a.URI.IsSIP(), m.Status >= 300 && a.URI.Addr() != dev.addr && !g.lan.Contains(a.URI.Addr()):
			return value // somewhere else, to which the client redirects
		}
		if c := dev.removedContact(m, a); c != nil {
			return g.publicAddress(a, c).String()
		}
		c := g.contact(dev, a.URI)
		if c == nil {
			err = errManyContacts
			return ""
		}
		if c.cameBy(from); first == nil {
			first = c
		}
		return g.publicAddress(a, c).String()
	})
	return first, err
}

// publicAddress returns a Contact value for the core. It keeps the display name and
// the parameters of a, except those that reveal the client's LAN address, or say how
// the client is reached: the gateway takes no SigComp.
func (g *Gateway) publicAddress(a sipmsg.Address, c *contact) sipmsg.Address {
	reveals := func(s string) bool { return strings.Contains(s, c.device.addr.String()) }
	public := g.opt.Core.Contact(c.user)
	public.Params = append(public.Params, slices.DeleteFunc(a.URI.Params.Without("transport", "maddr", "comp", "sigcomp-id"), reveals)...)
	if reveals(a.Display) {
		a.Display = ""
	}
	return sipmsg.Address{Display: a.Display, URI: public, Params: slices.DeleteFunc(a.Params, reveals)}
}

// contact returns a device's contact, or nil if its quota allows no other. A device
// that has been forgotten gets none, even if it answers a request late.
func (g *Gateway) contact(dev *device, uri sipmsg.URI) *contact {
	if g.devices[dev.key()] != dev {
		return nil
	}
	if c := dev.contacts[uri.String()]; c != nil {
		return c
	}
	if len(dev.contacts) >= maxContacts {
		g.forgetOldContacts(dev)
	} else if len(dev.contacts) >= ownContacts && len(g.contacts) >= sharedContacts {
		g.trimSharedContacts(dev)
	}
	if len(dev.contacts) >= maxContacts {
		return nil
	}
	return g.newContact(dev, uri, g.contactUser(dev, uri))
}

func (g *Gateway) newContact(dev *device, uri sipmsg.URI, user string) *contact {
	c := &contact{user: user}
	g.contacts[hashOf(user)] = c
	dev.addContact(c, uri)
	return c
}

// addContact files a contact under its URI. If another has that, as it may after the
// device has moved, the contact serves only the core's requests.
func (dev *device) addContact(c *contact, uri sipmsg.URI) {
	c.device, c.key = dev, uri.String()
	c.uri, _ = sipmsg.ParseURI(c.key) // in memory of its own
	if dev.contacts[c.key] != nil {
		c.key = c.user
	}
	dev.contacts[c.key] = c
}

// shadowed reports whether another contact is filed under this one's URI.
func (c *contact) shadowed() bool { return c.key == c.user }

// superseded reports whether the client has registered this contact's URI as another.
func (c *contact) superseded() bool {
	if !c.shadowed() {
		return false
	}
	for _, r := range c.device.registrations {
		if _, bound := r.bindings[c.device.contacts[c.uri.String()]]; bound {
			return true
		}
	}
	return false
}

func (c *contact) cameBy(hop sipstack.Hop) {
	if c.used = time.Now(); hop.Transport.Reliable() {
		c.stream = hop
	} else {
		c.datagram = hop
	}
}

// unusedContacts returns the contacts that belong to no binding and no call.
func (dev *device) unusedContacts() []*contact {
	inUse := map[*contact]bool{}
	for _, r := range dev.registrations {
		for c := range r.bindings {
			inUse[c] = true
		}
	}
	for call := range dev.calls {
		inUse[call.contact] = true
		for _, d := range call.dialogs {
			inUse[d.contact] = true
		}
	}
	return slices.DeleteFunc(slices.Collect(maps.Values(dev.contacts)), func(c *contact) bool { return inUse[c] })
}

// forgetOldContacts forgets the oldest quarter of a device's unused contacts, so that
// the search is rare. Those that have subscribed go last.
func (g *Gateway) forgetOldContacts(dev *device) {
	var old, subscribers []*contact
	for _, c := range slices.SortedFunc(slices.Values(dev.unusedContacts()), byUse) {
		if c.subscribes {
			subscribers = append(subscribers, c)
		} else {
			old = append(old, c)
		}
	}
	old = append(old, subscribers...)
	for _, c := range old[:min(len(old), len(old)/4+1)] {
		g.forgetContact(c)
	}
}

// trimSharedContacts forgets every unused contact that is too old to have a
// transaction. If that frees little, there is a flood, and the device that has the
// most contacts loses its oldest too.
func (g *Gateway) trimSharedContacts(asking *device) {
	heaviest := asking
	for _, dev := range g.devices {
		for _, c := range dev.unusedContacts() {
			if !c.subscribes && time.Since(c.used) > g.endpoint.Timeout() {
				g.forgetContact(c)
			}
		}
		if len(dev.contacts) > len(heaviest.contacts) {
			heaviest = dev
		}
	}
	if len(g.contacts) > sharedContacts*7/8 {
		g.forgetOldContacts(heaviest)
	}
}

func byUse(a, b *contact) int { return a.used.Compare(b.used) }

// subscribe saves that NOTIFYs may come for a contact.
func (g *Gateway) subscribe(c *contact) {
	others := slices.DeleteFunc(slices.Collect(maps.Values(c.device.contacts)), func(c *contact) bool { return !c.subscribes })
	if len(others) >= maxSubscribers {
		slices.MinFunc(others, byUse).subscribes = false
	}
	c.subscribes = true
	g.saveDevice(c.device)
}

func (g *Gateway) forgetContact(c *contact) {
	delete(c.device.contacts, c.key)
	delete(g.contacts, hashOf(c.user))
}

// hopTo returns the way to a contact. That is always to the host it came from,
// whatever it names, so no client can aim the core's requests at another.
func (g *Gateway) hopTo(c *contact) sipstack.Hop {
	if g.endpoint.Connected(c.stream) {
		return c.stream
	}
	// A client that accepts no connections is reached on the latest that it opened.
	listens := c.stream.Transport != sipstack.TLS && c.uri.Port != c.stream.Remote.Port()
	if latest := c.device.stream; !listens && latest.Transport == c.stream.Transport && g.endpoint.Connected(latest) {
		return latest
	}
	if c.stream.Transport == sipstack.TLS {
		return c.stream // never in the clear
	}
	hop, transport := c.datagram, sipstack.BySize
	if !hop.Local.IsValid() {
		hop, transport = c.stream, c.stream.Transport
	}
	if named, _ := c.uri.Params.Get("transport"); strings.EqualFold(named, string(sipstack.TCP)) {
		transport = sipstack.TCP
	}
	// A client that names another host is behind a NAT of its own, or does not
	// know its address. The port that it sends from is then the better guess.
	if c.uri.Addr() == c.device.addr || transport.Reliable() {
		hop = hop.At(c.uri.Port)
	}
	hop.Transport = transport
	return hop
}
