package gateway

import (
	"net/netip"
	"regexp"
	"time"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/config"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/store"
)

// Adopt takes over the registrations and calls of an earlier run, and removes
// that run's other flows. Call it once, in the same turn of the loop as the first
// SetLAN, so that no message comes between.
func (g *Gateway) Adopt() error {
	// A device that is no longer a client is adopted too, so that its calls can be
	// ended. If a client's MAC, certificate or password has changed, its device
	// counts as having shown none of them.
	deviceOf := func(name, proof string, addr netip.Addr) *device {
		if dev := g.devices[deviceKey{name, addr}]; dev != nil {
			return dev
		}
		client := g.policy.Named(name)
		if client == nil || client.Proof() != proof {
			client = &admit.Client{Client: config.Client{Name: name}}
		}
		return g.newDevice(client, addr)
	}
	drop := func(name string) {
		g.opt.Log.Warn("A saved record cannot be used.", "err", name+": "+store.ErrDamaged.Error())
		g.journal.remove(name)
	}
	for name, saved := range loadRecords[savedDevice](g.journal, devicePrefix) {
		if name == (deviceKey{saved.Client, saved.Address}).record() {
			g.adoptDevice(deviceOf(saved.Client, saved.Proof, saved.Address), saved)
		} else {
			drop(name) // nothing would ever replace or remove it
		}
	}
	for name, saved := range loadRecords[savedCall](g.journal, callPrefix) {
		if saved.valid() {
			g.adoptCall(deviceOf(saved.Client, saved.Proof, saved.Address), name, saved)
		} else {
			drop(name)
		}
	}
	for _, dev := range g.devices {
		if client := g.policy.Named(dev.client.Name); dev.stillAdmittedAs(client) {
			dev.client = client
		} else {
			g.evict(dev)
		}
	}
	g.endCallsOnAddressLost()
	g.resumeClients()
	if len(g.devices) > 0 {
		g.opt.Log.Info("Carrying on from the last run.", "registrations", g.registrations, "calls", g.liveCalls)
		g.opt.ProvenChanged()
	}
	return g.opt.Kernel.SweepFlows(g.media.FinishRestoring())
}

func (g *Gateway) adoptDevice(dev *device, saved savedDevice) {
	dev.qos, dev.serviceRoutes = saved.QoS, saved.ServiceRoutes
	for _, identity := range saved.Claimed {
		dev.claimed[identity] = true
	}
	for _, b := range saved.Bindings {
		left := time.Until(b.Expires.time())
		if !g.opt.Core.Uplink().Has(saved.Uplink) {
			left, dev.owesRegister = min(left, 2*g.cfg.LAN.Expires), true
		}
		if c := g.adoptContact(dev, b.Contact); c != nil && left > 0 {
			g.registration(dev, b.Identity).bind(c, left)
		}
	}
	for _, subscriber := range saved.Contacts {
		if c := g.adoptContact(dev, subscriber); c != nil {
			c.subscribes = true
		}
	}
	for _, s := range saved.Subscriptions {
		if c := g.contacts[s.Contact]; c != nil && c.device == dev && s.valid() {
			dev.subscriptions = append(dev.subscriptions, &subscription{
				callID: s.CallID, parties: s.Parties, event: s.Event, hop: s.Hop, expires: s.Expires.time(), contact: c, cseq: lastCSeq,
			})
		}
	}
}

// savedUser matches what contactUser makes.
var savedUser = regexp.MustCompile(`^[^\x00-\x20<>@:;?%]*-[0-9a-f]{16}$`)

func (g *Gateway) adoptContact(dev *device, saved savedContact) *contact {
	uri, err := sipmsg.ParseURI(saved.URI)
	if err != nil {
		return nil
	}
	c := g.contacts[hashOf(saved.User)]
	switch {
	case c != nil && c.device == dev:
	case c == nil && savedUser.MatchString(saved.User) && len(dev.contacts) < maxContacts:
		if c = g.newContact(dev, uri, saved.User); saved.Shadowed {
			delete(dev.contacts, c.key)
			c.key, dev.contacts[c.user] = c.user, c
		}
	default:
		c = g.contact(dev, uri)
	}
	if c != nil {
		c.datagram, c.stream, c.was, c.used = saved.Datagram, saved.Stream, saved.Was, time.Now()
	}
	return c
}

func (g *Gateway) adoptCall(dev *device, record string, saved savedCall) {
	c := &call{
		g: g, id: saved.ID, device: dev, caller: saved.Caller, peer: saved.Peer, emergency: saved.Emergency,
		began: saved.Began.time(), record: record,
	}
	var err error
	c.media, err = g.media.Restore(saved.Media)
	g.addCall(c)
	for _, s := range saved.Dialogs {
		d := &dialog{
			call: c, parties: s.Parties, tags: [2]string{sipmsg.Tag(s.Parties[0]), sipmsg.Tag(s.Parties[1])}, cseq: s.CSeq,
			ends: s.Ends, contact: g.adoptContact(dev, s.Contact), target: s.Target, route: s.Route, confirmed: true,
		}
		if d.contact != nil {
			d.expireAt(s.Expires.time())
			c.dialogs = append(c.dialogs, d)
		}
	}
	if err != nil {
		c.hangUp("its media ports cannot be opened again")
	}
	c.reconcile() // this connects the first dialog
	c.save()
}
