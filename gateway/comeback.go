package gateway

import (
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
	// maxEarly bounds the requests in calls that wait for the core's address.
	maxEarly = 256
	// maxOwedAge is when the core will have ended a call by itself.
	maxOwedAge = 10 * time.Minute
)

// comeback is what it takes to bring the clients back, with no hand on them,
// after the way to the core has changed.
type comeback struct {
	epoch     int          // counts the events after which the core may have lost a binding
	last      sipstack.Hop // the latest way to the core
	displaced bool         // its address has been lost since
	owed      []owedBye
	early     []earlyRequest
	recall    *loop.Timer
}

// An earlyRequest waits for the way to the core.
type earlyRequest struct {
	tx   *sipstack.ServerTx
	done func() // ends its wait
}

// An owedBye is for a call that ended while the core was out of reach.
type owedBye struct {
	request *sipmsg.Message
	since   time.Time
}

// SetPath follows the way to the core.
func (g *Gateway) SetPath(path corelink.Path) {
	g.path = path
	g.epoch++
	g.endStrandedCalls()
	if !path.Up() {
		g.recall.Stop()
		return
	}
	known := g.last.Local.IsValid()
	if known && path.Hop.Local != g.last.Local {
		g.expireBindingsSoon()
	}
	g.displaced = known && (g.displaced || path.Hop != g.last)
	g.last = path.Hop
	// Out of coverage the path goes round the proxies, and no client could register.
	if (g.displaced || g.owed != nil) && !path.Dead && !g.recall.Pending() {
		g.recallClients(recallTries)
	}
	g.relayEarly()
}

// endStrandedCalls ends those whose SDP names an address that the gateway no
// longer has. Told so, clients rejoin.
func (g *Gateway) endStrandedCalls() {
	links := [2]netwatch.Link{lanSide: g.lan, coreSide: g.opt.Core.Uplink()}
	g.displaced = g.displaced || !links[coreSide].Has(g.last.Local)
	for _, c := range g.allCalls() {
		for s, name := range [2]string{lanSide: "LAN", coreSide: "uplink"} {
			if place := c.media.Place(side(s)); place.Ifindex != links[s].Index || !links[s].Has(place.Addr) {
				c.hangUp("the gateway's " + name + " address has changed")
				g.relayEarly()
			}
		}
	}
}

func (g *Gateway) mayAwaitPath(tx *sipstack.ServerTx) bool {
	return len(g.early) < maxEarly && g.policy.Ledger().HasRoom(admit.Early, tx.From.Remote.Addr(), costOf(tx.Request))
}

// awaitPath keeps a request in d while the core's address is being looked up, as
// after a restart. It gives up while the client still listens for a response.
func (g *Gateway) awaitPath(tx *sipstack.ServerTx, d *dialog) {
	var timer *loop.Timer
	uncount := g.policy.Ledger().Wait(admit.Early, tx.From.Remote.Addr(), costOf(tx.Request))
	done := func() {
		g.early = slices.DeleteFunc(g.early, func(e earlyRequest) bool { return e.tx == tx })
		tx.OnCancel = nil
		timer.Stop()
		uncount()
	}
	g.early = append(g.early, earlyRequest{tx, done})
	tx.OnCancel = func(*sipmsg.Message) {
		done()
		tx.Respond(tx.Request.Response(487))
	}
	timer = g.opt.Loop.After(g.endpoint.Timeout()/2, func() {
		if done(); tx.Request.Method != sipmsg.BYE {
			tx.Respond(g.held(tx.Request, noPath))
			return
		}
		tx.Respond(tx.Request.Response(200))
		if !d.ended {
			d.end()
			d.bye(coreSide, "the client has hung up")
		}
	})
}

func (g *Gateway) relayEarly() {
	early := g.early
	g.early = nil
	for _, e := range early {
		e.done()
		g.fromLAN(e.tx)
	}
}

// expireBindingsSoon leaves the clients just the time to refresh: the core has
// them bound at an address that is gone.
func (g *Gateway) expireBindingsSoon() {
	for _, dev := range g.devices {
		for _, r := range dev.registrations {
			for c, b := range r.bindings {
				if soon := 2 * g.cfg.LAN.Expires; time.Until(b.expires) > soon {
					r.bind(c, soon)
				}
			}
		}
	}
}

func (g *Gateway) owe(bye *sipmsg.Message) {
	if len(g.owed) < g.cfg.Limits.Calls {
		g.owed = append(g.owed, owedBye{bye, time.Now()})
	}
}

// The clients are recalled within 4×T1, in steps of a fifth of T1.
const recallTries, recallSteps = 20, 5

// recallClients closes the clients' connections, at which they register again
// (RFC 5626 4.4). It waits a little for the gateway to be authorised, so that
// they are not turned away, and for the BYEs to reach them.
func (g *Gateway) recallClients(triesLeft int) {
	g.recall = g.opt.Loop.After(g.cfg.SIP.T1/recallSteps, func() {
		if !g.opt.Authorised() && triesLeft > 1 {
			g.recallClients(triesLeft - 1)
			return
		}
		if g.displaced {
			g.endpoint.Disconnect(func(sipstack.Hop) bool { return true })
		}
		for _, bye := range g.owed {
			if time.Since(bye.since) < maxOwedAge {
				g.opt.Core.Send(bye.request, nil)
			}
		}
		g.displaced, g.owed = false, nil
	})
}
