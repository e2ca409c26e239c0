package gateway

import (
	"slices"

	"golang.org/x/time/rate"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/config"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// SetConfig takes a reloaded configuration. Devices that it still admits keep
// their registrations and calls; the others are cut off.
func (g *Gateway) SetConfig(cfg *config.Config) {
	if cfg.LAN.Expires != g.cfg.LAN.Expires {
		g.epoch++
	}
	g.cfg, g.policy = cfg, g.policy.Reloaded(cfg)
	g.endpoint.SetLimits(lanLimits(cfg.Limits))
	for _, dev := range g.devices {
		client := g.policy.Named(dev.client.Name)
		if !dev.stillAdmittedAs(client) {
			g.evict(dev)
			continue
		}
		dev.client = client
		for _, allowance := range []*rate.Limiter{dev.requests, dev.emergencies} {
			allowance.SetLimit(rate.Limit(cfg.Limits.RequestsPerSecond))
			allowance.SetBurst(cfg.Limits.RequestsPerSecond)
		}
	}
	g.refusals = slices.DeleteFunc(g.refusals, g.nowAdmits)
	g.opt.ProvenChanged()
}

// nowAdmits reports whether a device that was refused has become a client.
func (g *Gateway) nowAdmits(r *refusal) bool {
	return r.Code != string(admit.WrongPassword) && slices.ContainsFunc(g.policy.Clients(), func(c *admit.Client) bool {
		return c.Has(r.Identity) && c.MayBeAt(r.addr) && (c.MAC == nil || c.MAC.String() == r.MAC)
	})
}

// noteClaims records the identities in an admitted request, for stillAdmittedAs.
func (g *Gateway) noteClaims(dev *device, req *sipmsg.Message) {
	known := len(dev.claimed)
	for _, claim := range admit.Claims(req) {
		dev.claimed[identityOf(claim)] = true
	}
	if len(dev.claimed) > known {
		g.saveDevice(dev)
	}
}

// stillAdmittedAs reports whether client, from a new configuration, covers the device
// and every identity that it has used.
func (dev *device) stillAdmittedAs(client *admit.Client) bool {
	if client == nil || !client.Recognises(dev.client, dev.addr) {
		return false
	}
	for identity := range dev.claimed {
		if !client.Has(identity) {
			return false
		}
	}
	for identity := range dev.registrations {
		if !client.Has(identity) {
			return false
		}
	}
	return true
}

// evict ends the calls of a device that is no longer a client, and forgets it. The
// gateway lacks the password to de-register it, so the core's requests for it get 404
// until its binding expires.
func (g *Gateway) evict(dev *device) {
	g.opt.Log.Info("A device is no longer a client.", "client", dev.client.Name, "address", dev.addr)
	for c := range dev.calls {
		c.hangUp("the client has been removed")
	}
	for _, r := range dev.registrations {
		for _, b := range r.bindings {
			b.timer.Stop()
		}
	}
	g.registrations -= len(dev.registrations)
	clear(dev.registrations)
	g.forgetDevice(dev)
	g.opt.Loop.After(g.cfg.SIP.T1/pausesPerT1, func() { // once the BYEs have left
		for _, other := range g.devices {
			if other.addr == dev.addr {
				return
			}
		}
		g.endpoint.Disconnect(func(hop sipstack.Hop) bool { return hop.Remote.Addr() == dev.addr })
	})
}
