package gateway

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/status"
)

// A device is a configured client at one address.
type device struct {
	client *admit.Client
	addr   netip.Addr
	seen   time.Time
	qos    status.QoS

	requests, emergencies *rate.Limiter

	contacts      map[string]*contact      // by the user part that the core knows
	registrations map[string]*registration // by identity
	calls         map[*call]bool           // that have not ended
}

type deviceKey struct {
	name string
	addr netip.Addr
}

// spareDevices is room for those that are neither registered nor in a call.
const spareDevices = 256

// device returns a client's device, or nil if there is no room for another.
func (g *Gateway) device(client *admit.Client, addr netip.Addr) *device {
	key := deviceKey{client.Name, addr}
	if dev := g.devices[key]; dev != nil {
		return dev
	}
	if len(g.devices) >= g.cfg.Limits.RegisteredClients+spareDevices && !g.forgetIdlestDevice() {
		return nil
	}
	limit := g.cfg.Limits.RequestsPerSecond
	dev := &device{
		client: client, addr: addr, qos: qosNotRequested,
		requests: rate.NewLimiter(rate.Limit(limit), limit), emergencies: rate.NewLimiter(rate.Limit(limit), limit),
		contacts: map[string]*contact{}, registrations: map[string]*registration{}, calls: map[*call]bool{},
	}
	g.devices[key] = dev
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

func (g *Gateway) forgetDevice(dev *device) {
	for _, c := range dev.contacts {
		g.forgetContact(c)
	}
	delete(g.devices, deviceKey{dev.client.Name, dev.addr})
}

func (dev *device) registered() bool {
	for _, r := range dev.registrations {
		if r.bound() {
			return true
		}
	}
	return false
}
