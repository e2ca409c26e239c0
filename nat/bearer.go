package nat

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/bearer"
)

// A bearer's default route is in the main table as the last resort, so that any
// other way out of the machine stays its first choice. Route copies it from there.
const bearerMetric = 24379

// SetBearer makes a modem's interface, and the route through it, match s. It
// leaves alone whatever is right already, so a running bearer loses no packet.
// It may run beside Apply.
func (k *Kernel) SetBearer(s bearer.Settings) error {
	link, err := netlink.LinkByName(s.Interface)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone && s.LAN == "" {
		return errors.Join(setBearerRoute(ipv4, nil), setBearerRoute(ipv6, nil))
	}
	if err == nil && s.LAN != "" {
		err = k.raiseBearer(link, s)
	}
	if err == nil {
		err = errors.Join(
			bearerFamily{link, ipv4, s.IPv4}.set(),
			bearerFamily{link, ipv6, s.IPv6}.set(),
		)
	}
	if err != nil {
		return fmt.Errorf("configuring %s: %w", s.Interface, err)
	}
	return nil
}

func (k *Kernel) raiseBearer(link netlink.Link, s bearer.Settings) error {
	if err := k.ignoreAdvertisements(s.Interface); err != nil {
		return err
	}
	if mtu := s.MTU(); mtu != 0 && mtu != link.Attrs().MTU {
		// A device may be unable to send as much as the network would take.
		if err := netlink.LinkSetMTU(link, mtu); err != nil && mtu < link.Attrs().MTU {
			return fmt.Errorf("setting the MTU to %d: %w", mtu, err)
		}
	}
	if link.Attrs().Flags&net.FlagUp == 0 {
		if err := netlink.LinkSetUp(link); err != nil {
			return fmt.Errorf("bringing it up: %w", err)
		}
	}
	if s.LinkLocal.IsValid() {
		return addBearerAddress(link, netip.PrefixFrom(s.LinkLocal, 64), 0)
	}
	return nil
}

// A bearerFamily is one address family of a bearer.
type bearerFamily struct {
	link   netlink.Link
	family family
	bearer.IP
}

func (b bearerFamily) set() error {
	if err := b.setAddress(); err != nil {
		return err
	}
	if !b.Address.IsValid() {
		return setBearerRoute(b.family, nil)
	}
	return setBearerRoute(b.family, []netlink.Route{b.route()})
}

func (b bearerFamily) setAddress() error {
	present, err := whole(func() ([]netlink.Addr, error) { return netlink.AddrList(b.link, b.family.number()) })
	if err != nil {
		return fmt.Errorf("listing addresses: %w", err)
	}
	for _, a := range present {
		if a.IP.IsGlobalUnicast() && a.IPNet.String() != b.Address.String() {
			if err := netlink.AddrDel(b.link, &a); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
				return fmt.Errorf("removing %s: %w", a.IPNet, err)
			}
		}
	}
	if !b.Address.IsValid() {
		return nil
	}
	// A modem makes the subnet up, as wide as /8, and it may cover the LAN.
	return addBearerAddress(b.link, b.Address, unix.IFA_F_NOPREFIXROUTE)
}

func addBearerAddress(link netlink.Link, p netip.Prefix, flags int) error {
	if p.Addr().Is6() {
		flags |= unix.IFA_F_NODAD
	}
	err := netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(p), Flags: flags})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding %s: %w", p, err)
	}
	return nil
}

func (b bearerFamily) route() netlink.Route {
	route := netlink.Route{
		Type: unix.RTN_UNICAST, LinkIndex: b.link.Attrs().Index, Dst: ipNet(b.family.everywhere()), Table: unix.RT_TABLE_MAIN,
		Priority: bearerMetric, Protocol: unix.RTPROT_STATIC,
	}
	// On raw IP there is no neighbour to name: all that is sent reaches the network.
	rawIP := b.link.Attrs().RawFlags&unix.IFF_NOARP != 0
	if !rawIP && b.Gateway.IsValid() && b.Gateway != b.Address.Addr() {
		route.Gw, route.Flags = b.Gateway.AsSlice(), unix.RTNH_F_ONLINK
	}
	return route
}

// setBearerRoute takes one route, or none.
func setBearerRoute(f family, want []netlink.Route) error {
	kernel := &netlink.Handle{}
	have, err := listRoutes(kernel, f)
	if err != nil {
		return err
	}
	have = slices.DeleteFunc(have, func(r netlink.Route) bool { return r.Priority != bearerMetric })
	return setRoutes(kernel, have, unix.RT_TABLE_MAIN, want)
}
