// Package netwatch follows a network interface by its name, whether or not it
// exists yet, and the machine's routes.
package netwatch

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A Link is the state of an interface.
type Link struct {
	Name    string
	Index   int // 0 if there is no such interface
	Carrier bool
	// Prefixes are the usable addresses, best first; none while it is down.
	Prefixes []netip.Prefix
}

// Addrs returns the addresses of l, best first.
func (l Link) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, p := range l.Prefixes {
		addrs = append(addrs, p.Addr())
	}
	return addrs
}

// Contains reports whether addr is in one of l's subnets.
func (l Link) Contains(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Has reports whether addr is one of l's own addresses.
func (l Link) Has(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Addr() == addr })
}

// StillIn returns l with only those of its addresses that a later state also has.
func (l Link) StillIn(later Link) Link {
	l.Prefixes = slices.DeleteFunc(slices.Clone(l.Prefixes), func(p netip.Prefix) bool {
		return later.Index != l.Index || !later.Has(p.Addr())
	})
	return l
}

// Equal reports whether nothing differs.
func (l Link) Equal(m Link) bool {
	return l.Name == m.Name && l.Index == m.Index && l.Carrier == m.Carrier && slices.Equal(l.Prefixes, m.Prefixes)
}

// Watch calls changed with the state of an interface, and again whenever that
// changes, until ctx ends. An event is only a reason to read the state again,
// so one that is lost does no harm.
func Watch(ctx context.Context, name string, changed func(Link)) error {
	var last Link
	return follow(ctx, name, func() error {
		link, err := Read(name)
		if err == nil && !link.Equal(last) {
			last = link
			changed(link)
		}
		return err
	})
}

// follow calls read at the start, and after each event of an interface, of an address
// or in the further groups.
func follow(ctx context.Context, what string, read func() error, groups ...uint) error {
	events, err := nl.Subscribe(unix.NETLINK_ROUTE, append(groups, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR)...)
	if err != nil {
		return fmt.Errorf("watching %s: %w", what, err)
	}
	defer events.Close()
	defer context.AfterFunc(ctx, events.Close)()

	for {
		if err := read(); err != nil {
			return err
		}
		_, _, err = events.Receive()
		if ctx.Err() != nil {
			return nil
		}
		if err != nil && !errors.Is(err, unix.ENOBUFS) {
			return fmt.Errorf("watching %s: %w", what, err)
		}
	}
}

// Read returns the state of an interface now.
func Read(name string) (Link, error) {
	l := Link{Name: name}
	device, err := netlink.LinkByName(name)
	if _, missing := errors.AsType[netlink.LinkNotFoundError](err); missing {
		return l, nil
	}
	if err != nil {
		return l, fmt.Errorf("reading the state of %s: %w", name, err)
	}
	l.Index, l.Carrier = device.Attrs().Index, device.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
	if device.Attrs().Flags&net.FlagUp == 0 {
		return l, nil
	}
	// A list is interrupted by a change, whose own event then follows.
	addrs, err := netlink.AddrList(device, netlink.FAMILY_ALL)
	for errors.Is(err, netlink.ErrDumpInterrupted) {
		addrs, err = netlink.AddrList(device, netlink.FAMILY_ALL)
	}
	if err != nil {
		return l, fmt.Errorf("reading the addresses of %s: %w", name, err)
	}
	// IFA_F_SECONDARY is also the bit of a temporary IPv6 address.
	rank := func(a netlink.Addr) int { return a.Flags & (unix.IFA_F_DEPRECATED | unix.IFA_F_SECONDARY) }
	slices.SortStableFunc(addrs, func(a, b netlink.Addr) int { return rank(a) - rank(b) })
	for _, a := range addrs {
		addr, _ := netip.AddrFromSlice(a.IP)
		bits, _ := a.Mask.Size()
		if addr = addr.Unmap(); addr.IsGlobalUnicast() && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 {
			l.Prefixes = append(l.Prefixes, netip.PrefixFrom(addr, bits))
		}
	}
	return l, nil
}
