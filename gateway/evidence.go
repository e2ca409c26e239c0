package gateway

import (
	"strings"
	"time"

	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/sip/reginfo"
	"mcpttgw/internal/sip/sipmsg"
)

// This file has the signs that the core may have lost a client's binding. After any of
// them, the client's next refresh goes through to the core.

// epoch changes with each such sign, be it of one device or of all.
func (r *registration) epoch() int { return r.g.epoch + r.device.doubts }

// requestFailed takes every failure, since cores differ in how they refuse a client that
// they do not know. A core that says it has forgotten one may have forgotten the
// gateway too, which must be authorised before its clients can be.
func (g *Gateway) requestFailed(dev *device, resp *sipmsg.Message) {
	dev.doubts++
	if !warning.Forgotten(resp) {
		return
	}
	for _, r := range dev.registrations {
		r.refuted = r.refuted || warning.ForgottenByCore(resp)
	}
	g.opt.Core.Doubt()
}

// followListing takes a 2xx to a REGISTER, which lists all that is bound to an identity.
// One device's REGISTER may have removed another's binding.
func (g *Gateway) followListing(identity string, asked map[*contact]time.Duration, resp *sipmsg.Message) {
	for _, dev := range g.devices {
		r := dev.registrations[identity]
		if r == nil || r.cached == nil {
			continue
		}
		listed := r.expiries(resp)
		for c := range r.bindings {
			if _, answered := asked[c]; !answered && listed[c] == 0 {
				r.cached = nil
			}
		}
	}
}

// followRegistrar reads a NOTIFY to a device, if it is of the reg event (RFC 3680).
func (g *Gateway) followRegistrar(dev *device, notify *request) {
	if eventOf(notify.Message) != reginfo.Event {
		return
	}
	var doc reginfo.Document
	if parts := notify.body.Find(reginfo.ContentType); parts != nil {
		doc, _ = reginfo.Parse(parts[0].Content)
	}
	if state, _ := sipmsg.CutParams(notify.Get("Subscription-State")); doc.Registrations == nil || strings.EqualFold(state, "terminated") {
		dev.doubts++
	}
	for identity, r := range dev.registrations {
		was, changed := r.bound(), false
		for c := range r.bindings {
			switch b, told := doc.Binding(identity, func(uri sipmsg.URI) bool { return g.own(dev, uri) == c }); {
			case b.Ended, b.Shortened > 0:
				if changed = true; b.Ended {
					b.Shortened = 0
				}
				r.bind(c, b.Shortened)
				dev.doubts++
			case !told && doc.Full && doc.Has(identity):
				dev.doubts++
			}
		}
		if changed {
			r.noteChange(was)
			r.prune()
		}
	}
	for _, other := range doc.Registrations { // such as an identity that was bound along with one of those
		if b, _ := doc.Binding(other.Identity, func(uri sipmsg.URI) bool { return g.own(dev, uri) != nil }); b.Ended || b.Shortened > 0 {
			dev.doubts++
		}
	}
}
