package nat

import (
	"bytes"
	"net/netip"
	"slices"

	"mcpttgw/internal/config"
)

// flushStale deletes the entries that the rules would not make today. The kernel
// asks the NAT rules only about a connection's first packet, so one from before
// them, or from an earlier uplink address, would go on as it began.
func (k *Kernel) flushStale(p Plan) error {
	routed := p.routedClients()
	client := func(addr netip.Addr) (c config.Client, found bool) {
		i := slices.IndexFunc(routed, func(c config.Client) bool {
			return (!c.Address.IsValid() || c.Address.Contains(addr)) &&
				(c.MAC == nil || bytes.Equal(c.MAC, k.Neighbour(p.LAN.Index, addr, false)))
		})
		if i < 0 {
			return c, false
		}
		return routed[i], true
	}
	device := func(addr netip.Addr) bool { return p.LAN.Contains(addr) && !p.LAN.Has(addr) }

	return k.deleteEntries(func(e entry) bool {
		from, to := e.original.source.Addr(), e.original.destination.Addr()
		switch {
		case e.ours():
			return false
		case device(to) && !p.LAN.Contains(from) && contains(p.Config.Routing.Destinations, from):
			_, admitted := client(to)
			return !admitted || !contains(p.Framed, to)
		case !device(from) || p.LAN.Contains(to):
			return false
		}
		c, admitted := client(from)
		intercept := p.Config.LAN.Intercept && (!admitted || c.Intercept) &&
			slices.Contains(p.sipPorts(), e.original.destination.Port())
		if redirected := p.LAN.Has(e.reply.source.Addr()); redirected || intercept {
			return redirected != intercept
		}
		seenAs := e.reply.destination.Addr()
		return !admitted || !contains(p.Config.Routing.Destinations, to) ||
			contains(p.Framed, from) != (seenAs == from) || seenAs != from && !p.Uplink.Has(seenAs)
	})
}
