package gateway

import (
	"strings"
	"time"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// A host that has sent a packet is nearly always in the neighbour table. If it
// is not, its request waits this long for it to answer ARP.
const (
	macPause = 20 * time.Millisecond
	macTries = 25
)

// fromLAN takes each request of a LAN host.
func (g *Gateway) fromLAN(tx *sipstack.ServerTx) {
	req, addr := tx.Request, tx.From.Remote.Addr()
	d := g.findDialog(req, lanSide, func(c *call) bool { return c.device.addr == addr })
	mustWait := !g.path.Up() || g.path.NoCarrier && req.Method == sipmsg.BYE
	switch admitted := d != nil && d.admits(req) && g.stillThere(d.call.device); {
	case admitted && req.Method == sipmsg.ACK && d.sendOwedBye(lanSide):
	case admitted && mustWait && !d.ended && g.mayAwaitPath(tx):
		g.awaitPath(tx, d)
	case admitted:
		g.relayFromLAN(tx, d.call.device, d)
	case req.Method == sipmsg.ACK && g.dialogElsewhere(req, addr) == nil:
	case req.Method == sipmsg.OPTIONS && g.isForGateway(req):
		tx.Reject(req.Response(200))
	default:
		g.admit(tx, macTries)
	}
}

// admits reports whether a client's request is admitted just because it is within d.
// No password is asked for there, since an ACK cannot be challenged. The core may
// ignore the tags, so the request must still not claim another's identity.
func (d *dialog) admits(req *sipmsg.Message) bool {
	client, from := d.call.device.client, req.Get("From")
	switch {
	case !client.MayAssert(req), req.Method == sipmsg.REGISTER, req.Method == sipmsg.PUBLISH:
		return false
	case req.Method == sipmsg.ACK, req.Method == sipmsg.BYE:
		return true
	}
	return client.May(from) || identityOf(from) == identityOf(d.parties[lanSide])
}

func (g *Gateway) isForGateway(req *sipmsg.Message) bool {
	uri, _ := sipmsg.ParseURI(req.URI)
	return uri.User == "" && g.lan.Has(uri.Addr())
}

func (g *Gateway) admit(tx *sipstack.ServerTx, triesLeft int) {
	host := admit.Host{Addr: tx.From.Remote.Addr(), Certificate: g.endpoint.PeerCertificate(tx.From)}
	if g.policy.NeedsMAC(host.Addr) {
		host.MAC = g.opt.Kernel.Neighbour(g.lan.Index, host.Addr, true)
		if host.MAC == nil && triesLeft > 0 && g.lan.Contains(host.Addr) {
			g.awaitMAC(tx, triesLeft)
			return
		}
	}
	if d := g.dialogElsewhere(tx.Request, host.Addr); d != nil && g.followDialog(tx, d, host) || tx.Request.Method == sipmsg.ACK {
		return
	}
	client, refusal := g.policy.Admit(tx.Request, host)
	switch d := g.findDialog(tx.Request, lanSide, func(*call) bool { return true }); {
	case refusal != nil:
		g.refuse(tx, refusal)
		return
	case d != nil && d.live() && d.call.device.key() != deviceKey{client.Name, host.Addr}: // the core would go by the tags alone
		tx.Reject(tx.Request.Refusal(481, "the call is another device's"))
		return
	case tx.Request.Method == sipmsg.REGISTER:
		g.followRegister(tx.Request, client, host.Addr)
	}
	dev := g.device(client, host.Addr)
	if dev == nil {
		tx.Reject(g.overLimit(tx.Request, 503, "too many devices (limits.registered_clients)"))
		return
	}
	g.noteClaims(dev, tx.Request)
	g.relayFromLAN(tx, dev, nil)
}

func (g *Gateway) refuse(tx *sipstack.ServerTx, why *admit.Refusal) {
	g.noteRefusal(tx.From.Remote.Addr(), why)
	tx.Reject(why.Response)
}

func (g *Gateway) awaitMAC(tx *sipstack.ServerTx, triesLeft int) {
	quota, addr, cost := g.policy.Quota(), tx.From.Remote.Addr(), costOf(tx.Request)
	if !quota.Allows(admit.Deferred, addr, cost) {
		tx.Reject(g.overLimit(tx.Request, 503, tooManyWaiting))
		return
	}
	done := quota.Wait(admit.Deferred, addr, cost)
	tx.OnCancel = func(*sipmsg.Message) { tx.Reject(tx.Request.Response(487)) }
	g.opt.Loop.After(macPause, func() {
		if done(); !tx.Answered() {
			g.admit(tx, triesLeft-1)
		}
	})
}

// relayFromLAN takes an admitted request, which is in a call if d is not nil.
func (g *Gateway) relayFromLAN(tx *sipstack.ServerTx, dev *device, d *dialog) {
	if dev.seen = time.Now(); tx.From.Transport.Reliable() {
		dev.stream = tx.From
	}
	x := &exchange{g: g, from: lanSide, in: tx, device: dev}
	x.relay(func(req *request) *sipmsg.Message {
		if refusal := x.throttle(req, d); refusal != nil {
			return refusal
		}
		if resp := x.answerLocally(); resp != nil {
			return resp
		}
		if refusal := g.awaitAuthorisation(req, dev); refusal != nil {
			return refusal
		}
		if err := x.rewriteRequest(req); err != nil {
			return req.Refusal(400, err.Error())
		}
		if req.Method == sipmsg.REGISTER || req.Method == sipmsg.PUBLISH {
			g.mark(req, dev)
		}
		if req.Method == sipmsg.REGISTER {
			return x.followRegistration(req)
		}
		if x.makesDialog && req.Method != sipmsg.INVITE && x.contact != nil && !x.contact.subscribes {
			g.subscribe(x.contact)
		}
		if req.Method == sipmsg.SUBSCRIBE {
			x.followSubscription(req.Message)
		}
		return x.followCall(req, d)
	})
}

// answerLocally returns the response to a request that the core has no need of, or nil.
func (x *exchange) answerLocally() *sipmsg.Message {
	req := x.in.Request
	if req.Method != sipmsg.OPTIONS || req.ToTag() != "" {
		return x.refreshLocally()
	}
	if uri, _ := sipmsg.ParseURI(req.URI); uri.User == "" && x.isGatewayName(uri) {
		return req.Response(200)
	}
	return nil
}

// awaitAuthorisation tells a client to try again later if the server has not yet
// authorised the gateway, and so would refuse the request or serve it without QoS (TS
// 24.379 7.3.2 step 2c, 7.3.3 step 3c). It does the same if nothing can be sent. It
// returns nil for a request that may pass.
func (g *Gateway) awaitAuthorisation(req *request, dev *device) *sipmsg.Message {
	why := "the gateway is not yet authorised"
	switch {
	case !g.path.Up():
		why = noPath
	case g.path.NoCarrier && req.Method != sipmsg.ACK && req.Method != sipmsg.BYE:
		why = noCarrier
	case g.opt.Authorised(), req.deregisters(), dev.registered() && req.emergency():
		return nil
	case req.body.info.Has(mcpttinfo.AccessToken), req.mayAuthorise() && req.body.unreadable != nil:
	case req.Method == sipmsg.REGISTER:
		if dev.registrations[identityOf(req.Get("To"))].bound() {
			return nil
		}
	case req.ToTag() != "", dev.registered():
		return nil
	}
	return g.retryLater(req.Message, why)
}

const (
	noPath    = "the gateway has no way to the SIP core"
	noCarrier = "the gateway's uplink has no carrier"
)

// retryLater returns the refusal of a request that is to be tried again shortly.
func (g *Gateway) retryLater(req *sipmsg.Message, why string) *sipmsg.Message {
	g.counters.Held++
	return g.withRetryAfter(req.Refusal(503, why))
}

// withRetryAfter gives a random delay, so that the clients do not all come back at one moment.
func (g *Gateway) withRetryAfter(resp *sipmsg.Message) *sipmsg.Message {
	resp.Add("Retry-After", sipmsg.FormatSeconds(2*time.Second+g.opt.Loop.Random(3*time.Second)))
	return resp
}

// rewriteRequest makes a client's request one that a UE at the gateway's address
// could have sent.
func (x *exchange) rewriteRequest(req *request) error {
	g := x.g
	g.policy.RemoveCredentials(req.Message)
	x.removeOwnRoutes(req.Message)
	// The core must not see the entries of a proxy on the LAN. routeResponse puts
	// its Record-Route back into the response.
	req.Delete("Record-Route")
	req.Delete("Path")
	if uri, _ := sipmsg.ParseURI(req.URI); g.lan.Has(uri.Addr()) || req.ToTag() == "" && x.isGatewayName(uri) {
		uri.Host, uri.Port, uri.Params = g.cfg.Core.Domain, 0, uri.Params.Without("transport")
		req.URI = uri.String()
	}
	var err error
	x.contact, err = g.mapContacts(req.Message, x.device, x.in.From)
	return err
}

// rewriteResponse does for a client's response what rewriteRequest does for a request.
func (x *exchange) rewriteResponse(r sipstack.Response) *sipmsg.Message {
	g, resp := x.g, r.Message
	// A 503 would tell the core that the whole gateway is out of service (RFC 3261
	// 16.7 step 6). One that our own stack made may also name a LAN address.
	switch {
	case resp.Status == 503 && r.Local():
		return resp.Refusal(480, "the client cannot be reached")
	case resp.Status == 503:
		return resp.Refusal(500, "the client is out of service")
	case r.Local():
		return resp
	}
	from := x.followResponse(r)
	for _, name := range admit.AssertingHeaders {
		resp.EditList(name, func(value string) string {
			if x.device.client.May(value) {
				return value
			}
			return ""
		})
	}
	if resp.Has("Record-Route") || x.makesDialog && resp.Status < 300 {
		resp.Set("Record-Route", x.recordRoute...)
	}
	resp.Edit("Warning", func(value string) string {
		return strings.ReplaceAll(value, x.device.addr.String(), g.path.Hop.Local.String())
	})
	if contact, _ := g.mapContacts(resp, x.device, from); contact != nil {
		x.contact = contact
	}
	return resp
}
