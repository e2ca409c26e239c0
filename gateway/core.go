package gateway

import (
	"strings"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// FromCore relays a request from the core to the LAN client that it is for, and
// reports whether there is one.
func (g *Gateway) FromCore(tx *sipstack.ServerTx) bool {
	uri, _ := sipmsg.ParseURI(tx.Request.URI)
	to := g.contacts[uri.User]
	d := g.findDialog(tx.Request, coreSide, func(c *call) bool { return to == nil || c.device == to.device })
	if d != nil && d.contact != nil {
		to = d.contact
	}
	if to == nil {
		return false
	}
	if tx.Request.Method == sipmsg.ACK && d == nil {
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
		if x.makesDialog {
			req.Prepend("Record-Route", g.recordRoute(g.hopTo(to)))
		}
		return x.followCall(req, d)
	})
	return true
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
