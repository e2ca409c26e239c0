package gateway

import (
	"maps"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
)

// defaultExpiry applies where neither side states one (RFC 3261 10.2.1.1).
const defaultExpiry = time.Hour

const (
	// maxBindings is how many contacts of one identity are followed. A client that
	// makes a new one at each connection leaves the old ones to expire.
	maxBindings = 16
	// spareRegistrations is by how many emergency registrations may exceed the limit.
	spareRegistrations = 64
)

// A registration is what the core has bound to one identity of a device.
type registration struct {
	g        *Gateway
	device   *device
	identity string
	bindings map[*contact]binding
	pending  int                 // REGISTERs on their way
	cached   *cachedRegistration // nil if the next REGISTER must go to the core
	refuted  bool                // the core has since refused it, or said that it does not know the client

	callID, instance string // of the latest REGISTER that was granted
}

// A binding lasts for as long as the core has granted.
type binding struct {
	expires time.Time
	timer   *loop.Timer
}

func (b binding) left() time.Duration { return time.Until(b.expires) }

func (g *Gateway) registration(dev *device, identity string) *registration {
	if dev.registrations[identity] == nil {
		dev.registrations[identity] = &registration{g: g, device: dev, identity: identity, bindings: map[*contact]binding{}}
		g.registrations++
	}
	return dev.registrations[identity]
}

// bound reports whether there is any binding. A nil registration has none.
func (r *registration) bound() bool { return r != nil && len(r.bindings) > 0 }

// followRegistration learns from a REGISTER and its response who is registered.
// Its contacts have been mapped.
func (x *exchange) followRegistration(req *request) (refusal *sipmsg.Message) {
	g, identity := x.g, strings.Clone(identityOf(req.Get("To")))
	if x.device.registrations[identity] == nil && !g.mayRegister(req, x.device) {
		return g.overLimit(req.Message, 503, "too many clients are registered (limits.registered_clients)")
	}
	if len(req.List("Contact")) > maxBindings {
		return g.overLimit(req.Message, 400, "the REGISTER has too many contacts")
	}
	r := g.registration(x.device, identity)
	r.pending++
	asked, all := r.expiries(req.Message), req.Get("Contact") == "*"
	cached := &cachedRegistration{request: x.fingerprint(), epoch: r.epoch()}
	callID, instance, hop := truncate(req.CallID()), instanceOf(req.Message), g.path.Hop
	if len(asked) > 0 || all {
		r.cached = nil
	}
	x.follow = func(resp *sipmsg.Message) *sipmsg.Message {
		if r.device.registrations[identity] != r {
			return resp.Refusal(403, "this device is no longer a client of the gateway")
		}
		var granted time.Duration
		switch status := resp.Status; {
		case resp.Success():
			r.device.learnServiceRoute(resp)
			r.learnHosts(asked, resp)
			if granted = r.update(asked, all, resp); granted > 0 {
				r.refuted, r.callID, r.instance = false, callID, instance
				r.device.owesRegister = r.device.owesRegister && hop != g.path.Hop
				g.endDeadSubscriptionsAfter(r.device, g.cfg.SIP.T1)
			}
			g.followListing(identity, asked, resp)
			if r.shorten(resp, granted); r.omits(resp, asked) {
				granted = 0 // so the next refresh asks again
			}
		case status >= 400 && status != 401 && status != 407 && status != 423 && len(asked) > 0:
			r.refuted = true
		}
		x.restoreResponse(resp)
		r.cache(cached, resp, granted)
		if !resp.Provisional() {
			r.pending--
			r.prune()
		}
		return resp
	}
	return nil
}

// mayRegister reports whether the quota allows another identity. The server takes no
// call from a device that is not registered, so in an emergency a device's first
// registration may exceed the limit.
func (g *Gateway) mayRegister(req *request, dev *device) bool {
	quota := g.cfg.Limits.RegisteredClients
	if len(dev.registrations) == 0 && (req.emergency() || slices.ContainsFunc(req.List("Contact"), forEmergencies)) {
		quota += spareRegistrations
	}
	return g.registrations < quota || req.deregisters()
}

// forEmergencies reports whether a Contact value has the URI parameter by which IMS
// clients mark an emergency registration.
func forEmergencies(contact string) bool {
	a, _ := sipmsg.ParseAddress(contact)
	_, sos := a.URI.Params.Get("sos")
	return sos
}

// own returns the device's contact that a public Contact value stands for.
func (r *registration) own(value string) (*contact, sipmsg.Address) {
	a, _ := sipmsg.ParseAddress(value)
	return r.g.own(r.device, a.URI), a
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

// omits reports whether a 2xx lists bindings, but not all that were asked for.
func (r *registration) omits(resp *sipmsg.Message, asked map[*contact]time.Duration) bool {
	listed := r.expiries(resp)
	for c, expiry := range asked {
		if expiry > 0 && listed[c] == 0 && resp.Has("Contact") {
			return true
		}
	}
	return false
}

// update returns the shortest expiry that the core has granted, or 0.
func (r *registration) update(asked map[*contact]time.Duration, all bool, resp *sipmsg.Message) (shortest time.Duration) {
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
		} else if expiry > 0 {
			expiry = r.unlistedExpiry(resp, expiry)
		}
		if r.bind(c, expiry); expiry > 0 && (shortest == 0 || expiry < shortest) {
			shortest = expiry
		}
	}
	r.noteChange(was)
	return shortest
}

// unlistedExpiry returns what a 2xx grants a contact that it does not list. Any contact
// that is none of the gateway's may be that one, altered, so the shortest counts.
func (r *registration) unlistedExpiry(resp *sipmsg.Message, asked time.Duration) time.Duration {
	granted, stated := sipmsg.Seconds(resp.Get("Expires"))
	if !stated {
		granted = asked
	}
	for _, value := range resp.List("Contact") {
		a, _ := sipmsg.ParseAddress(value)
		if expiry, stated := resp.Expiry(a); stated && expiry > 0 && r.g.contactIn(value) == nil {
			granted = min(granted, expiry)
		}
	}
	return granted
}

func (r *registration) bind(c *contact, expiry time.Duration) {
	r.bindings[c].timer.Stop()
	if delete(r.bindings, c); expiry <= 0 {
		return
	}
	if len(r.bindings) >= maxBindings {
		r.bind(slices.MinFunc(slices.Collect(maps.Keys(r.bindings)), byUse), 0)
	}
	r.bindings[c] = binding{time.Now().Add(expiry), r.g.opt.Loop.After(expiry, func() {
		delete(r.bindings, c)
		r.noteChange(true)
		r.prune()
	})}
}

func (r *registration) noteChange(was bool) {
	if r.g.saveDevice(r.device); was == r.bound() {
		return
	}
	if r.device.client.MustProveItself() {
		r.g.opt.ProvenChanged()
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
