package gateway

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// FromCore relays a request from the core to the LAN client that it is for, and
// reports whether there is one.
func (g *Gateway) FromCore(tx *sipstack.ServerTx) bool {
	to := g.contactIn(tx.Request.URI)
	d := g.findDialog(tx.Request, coreSide, func(c *call) bool { return to == nil || c.device == to.device })
	if d != nil && d.contact != nil {
		to = d.contact
	}
	if to == nil {
		to = g.contactOfIdentity(tx.Request)
	}
	switch {
	case to == nil:
		return false
	case tx.Request.Method == sipmsg.ACK && (d == nil || d.sendOwedBye(coreSide)):
		return true
	case !g.stillThere(to.device):
		answerForDisplaced(tx, d)
		return true
	}
	x := &exchange{g: g, from: coreSide, in: tx, device: to.device, contact: to}
	x.relay(func(req *request) *sipmsg.Message {
		req.URI = to.uri.String()
		req.EditList("Route", func(route string) string {
			if a, err := sipmsg.ParseAddress(route); err == nil && g.opt.Core.Names(a.URI) {
				return ""
			}
			return route
		})
		if req.Method == sipmsg.NOTIFY {
			g.followRegistrar(x.device, req)
			x.followSubscription(req.Message)
		}
		x.restoreContacts(req.Message, req.body)
		if x.makesDialog {
			req.Prepend("Record-Route", g.recordRoute(g.hopTo(to)))
		}
		return x.followCall(req, d)
	})
	return true
}

// answerForDisplaced answers for a client whose address another host has. d may be nil.
func answerForDisplaced(tx *sipstack.ServerTx, d *dialog) {
	if d != nil && !d.call.ended {
		d.call.checkAddress()
	}
	switch {
	case tx.Request.Method == sipmsg.ACK:
	case tx.Request.Method == sipmsg.BYE && d != nil:
		d.end()
		tx.Respond(tx.Request.Response(200))
	default:
		tx.Reject(tx.Request.Refusal(480, "the client has left its address"))
	}
}

// contactOfIdentity returns the contact for a request that is addressed to a public identity, if
// exactly one registered device has that. A core that names the gateway as the host has
// the identity in another header.
func (g *Gateway) contactOfIdentity(req *sipmsg.Message) *contact {
	uri, _ := sipmsg.ParseURI(req.URI)
	identity := uri.Identity()
	called, _ := sipmsg.ParseAddress(cmp.Or(req.Get("P-Called-Party-ID"), req.Get("To")))
	if uri.User == "" || g.opt.Core.Names(uri) && uri.User == called.URI.User {
		identity = called.URI.Identity()
	}
	if identity == identityOf(g.cfg.Identity.PublicID) {
		return nil
	}
	// A core also binds the identities that go with the one that is registered.
	var registered, implied []*contact
	for _, dev := range g.devices {
		if dev.has(identity) {
			registered = append(registered, latestContact(dev.registrations[identity]))
		} else if dev.client.Has(identity) && dev.registered() {
			implied = append(implied, latestContact(slices.Collect(maps.Values(dev.registrations))...))
		}
	}
	if registered == nil {
		registered = implied
	}
	if len(registered) != 1 {
		return nil
	}
	return registered[0]
}

// latestContact returns the bound contact that was last used. There must be one.
func latestContact(registrations ...*registration) *contact {
	var bound []*contact
	for _, r := range registrations {
		bound = slices.AppendSeq(bound, maps.Keys(r.bindings))
	}
	return slices.MaxFunc(bound, byUse)
}

// routeResponse puts the gateway first in the route set of a client that began a
// dialog, whatever the client's outbound proxy.
func (x *exchange) routeResponse(resp *sipmsg.Message) {
	if x.makesDialog && resp.Status < 300 {
		routes := append(resp.Values("Record-Route"), x.g.recordRoute(x.in.From))
		resp.Set("Record-Route", append(routes, x.recordRoute...)...)
	}
}

func (g *Gateway) recordRoute(to sipstack.Hop) string {
	uri := sipmsg.URI{Scheme: "sip", Host: sipmsg.Host(to.Local), Port: g.cfg.LAN.Port, Params: sipmsg.Params{"lr"}}
	if to.Transport == sipstack.TLS {
		uri.Port = g.cfg.LAN.TLSPort
	}
	if to.Transport.Reliable() {
		uri.Params = uri.Params.With("transport", strings.ToLower(string(to.Transport)))
	}
	return "<" + uri.String() + ">"
}
