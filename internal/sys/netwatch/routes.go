package netwatch

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// WatchRoutes calls changed at the start, and whenever the machine's routes, routing
// rules or subnets may have changed, until ctx ends.
func WatchRoutes(ctx context.Context, changed func()) error {
	// IPv4 routes that go with an interface or an address go without an event of their own.
	return follow(ctx, "the routes", func() error { changed(); return nil },
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
}

// OtherSubnets returns the subnets that the machine is attached to, but for those of
// the given links.
func OtherSubnets(links ...Link) ([]netip.Prefix, error) {
	addrs, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for errors.Is(err, netlink.ErrDumpInterrupted) {
		addrs, err = netlink.AddrList(nil, netlink.FAMILY_ALL)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the machine's addresses: %w", err)
	}
	var subnets []netip.Prefix
	for _, a := range addrs {
		network := a.IPNet
		if a.Peer != nil {
			network = a.Peer
		}
		addr, _ := netip.AddrFromSlice(network.IP)
		bits, _ := network.Mask.Size()
		subnet := netip.PrefixFrom(addr.Unmap(), bits).Masked()
		if addr.IsGlobalUnicast() && bits > 0 && !slices.ContainsFunc(links, func(l Link) bool {
			return l.Index == a.LinkIndex || slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Masked() == subnet })
		}) {
			subnets = append(subnets, subnet)
		}
	}
	slices.SortFunc(subnets, netip.Prefix.Compare)
	return slices.Compact(subnets), nil
}
