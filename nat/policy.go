package nat

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The uplink's table has the machine's routes by the uplink, and none by another link.
const (
	uplinkTable  = 24379
	uplinkMetric = 24379 // of its routes; the last resorts have the next two

	// The rules, in the kernel's order.
	mediaPriority    = 24377
	attachedPriority = 24378
	uplinkPriority   = 24379
)

// A policy works out the uplink's table, and the rules that choose it, in one family.
type policy struct {
	Plan
	family family
}

func (p policy) rules(attached []netip.Prefix) []netlink.Rule {
	rule := func(priority int, iif string, mark, mask uint32) netlink.Rule {
		r := *netlink.NewRule()
		r.Family, r.Priority, r.Table, r.IifName = p.family.number(), priority, uplinkTable, iif
		if mask != 0 {
			r.Mark, r.Mask = mark, &mask
		}
		return r
	}
	// A reverse path is looked up as if the packet's answer were being routed: from
	// the LAN, or from "lo" if the packet is for the machine itself.
	rules := []netlink.Rule{
		rule(mediaPriority, p.LAN.Name, flowMark, markMask),
		rule(mediaPriority, "lo", uplinkMark, uplinkMask),
	}
	others := []netlink.Rule{rule(uplinkPriority, p.LAN.Name, routedMark, routedMask)}
	for _, addr := range p.Uplink.Addrs() {
		if p.family.has(addr) {
			from := rule(uplinkPriority, "", 0, 0)
			from.Src = ipNet(netip.PrefixFrom(addr, addr.BitLen()))
			others = append(others, from)
		}
	}
	// All but calls may still reach the machine's other networks directly.
	for _, r := range others {
		for _, subnet := range attached {
			if p.family.has(subnet.Addr()) {
				r.Priority, r.Dst, r.Table, r.SuppressPrefixlen = attachedPriority, ipNet(subnet), unix.RT_TABLE_MAIN, 0
				rules = append(rules, r)
			}
		}
	}
	return append(rules, others...)
}

// routes returns the uplink's table, given the routes of all tables. It has the best
// route to each destination, the most specific first.
func (p policy) routes(all []netlink.Route) []netlink.Route {
	var routes []netlink.Route
	take := func(inMain bool) {
		for _, r := range byMetric(all) {
			if r.Table == uplinkTable || r.Table == unix.RT_TABLE_LOCAL || r.Tos != 0 || (r.Table == unix.RT_TABLE_MAIN) != inMain {
				continue
			}
			own, ok := p.byUplink(r)
			if !ok && inMain {
				own, ok = p.exception(r)
			}
			if ok {
				own.Priority = uplinkMetric
				routes = append(routes, own)
			}
		}
	}
	// The machine may keep the uplink's default route in another table, as wg-quick does.
	if take(true); !slices.ContainsFunc(routes, isDefault) {
		take(false)
	}
	seen := map[netip.Prefix]bool{}
	routes = slices.DeleteFunc(routes, func(r netlink.Route) bool {
		worse := seen[prefixOf(r.Dst)]
		seen[prefixOf(r.Dst)] = true
		return worse
	})
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return prefixOf(b.Dst).Bits() - prefixOf(a.Dst).Bits() })

	everywhere := ipNet(p.family.everywhere())
	var source net.IP
	if i := slices.IndexFunc(p.Uplink.Addrs(), netip.Addr.Is4); i >= 0 && p.family == ipv4 {
		source = p.Uplink.Addrs()[i].AsSlice()
		// With no route, the kernel takes the target of a socket that is bound to an
		// interface to be on that link. Where SIP gets through so, voice must too.
		routes = append(routes, netlink.Route{
			Type: unix.RTN_UNICAST, Dst: everywhere, LinkIndex: p.Uplink.Index, Scope: netlink.SCOPE_LINK, Priority: uplinkMetric + 1,
		})
	}
	// This one outlasts the interface, so no look-up goes on to another link's routes.
	routes = append(routes, netlink.Route{Type: unix.RTN_UNREACHABLE, Dst: everywhere, Priority: uplinkMetric + 2})
	for i := range routes {
		routes[i].Table, routes[i].Protocol = uplinkTable, unix.RTPROT_STATIC
		// The kernel refuses a route whose source has just gone. By an uplink with no
		// address, MASQUERADE would give packets the address of another interface.
		if routes[i].Type == unix.RTN_UNICAST {
			routes[i].Src = source
		}
	}
	return routes
}

// byUplink returns a route with only those of its next hops that are on the uplink.
func (p policy) byUplink(r netlink.Route) (netlink.Route, bool) {
	var hops []*netlink.NexthopInfo
	for _, hop := range nextHops(r) {
		if hop.LinkIndex == p.Uplink.Index && hop.Flags&unix.RTNH_F_DEAD == 0 {
			// The machine has accepted the gateway, so the kernel need not find a route to it.
			if hop.Flags = 0; hop.Gw != nil || hop.Via != nil {
				hop.Flags = unix.RTNH_F_ONLINK
			}
			hops = append(hops, &hop)
		}
	}
	if r.Type != unix.RTN_UNICAST || p.Uplink.Index == 0 || hops == nil {
		return r, false
	}
	r.LinkIndex, r.Gw, r.Via, r.Encap, r.Flags, r.MultiPath = 0, nil, nil, nil, 0, hops
	if hop := hops[0]; len(hops) == 1 {
		r.LinkIndex, r.Gw, r.Via, r.Encap, r.Flags, r.MultiPath = hop.LinkIndex, hop.Gw, hop.Via, hop.Encap, hop.Flags, nil
	}
	return r, true
}

// exception keeps the effect of a route that is not by the uplink, if it forbids a
// destination or leads to the LAN's devices. A throw goes on to the machine's own rules.
func (p policy) exception(r netlink.Route) (netlink.Route, bool) {
	to := prefixOf(r.Dst)
	switch {
	case isDefault(r) || to.Addr().IsLinkLocalUnicast():
	case r.Type == unix.RTN_BLACKHOLE || r.Type == unix.RTN_UNREACHABLE || r.Type == unix.RTN_PROHIBIT:
		return netlink.Route{Type: r.Type, Dst: r.Dst}, true
	case r.LinkIndex != p.LAN.Index || p.LAN.Index == 0:
	case r.Gw == nil && r.Via == nil:
		return netlink.Route{Type: unix.RTN_THROW, Dst: r.Dst}, true
	default: // a router on the LAN may have clients behind it, but it is no way to the core
		for _, c := range p.Config.Clients {
			if c.Address.Overlaps(to) && !p.LAN.Contains(c.Address.Addr()) {
				return netlink.Route{Type: unix.RTN_THROW, Dst: r.Dst}, true
			}
		}
	}
	return r, false
}

// prefersOtherLink reports whether the main table's best default route is not by the
// uplink alone.
func (p policy) prefersOtherLink(all []netlink.Route) bool {
	for _, r := range byMetric(all) {
		if r.Table == unix.RT_TABLE_MAIN && r.Type == unix.RTN_UNICAST && isDefault(r) {
			return slices.ContainsFunc(nextHops(r), func(hop netlink.NexthopInfo) bool { return hop.LinkIndex != p.Uplink.Index })
		}
	}
	return false
}

func nextHops(r netlink.Route) []netlink.NexthopInfo {
	if r.MultiPath == nil {
		return []netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, Encap: r.Encap, Flags: r.Flags}}
	}
	var hops []netlink.NexthopInfo
	for _, hop := range r.MultiPath {
		hops = append(hops, *hop)
	}
	return hops
}

// byMetric sorts a copy. On a 32-bit board, a large metric is a negative int.
func byMetric(routes []netlink.Route) []netlink.Route {
	return slices.SortedStableFunc(slices.Values(routes), func(a, b netlink.Route) int {
		return cmp.Compare(uint32(a.Priority), uint32(b.Priority))
	})
}

func isDefault(r netlink.Route) bool { return prefixOf(r.Dst).Bits() == 0 }

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func prefixOf(n *net.IPNet) netip.Prefix {
	addr, _ := netip.AddrFromSlice(n.IP)
	bits, size := n.Mask.Size()
	if size == 32 {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, bits)
}
