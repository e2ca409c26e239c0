package gateway

import (
	"slices"
	"strings"

	"mcpttgw/internal/sip/sipmsg"
)

// maxServiceRoutes bounds the hosts of Service-Route that are kept for a device.
const maxServiceRoutes = 16

// removeOwnRoutes takes the routes that lead to the gateway out of a client's request
// (RFC 3261 16.4).
func (x *exchange) removeOwnRoutes(req *sipmsg.Message) {
	g, routes := x.g, req.List("Route")
	if routes == nil {
		return
	}
	uris := make([]sipmsg.URI, len(routes))
	for i, route := range routes {
		a, _ := sipmsg.ParseAddress(route)
		uris[i] = a.URI
	}
	// A client that routes strictly has the gateway as its Request-URI, and the target last.
	target, _ := sipmsg.ParseURI(req.URI)
	last, strict := len(uris)-1, req.ToTag() != "" && target.User == "" && g.lan.Has(target.Addr())
	if strict {
		req.URI = uris[last].String()
	}
	onLAN := func(uri sipmsg.URI) bool { return g.lan.Contains(uri.Addr()) }
	// In a dialog, what follows the gateway's Record-Route is the core's, whatever its name.
	recorded := slices.IndexFunc(uris, onLAN)
	i := -1
	req.EditList("Route", func(route string) string {
		i++
		switch uri := uris[i]; {
		case strict && i == last, onLAN(uri), g.opt.Core.Names(uri):
		case req.ToTag() == "" && g.opt.Core.Bypassed(uri): // the client cannot know of a failover
		case i == 0 && !strict && uri.IsSIP() && !uri.Addr().IsValid() && (recorded >= 0 || x.namesGateway(req, uri)):
		case (req.ToTag() == "" || i < recorded) && x.isGatewayName(uri):
		default:
			return route
		}
		return ""
	})
}

// namesGateway reports whether a first Route that has a host name is the client's name for
// the gateway. The gateway cannot look that up, since only the client may know it. But
// a REGISTER needs no route of the core's, and the core's others come from its
// Service-Route, have a user or are in its domain.
func (x *exchange) namesGateway(req *sipmsg.Message, uri sipmsg.URI) bool {
	dev, host := x.device, strings.ToLower(uri.Host)
	switch domain := strings.ToLower(x.g.cfg.Core.Domain); {
	case slices.Contains(dev.serviceRoutes, host):
		return false
	case req.Method == sipmsg.REGISTER:
		dev.gatewayName = truncate(host)
		return true
	case req.ToTag() != "", uri.User != "", host == domain, strings.HasSuffix(host, "."+domain):
		return host == dev.gatewayName && uri.User == ""
	}
	return true
}

// isGatewayName reports whether a URI's host is the name that the client's REGISTER has
// given the gateway, and is nothing of the core's.
func (x *exchange) isGatewayName(uri sipmsg.URI) bool {
	dev, host := x.device, strings.ToLower(uri.Host)
	if host == "" || host != dev.gatewayName || slices.Contains(dev.serviceRoutes, host) || strings.EqualFold(host, x.g.cfg.Core.Domain) {
		return false
	}
	return !slices.ContainsFunc(append([]string{x.g.cfg.Core.PSI}, dev.client.Identities...), func(text string) bool {
		other, _ := sipmsg.ParseURI(text)
		return strings.EqualFold(other.Host, host)
	})
}

// learnServiceRoute takes a 2xx to a REGISTER (RFC 3608).
func (dev *device) learnServiceRoute(resp *sipmsg.Message) {
	for _, route := range append(resp.List("Service-Route"), resp.List("Path")...) {
		a, err := sipmsg.ParseAddress(route)
		if host := truncate(strings.ToLower(a.URI.Host)); err == nil && !slices.Contains(dev.serviceRoutes, host) {
			dev.serviceRoutes = append(dev.serviceRoutes[max(0, len(dev.serviceRoutes)+1-maxServiceRoutes):], host)
		}
	}
}
