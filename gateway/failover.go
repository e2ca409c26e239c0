package gateway

import (
	"net/netip"
	"slices"
	"time"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
)

const (
	// maxDeferred bounds the in-dialog requests that wait for a path to the core.
	maxDeferred = 256
	// maxPendingByeAge is how long a BYE is kept. By then the core will have ended the
	// call by itself.
	maxPendingByeAge = 10 * time.Minute
)

// failover is the state by which the clients get service again, with nobody touching
// them, after the proxy or the uplink's address has changed.
type failover struct {
	epoch       int                // counts the events after which the core may have lost a binding
	last        sipstack.Hop       // the latest way to the core
	hopChanged  bool               // the clients registered by another hop, or from an address that is lost
	cutOffSince time.Time          // zero while the core is within reach
	resumed     time.Time          // when the clients were last prompted to register
	unanswered  map[*exchange]bool // the clients' requests of which the core has said nothing but 100; true for those that outlast a short loss of carrier
	pendingByes []pendingBye
	deferred    []deferredRequest
	reregister  *loop.Timer
}

// A deferredRequest is an in-dialog request that waits for a path to the core.
type deferredRequest struct {
	tx   *sipstack.ServerTx
	done func() // takes it off the list
}

// A pendingBye is for a call that ended while the core was out of reach.
type pendingBye struct {
	request *sipmsg.Message
	since   time.Time
}

// SetPath follows the way to the core.
func (g *Gateway) SetPath(path corelink.Path) {
	wasUp := g.path.Up()
	g.path = path
	g.epoch++
	g.endCallsOnAddressLost()
	if g.followOutage(); !path.Up() {
		return
	}
	known := g.last.Local.IsValid()
	if known && path.Hop.Local != g.last.Local {
		g.expireBindingsSoon()
		g.setFormer(hostOf(sipmsg.URI{Host: sipmsg.Host(g.last.Local), Port: g.cfg.Uplink.Port}), true)
	}
	if known && (path.Hop != g.last || g.hopChanged && !wasUp) {
		for _, dev := range g.devices {
			dev.owesRegister = dev.registered()
		}
	}
	if path.NoCarrier {
		for x, patient := range g.unanswered {
			x.carrierLost(patient)
		}
	}
	g.hopChanged = known && (g.hopChanged || path.Hop != g.last)
	g.last = path.Hop
	if g.hopChanged {
		g.giveUpSubscriptions()
	}
	g.resumeClients()
	g.relayDeferred()
}

// cutOff reports whether the core is out of reach.
func (g *Gateway) cutOff() bool { return !g.path.Up() || g.path.Dead }

// followOutage drops what an outage has made doubtful: who has the floor, and after a
// while the subscriptions. The core ends one whose NOTIFY goes unanswered for 64×T1, and
// most of that time may pass before a probe shows the outage.
func (g *Gateway) followOutage() {
	switch began := g.cutOffSince; {
	case g.cutOff() && began.IsZero():
		g.cutOffSince = time.Now()
		g.reregister.Stop()
		for _, c := range g.allCalls() {
			c.floor = floorView{}
		}
	case !g.cutOff() && !began.IsZero():
		if g.cutOffSince = (time.Time{}); time.Since(began) >= g.endpoint.Timeout()/4 {
			g.giveUpSubscriptions()
		}
	}
}

// resumeClients does what has waited for the core. Out of coverage, corelink tries one
// proxy after another. The clients are left alone until one serves, since they could
// not register before that.
func (g *Gateway) resumeClients() {
	if g.cutOff() || g.path.Unavailable || g.reregister.Pending() {
		return
	}
	due := g.hopChanged || g.pendingByes != nil
	for _, dev := range g.devices {
		due = due || g.deadSubscriptions(dev) != nil
	}
	if due {
		g.forceReregister(reregisterTries)
	}
}

// endCallsOnAddressLost ends the calls whose SDP names an address that the gateway no
// longer has. A client that gets the BYE can join its call again.
func (g *Gateway) endCallsOnAddressLost() {
	links := [2]netwatch.Link{lanSide: g.lan, coreSide: g.opt.Core.Uplink()}
	g.hopChanged = g.hopChanged || !links[coreSide].Has(g.last.Local)
	for _, c := range g.allCalls() {
		for s, name := range [2]string{lanSide: "LAN", coreSide: "uplink"} {
			if iface := c.media.Interface(side(s)); iface.Ifindex != links[s].Index || !links[s].Has(iface.Addr) {
				c.hangUp("the gateway's " + name + " address has changed")
				g.relayDeferred()
			}
		}
	}
}

func (g *Gateway) mayAwaitPath(tx *sipstack.ServerTx) bool {
	return len(g.deferred) < maxDeferred && g.policy.Quota().Allows(admit.Deferred, tx.From.Remote.Addr(), costOf(tx.Request))
}

// awaitPath keeps a request in d while the core's address is being looked up, as
// after a restart. It gives up while the client still listens for a response.
func (g *Gateway) awaitPath(tx *sipstack.ServerTx, d *dialog) {
	var timer *loop.Timer
	releaseQuota := g.policy.Quota().Wait(admit.Deferred, tx.From.Remote.Addr(), costOf(tx.Request))
	done := func() {
		g.deferred = slices.DeleteFunc(g.deferred, func(e deferredRequest) bool { return e.tx == tx })
		tx.OnCancel = nil
		timer.Stop()
		releaseQuota()
	}
	g.deferred = append(g.deferred, deferredRequest{tx, done})
	tx.OnCancel = func(*sipmsg.Message) {
		done()
		tx.Respond(tx.Request.Response(487))
	}
	timer = g.opt.Loop.After(g.endpoint.Timeout()/2, func() {
		if done(); tx.Request.Method != sipmsg.BYE {
			tx.Respond(g.retryLater(tx.Request, noPath))
			return
		}
		tx.Respond(tx.Request.Response(200))
		if !d.ended {
			d.end()
			d.bye(coreSide, "the client has hung up")
		}
	})
}

func (g *Gateway) relayDeferred() {
	deferred := g.deferred
	g.deferred = nil
	for _, e := range deferred {
		e.done()
		g.fromLAN(e.tx)
	}
}

// expireBindingsSoon shortens each binding to the time that its client needs to
// refresh it, because the core has it at an address that is gone.
func (g *Gateway) expireBindingsSoon() {
	for _, dev := range g.devices {
		for _, r := range dev.registrations {
			for c, b := range r.bindings {
				if soon := 2 * g.cfg.LAN.Expires; b.left() > soon {
					r.bind(c, soon)
				}
			}
		}
	}
}

// sendBye sends the core a BYE of the gateway's own, now or when the core is within reach.
func (g *Gateway) sendBye(bye pendingBye) {
	switch {
	case time.Since(bye.since) >= maxPendingByeAge:
	case !g.cutOff():
		g.send(bye.request.Clone(), coreSide, nil, func(resp sipstack.Response) {
			if resp.Local() && g.cutOff() {
				g.sendBye(bye)
			}
		})
	case len(g.pendingByes) < g.cfg.Limits.Calls:
		g.pendingByes = append(g.pendingByes, bye)
	}
}

// forceReregister looks five times in each T1 whether the gateway is authorised, and
// waits for that for 4×T1 at most.
const reregisterTries, pausesPerT1 = 20, 5

// forceReregister sends the core the pending BYEs, and then prompts the clients.
// It first waits a little, so that the clients get their own BYEs, and are not refused
// because the gateway is not yet authorised.
func (g *Gateway) forceReregister(triesLeft int) {
	g.reregister = g.opt.Loop.After(g.cfg.SIP.T1/pausesPerT1, func() {
		if !g.opt.Authorised() && triesLeft > 1 {
			g.forceReregister(triesLeft - 1)
			return
		}
		byes := g.pendingByes
		g.pendingByes = nil
		for _, bye := range byes {
			g.sendBye(bye)
		}
		g.promptClients()
	})
}

// registerPatience, in units of T1, is how long a client whose connection is closed has to
// register, before its subscriptions are ended all the same.
const registerPatience = 8

// promptClients closes the clients' connections, which makes them register again (RFC 5626
// 4.4), and ends their dead subscriptions. The SUBSCRIBE that follows must not be lost with a
// connection, nor overtake the REGISTER. So a client that has a connection and has yet to
// register is notified afterwards, and one that is notified now keeps its connection.
func (g *Gateway) promptClients() {
	notified := map[netip.Addr]bool{}
	for _, dev := range g.devices {
		if g.hopChanged && dev.owesRegister && g.endpoint.Connected(dev.stream) {
			g.endDeadSubscriptionsAfter(dev, registerPatience*g.cfg.SIP.T1)
		} else if g.endDeadSubscriptions(dev) {
			notified[dev.addr] = true
		}
	}
	if g.resumed = time.Now(); g.hopChanged {
		g.hopChanged = false
		g.endpoint.Disconnect(func(hop sipstack.Hop) bool { return !notified[hop.Remote.Addr()] })
	}
}

func (g *Gateway) endDeadSubscriptionsAfter(dev *device, pause time.Duration) {
	g.opt.Loop.After(pause, func() {
		if !g.cutOff() && !g.reregister.Pending() {
			g.endDeadSubscriptions(dev.current())
		}
	})
}

// tooEarly reports whether a SUBSCRIBE may have been refused only because its client has
// yet to register by the new way, which it will have done within lan.expires.
func (g *Gateway) tooEarly(dev *device, status int) bool {
	return (status == 403 || status == 404 || status == 504) && dev.owesRegister && time.Since(g.resumed) <= 2*g.cfg.LAN.Expires
}
