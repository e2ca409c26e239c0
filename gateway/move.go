package gateway

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// A client that is known by its MAC, password or certificate may get a new address. Its
// calls, registrations and subscriptions then follow it. The core goes on knowing its
// contacts by the same names, and so need not be told.

// dialogElsewhere returns the dialog that a request is of, if its device is at another
// address than the request comes from.
func (g *Gateway) dialogElsewhere(req *sipmsg.Message, addr netip.Addr) *dialog {
	if d := g.findDialog(req, lanSide, func(c *call) bool { return c.device.addr != addr }); d != nil && !d.ended {
		return d
	}
	return nil
}

// followDialog moves the device of d to a host that proves to be its client, and reports
// whether it has dealt with the request.
func (g *Gateway) followDialog(tx *sipstack.ServerTx, d *dialog, host admit.Host) bool {
	old := d.call.device
	// Several devices may share a password. Two that have been heard by turns are not one.
	if other := g.devices[deviceKey{old.client.Name, host.Addr}]; !d.admits(tx.Request) ||
		other != nil && !g.absent(other) && !old.unique() && old.seen.After(other.since) {
		return false
	}
	recognised, refusal := g.policy.Recognise(old.client, tx.Request, host)
	switch {
	case recognised:
		g.move(old, host.Addr)
		g.fromLAN(tx)
	case refusal != nil:
		g.refuse(tx, refusal)
	}
	return recognised || refusal != nil
}

// absent reports whether nothing shows that a device is still at its address. One that is
// registered is heard in each lan.expires.
func (g *Gateway) absent(dev *device) bool {
	return len(dev.calls) == 0 && (!dev.registered() || min(time.Since(dev.seen), time.Since(dev.since)) > 2*g.cfg.LAN.Expires)
}

// followResponse moves a device whose response comes from another address, if its MAC or
// its certificate is enough to know it by. It returns the hop, at the device's address.
func (x *exchange) followResponse(r sipstack.Response) sipstack.Hop {
	g, dev, hop := x.g, x.device, r.From
	if addr := hop.Remote.Addr(); addr != dev.addr && dev.client.Password == "" && g.devices[dev.key()] == dev {
		host := admit.Host{Addr: addr, MAC: g.opt.Kernel.Neighbour(g.lan.Index, addr, false), Certificate: g.endpoint.PeerCertificate(hop)}
		if recognised, _ := g.policy.Recognise(dev.client, r.Message, host); recognised {
			g.move(dev, addr)
			x.device = dev.current()
		}
	}
	hop.Remote = netip.AddrPortFrom(x.device.addr, hop.Remote.Port())
	return hop
}

// unique reports whether no other device can show what this one is known by.
func (dev *device) unique() bool {
	return dev.client.MAC != nil || dev.client.Certificate != config.Fingerprint{}
}

// followRegister moves the device that an admitted REGISTER shows to have a new address.
// One with an address of each IP version may well use both.
func (g *Gateway) followRegister(req *sipmsg.Message, client *admit.Client, addr netip.Addr) {
	identity, instance := identityOf(req.Get("To")), instanceOf(req)
	if !client.Portable() || g.devices[deviceKey{client.Name, addr}].has(identity) {
		return
	}
	for _, old := range g.devices {
		if old.client.Name != client.Name || old.addr.Is4() != addr.Is4() || !old.has(identity) {
			continue
		}
		r := old.registrations[identity]
		same := old.unique() || r.callID == truncate(req.CallID())
		if instance != "" && r.instance != "" {
			same = instance == r.instance
		}
		if same && !g.isTwin(old, addr) {
			g.moveOnceSilent(old, addr)
			return
		}
	}
}

// isTwin reports whether a REGISTER from addr is taken for a second device's, because dev
// has only just left that address. A call still goes back to where it began.
func (g *Gateway) isTwin(dev *device, addr netip.Addr) bool {
	for c := range dev.calls {
		if c.home == addr {
			return false
		}
	}
	return dev.left == addr && time.Since(dev.moved) <= 2*g.cfg.LAN.Expires
}

// mediaPause is longer than any gap in the voice of a client that talks.
const mediaPause = 2 * time.Second

// moveOnceSilent moves a device, unless its media shows that it is still where it was.
func (g *Gateway) moveOnceSilent(old *device, addr netip.Addr) {
	if !old.sendsMedia() {
		g.move(old, addr)
		return
	}
	asked := time.Now()
	g.opt.Loop.After(mediaPause, func() {
		if g.devices[old.key()] == old && g.devices[deviceKey{old.client.Name, addr}] != nil && !old.seen.After(asked) && !old.sendsMedia() {
			g.move(old, addr)
		}
	})
}

func (dev *device) sendsMedia() bool {
	for c := range dev.calls {
		// A new call has not been silent for long, even if nothing has been sent.
		if c.media.Silence()[lanSide] < mediaPause && slices.ContainsFunc(c.media.Streams(), func(s status.Stream) bool { return s.PacketsUp > 0 }) {
			return true
		}
	}
	return false
}

// removedContact returns the contact that a REGISTER removes by the URI which it had
// before its device moved, or nil.
func (dev *device) removedContact(m *sipmsg.Message, a sipmsg.Address) *contact {
	uri := a.URI.String()
	if expiry, stated := m.Expiry(a); m.Method != sipmsg.REGISTER || !stated || expiry > 0 || dev.contacts[uri] != nil {
		return nil
	}
	for _, c := range dev.contacts {
		if c.was == uri {
			return c
		}
	}
	return nil
}

// has reports whether an identity is registered. A nil device has none.
func (dev *device) has(identity string) bool {
	return dev != nil && dev.registrations[identity].bound()
}

// instanceOf returns the name that a REGISTER gives its device (RFC 5626 4.1), or "".
func instanceOf(req *sipmsg.Message) string {
	for _, value := range req.List("Contact") {
		if a, _ := sipmsg.ParseAddress(value); a.Params.Text("+sip.instance") != "" {
			return truncate(a.Params.Text("+sip.instance"))
		}
	}
	return ""
}

// stillThere reports false if a device is known by its MAC, and another has its address.
func (g *Gateway) stillThere(dev *device) bool {
	if dev.client.MAC == nil {
		return true
	}
	mac := g.opt.Kernel.Neighbour(g.lan.Index, dev.addr, false)
	return mac == nil || slices.Equal(mac, dev.client.MAC)
}

// addressCheck is how often a call of a device that is known by its MAC asks stillThere.
const addressCheck = 2 * time.Second

func (c *call) watchAddress() {
	c.g.opt.Loop.After(addressCheck, func() {
		switch {
		case c.ended:
		case !c.checkAddress() && time.Since(c.displaced) >= c.g.endpoint.Timeout():
			c.hangUp("another device has the client's address")
		default:
			c.watchAddress()
		}
	})
}

// checkAddress is stillThere for a call. While that is false the call has no media on
// the LAN, and waits for its client to be heard from elsewhere.
func (c *call) checkAddress() bool {
	there := c.g.stillThere(c.device)
	if there == c.displaced.IsZero() {
		return there
	}
	if c.displaced = (time.Time{}); !there {
		c.displaced = time.Now()
	}
	if c.active != nil {
		c.connect(c.active)
	}
	return there
}

// move gives all that a device has to the same client's device at another address.
func (g *Gateway) move(old *device, addr netip.Addr) {
	g.opt.Log.Info("A client has a new address.", "client", old.client.Name, "address", addr, "was", old.addr)
	dev := g.devices[deviceKey{old.client.Name, addr}]
	if dev == nil {
		dev = g.newDevice(old.client, addr)
	}
	if dev.qos == qosNotRequested {
		dev.qos = old.qos
	}
	dev.left, dev.moved = old.addr, time.Now()
	maps.Copy(dev.claimed, old.claimed)
	dev.serviceRoutes, dev.gatewayName = old.serviceRoutes, old.gatewayName
	dev.subscriptions = append(dev.subscriptions, old.subscriptions...)
	for _, c := range old.contacts {
		c.move(dev)
	}
	for _, r := range old.registrations {
		r.move(dev)
	}
	for _, calls := range g.calls {
		for _, c := range calls {
			if c.device == old {
				c.device = dev
			}
		}
	}
	calls := old.calls
	old.successor, old.contacts, old.registrations, old.calls = dev, nil, nil, nil
	g.forgetDevice(old)
	maps.Copy(dev.calls, calls)
	for c := range calls {
		c.moveMedia(old.addr)
	}
	g.saveDevice(dev)
	g.opt.ProvenChanged()
}

// current returns the device that this one has become.
func (dev *device) current() *device {
	for dev.successor != nil {
		dev = dev.successor
	}
	return dev
}

func (c *contact) move(to *device) {
	uri := c.uri
	if uri.Addr() == c.device.addr {
		c.was, uri.Host = cmp.Or(c.was, uri.String()), sipmsg.Host(to.addr)
	}
	for _, hop := range []*sipstack.Hop{&c.datagram, &c.stream} {
		if hop.Remote.IsValid() {
			hop.Remote = netip.AddrPortFrom(to.addr, hop.Remote.Port())
		}
	}
	to.addContact(c, uri)
}

func (r *registration) move(to *device) {
	kept := to.registrations[r.identity]
	if r.device, r.cached = to, nil; kept == nil {
		to.registrations[r.identity] = r
		return
	}
	for c, b := range r.bindings {
		b.timer.Stop()
		kept.bind(c, b.left())
	}
	r.g.registrations--
}

// moveMedia sends a call's media to the same ports at its device's new address, until
// the client's SDP says more. A framed client's is the core's to redirect.
func (c *call) moveMedia(from netip.Addr) {
	to := c.device.addr
	c.displaced = time.Time{}
	if to.Is4() != from.Is4() || c.media.Direct() && !c.g.framed(to) {
		c.hangUp("the client's new address cannot have its media")
		return
	}
	if !c.media.Direct() {
		for _, d := range c.dialogs {
			d.ends[lanSide] = slices.Clone(d.ends[lanSide])
			for i := range d.ends[lanSide] {
				moveLine(&d.ends[lanSide][i], from, to)
			}
		}
	}
	if c.active != nil {
		c.connect(c.active)
	}
	c.save()
}

func moveLine(m *sdpedit.Media, from, to netip.Addr) {
	for _, end := range []*netip.AddrPort{&m.Data, &m.RTCP} {
		if end.Addr() == from {
			*end = netip.AddrPortFrom(to, end.Port())
		}
	}
}
