package gateway

import (
	"strings"
	"time"

	"mcpttgw/internal/serial"
	"mcpttgw/internal/sipmsg"
)

// defaultExpiry holds where neither side states one (RFC 3261 10.2.1.1).
const defaultExpiry = time.Hour

// A registration is what the core has bound to one identity of a device.
type registration struct {
	g        *Gateway
	device   *device
	identity string
	bindings map[*contact]*serial.Timer // until each expires
	pending  int                        // REGISTERs on their way
}

// bound reports whether there is any binding. A nil registration has none.
func (r *registration) bound() bool { return r != nil && len(r.bindings) > 0 }

// followRegistration learns from a REGISTER and its response who is registered.
// Its contacts have been exposed.
func (x *exchange) followRegistration(req *request) (refusal *sipmsg.Message) {
	g, identity := x.g, strings.Clone(identityOf(req.Get("To")))
	r := x.device.registrations[identity]
	if r == nil {
		if g.registrations >= g.cfg.Limits.RegisteredClients && !req.leaves() {
			return g.overLimit(req.Message, 503, "too many clients are registered (limits.registered_clients)")
		}
		r = &registration{g: g, device: x.device, identity: identity, bindings: map[*contact]*serial.Timer{}}
		x.device.registrations[identity] = r
		g.registrations++
	}
	r.pending++
	asked, all := r.expiries(req.Message), req.Get("Contact") == "*"
	x.follow = func(resp *sipmsg.Message) *sipmsg.Message {
		if resp.Success() {
			r.update(asked, all, resp)
		}
		r.restoreContacts(resp)
		if !resp.Provisional() {
			r.pending--
			r.prune()
		}
		return resp
	}
	return nil
}

// own returns the device's contact that a public Contact value stands for.
func (r *registration) own(value string) (*contact, sipmsg.Address) {
	a, err := sipmsg.ParseAddress(value)
	if err != nil || !r.g.opt.Core.Names(a.URI) {
		return nil, a
	}
	return r.device.contacts[a.URI.User], a
}

// expiries returns what a message says of each of the device's contacts.
func (r *registration) expiries(m *sipmsg.Message) map[*contact]time.Duration {
	expiries := map[*contact]time.Duration{}
	for _, value := range m.List("Contact") {
		if c, a := r.own(value); c != nil {
			var stated bool
			if expiries[c], stated = m.Expiry(a); !stated {
				expiries[c] = defaultExpiry
			}
		}
	}
	return expiries
}

func (r *registration) update(asked map[*contact]time.Duration, all bool, resp *sipmsg.Message) {
	was := r.bound()
	if all {
		for c := range r.bindings {
			r.bind(c, 0)
		}
	}
	granted := r.expiries(resp)
	for c, expiry := range asked {
		// A registrar should list what it has bound, but not every one does.
		if listed, ok := granted[c]; ok && expiry > 0 {
			expiry = listed
		} else if stated, ok := sipmsg.Seconds(resp.Get("Expires")); ok && expiry > 0 {
			expiry = stated
		}
		r.bind(c, expiry)
	}
	r.logChange(was)
}

func (r *registration) bind(c *contact, expiry time.Duration) {
	r.bindings[c].Stop()
	if delete(r.bindings, c); expiry == 0 {
		return
	}
	r.bindings[c] = r.g.opt.Loop.After(expiry, func() {
		delete(r.bindings, c)
		r.logChange(true)
		r.prune()
	})
}

func (r *registration) logChange(was bool) {
	if was == r.bound() {
		return
	}
	text := "A client has registered."
	if was {
		text = "A client is no longer registered."
	}
	r.g.opt.Log.Info(text, "client", r.device.client.Name, "address", r.device.addr, "identity", r.identity)
}

func (r *registration) prune() {
	if !r.bound() && r.pending == 0 {
		delete(r.device.registrations, r.identity)
		r.g.registrations--
	}
}

// restoreContacts lets the client find its own contacts in a response.
func (r *registration) restoreContacts(resp *sipmsg.Message) {
	resp.EditList("Contact", func(value string) string {
		c, a := r.own(value)
		if c == nil {
			return value
		}
		a.URI = c.uri
		return a.String()
	})
}
