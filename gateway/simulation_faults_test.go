package gateway_test

import (
	"net/netip"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

// A fault is something that goes wrong for a while.
type fault struct {
	name string
	// begin returns what ends it, or nil if it is over at once.
	begin func(*world) (end func())
	// byChance says that it may fail one call and not the next.
	byChance bool
	// hides is how many calls may fail before health can know of it. Without a call,
	// nothing shows such a fault.
	hides int
}

var faults = []fault{
	{name: "packets are lost", byChance: true, begin: func(w *world) func() {
		percent := oneOf[uint64](w, 5, 20, 50)
		w.lose("loss", func(p siptest.Packet) bool { // TCP itself would repeat all but the SYN
			return (!p.TCP || p.Payload == "") && w.hash(uint64(p.To.Addr().As4()[3]))%100 < percent
		})
		return func() { w.lose("loss", nil) }
	}},
	{name: "the uplink carries nothing", begin: func(w *world) func() { return losing(w, "all", func(siptest.Packet) bool { return true }) }},
	{name: "the uplink carries nothing down", begin: func(w *world) func() {
		return losing(w, "down", func(p siptest.Packet) bool { return p.From.Addr() == proxyAddrs[0] || p.From.Addr() == proxyAddrs[1] })
	}},
	{name: "the first proxy is silent", begin: func(w *world) func() {
		return losing(w, "proxy", func(p siptest.Packet) bool { return p.From.Addr() == proxyAddrs[0] || p.To.Addr() == proxyAddrs[0] })
	}},
	{name: "fragments are dropped, and some SYNs", byChance: true, begin: func(w *world) func() {
		return losing(w, "fragments", func(p siptest.Packet) bool {
			return !p.TCP && len(p.Payload) > 1472 || p.TCP && p.Payload == "" && w.hash()%3 == 0
		})
	}},
	{name: "the carrier is lost", begin: func(w *world) func() {
		end := losing(w, "carrier", func(siptest.Packet) bool { return true })
		w.carrier = false
		w.applyUplink()
		return func() {
			end()
			w.carrier = true
			w.applyUplink()
		}
	}},
	{name: "the address is lost", begin: func(w *world) func() {
		w.addressed = false
		w.applyUplink()
		return func() {
			if w.addressed = true; w.chance(0.7) {
				w.uplink = nextAddr(w.uplink)
			}
			w.applyUplink()
		}
	}},
	{name: "the address changes", begin: func(w *world) func() {
		w.uplink = nextAddr(w.uplink)
		w.applyUplink()
		return nil
	}},
	{name: "alice gets a new address", begin: func(w *world) func() {
		w.do(func() {
			addr := nextAddr(w.clients[0].addr)
			w.kernel.SetMAC(addr, lab.MACFor(labtest.AliceAddr))
			w.clients[0].moveTo(addr)
		})
		return nil
	}},
	{name: "the core is down, and restarts", begin: func(w *world) func() {
		w.do(func() { w.core.listen(false) })
		return func() {
			w.do(func() {
				w.coreForgetsAll()
				w.core.listen(true)
			})
		}
	}},
	{name: "the core restarts at once", begin: func(w *world) func() {
		w.do(w.coreForgetsAll)
		return nil
	}},
	{name: "the registrar ends every binding", begin: forgetting("reg", func(u *simUser) { u.expires = time.Time{} })},
	{name: "the server forgets its users", begin: forgetting("", func(u *simUser) {
		u.authorised, u.affiliated = false, false
		clear(u.etags)
	})},
	{name: "the server drops the affiliations", begin: forgetting("presence", func(u *simUser) { u.affiliated = false })},
	{name: "the first proxy answers 503", begin: func(w *world) func() {
		w.do(func() { w.core.unavailable[0] = true })
		return func() { w.do(func() { w.core.unavailable[0] = false }) }
	}},
	{name: "the registrar refuses", begin: refusing(sipmsg.REGISTER, "", "", 403, 404, 500, 503)},
	{name: "the server refuses the authorisation", begin: refusing(sipmsg.PUBLISH, "poc-settings", "101 service authorisation failed", 403)},
	{name: "the server fails each PUBLISH", begin: refusing(sipmsg.PUBLISH, "", "", 408, 500, 504)},
	{name: "the server refuses the affiliation", begin: refusing(sipmsg.PUBLISH, "presence", "102 too many simultaneous affiliations", 403)},
	{name: "the server refuses subscriptions", begin: refusing(sipmsg.SUBSCRIBE, "presence", "", 403, 489, 500)},
	{name: "the server fails each call", hides: 1, begin: refusing(sipmsg.INVITE, "", "", 500, 502, 503)},
	{name: "the server bars the group", hides: 1, begin: refusing(sipmsg.INVITE, "", "116 user is not part of the MCPTT group", 403)},
	{name: "the server denies the affiliation", hides: 1, begin: refusing(sipmsg.INVITE, "", "120 user is not affiliated to this group", 403)},
	{name: "the server refuses calls, with no reason", hides: 2, begin: refusing(sipmsg.INVITE, "", "", 403, 404, 504)},
}

func losing(w *world, name string, matches func(siptest.Packet) bool) (end func()) {
	w.lose(name, matches)
	return func() { w.lose(name, nil) }
}

// nextAddr goes round the hosts from 100 to 199 of a subnet.
func nextAddr(addr netip.Addr) netip.Addr {
	octets := addr.As4()
	octets[3] = 100 + (octets[3]+1)%100
	return netip.AddrFrom4(octets)
}

// coreForgetsAll also has the LAN's clients subscribe again, as their refreshes would in time.
func (w *world) coreForgetsAll() {
	w.core.forgetAll()
	for _, c := range w.clients {
		clear(c.subscriptions)
	}
}

// forgetting returns a fault by which the core forgets something of each user. It may tell them.
func forgetting(event string, forget func(*simUser)) func(*world) func() {
	return func(w *world) func() {
		tells := w.chance(0.5)
		w.do(func() {
			for identity, u := range w.core.users {
				if forget(u); tells {
					w.core.notify(identity, event)
				}
			}
		})
		return nil
	}
}

// refusing returns a fault by which the core refuses new requests of a method, and of an
// event if one is given. A server does not refuse an emergency by its own choice.
func refusing(method, event, warning string, statuses ...int) func(*world) func() {
	return func(w *world) func() {
		status := oneOf(w, statuses...)
		var before func(*sipmsg.Message) (int, string)
		w.note("the status is %d", status)
		w.do(func() {
			before = w.core.refuse
			w.core.refuse = func(req *sipmsg.Message) (int, string) {
				if req.Method == method && req.ToTag() == "" && (event == "" || req.Get("Event") == event) && (status >= 500 || !isEmergency(req)) {
					return status, warning
				}
				if before != nil {
					return before(req)
				}
				return 0, ""
			}
		})
		return func() { w.do(func() { w.core.refuse = before }) }
	}
}
