package gateway

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
)

// A device is a configured client at one address.
type device struct {
	client      *admit.Client
	addr        netip.Addr
	since, seen time.Time  // when it was first heard, and last
	successor   *device    // that it has moved to
	left        netip.Addr // the address that it has moved from
	moved       time.Time  // and when
	qos         status.QoS
	stream      sipstack.Hop    // its latest connection
	claimed     map[string]bool // the identities that it has used

	requests, emergencies *rate.Limiter

	gatewayName   string   // the host by which its REGISTER routes to the gateway
	serviceRoutes []string // the hosts that the core has told it to route by
	doubts        int      // counts the signs that the core may have lost its bindings
	owesRegister  bool     // it has not registered since the way to the core changed
	unsupported   *unsupported
	unsupportedIn string // the method that this has made fail

	subscriptions []*subscription          // oldest first
	contacts      map[string]*contact      // by the URI that the client knows
	registrations map[string]*registration // by identity
	calls         map[*call]bool           // that have not ended
}

type deviceKey struct {
	name string
	addr netip.Addr
}

func (dev *device) key() deviceKey { return deviceKey{dev.client.Name, dev.addr} }

// spareDevices is the quota of devices that are neither registered nor in a call. It
// lets a device report an emergency even when both of those limits are reached.
const spareDevices = 256

// device returns a client's device, or nil if the quota allows no other.
func (g *Gateway) device(client *admit.Client, addr netip.Addr) *device {
	if dev := g.devices[deviceKey{client.Name, addr}]; dev != nil {
		if g.absent(dev) {
			dev.since = time.Now()
		}
		return dev
	}
	if len(g.devices) >= g.cfg.Limits.RegisteredClients+g.cfg.Limits.Calls+spareDevices && !g.forgetIdlestDevice() {
		return nil
	}
	return g.newDevice(client, addr)
}

func (g *Gateway) newDevice(client *admit.Client, addr netip.Addr) *device {
	limit := g.cfg.Limits.RequestsPerSecond
	dev := &device{
		client: client, addr: addr, qos: qosNotRequested, since: time.Now(),
		requests: rate.NewLimiter(rate.Limit(limit), limit), emergencies: rate.NewLimiter(rate.Limit(limit), limit),
		contacts: map[string]*contact{}, registrations: map[string]*registration{}, calls: map[*call]bool{},
		claimed: map[string]bool{},
	}
	g.devices[dev.key()] = dev
	return dev
}

func (g *Gateway) forgetIdlestDevice() bool {
	var idlest *device
	for _, dev := range g.devices {
		if len(dev.registrations) == 0 && len(dev.calls) == 0 && (idlest == nil || dev.seen.Before(idlest.seen)) {
			idlest = dev
		}
	}
	if idlest != nil {
		g.forgetDevice(idlest)
	}
	return idlest != nil
}

// forgetDevice drops a device whose calls have all ended.
func (g *Gateway) forgetDevice(dev *device) {
	for _, calls := range g.calls {
		for _, c := range slices.Clone(calls) {
			if c.device == dev {
				c.forget()
			}
		}
	}
	for _, c := range dev.contacts {
		g.forgetContact(c)
	}
	delete(g.devices, dev.key())
	g.journal.remove(dev.record())
}

// Proven returns the addresses of the registered devices that have shown a
// password or a certificate.
func (g *Gateway) Proven() []netip.Addr {
	var addrs []netip.Addr
	for _, dev := range g.devices {
		if dev.client.MustProveItself() && dev.registered() {
			addrs = append(addrs, dev.addr)
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// framed reports whether a host's packets can cross the uplink as they are.
func (g *Gateway) framed(addr netip.Addr) bool {
	return slices.ContainsFunc(g.opt.Core.Framed(), func(p netip.Prefix) bool { return p.Contains(addr) }) &&
		slices.ContainsFunc(g.opt.Core.Uplink().Addrs(), func(own netip.Addr) bool { return own.Is4() == addr.Is4() })
}

func (dev *device) registered() bool {
	for _, r := range dev.registrations {
		if r.bound() {
			return true
		}
	}
	return false
}
