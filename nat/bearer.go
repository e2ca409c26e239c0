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
// other way out of the machine stays its first choice. It is also alone in a
// table that serves the LAN, and whatever is sent from the bearer's address.
const (
	bearerMetric   = 24379
	bearerTable    = 24379
	bearerPriority = 24379 // of the rules that choose that table; one less for their exceptions
)

// SetBearer makes a modem's interface, and the routes through it, match s. It
// leaves alone whatever is right already, so a running bearer loses no packet.
// It may run beside Apply.
func (k *Kernel) SetBearer(s bearer.Settings) error {
	link, err := netlink.LinkByName(s.Interface)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone && s.LAN == "" {
		return unrouteBearer()
	}
	if err == nil && s.LAN != "" {
		err = k.raiseBearer(link, s)
	}
	if err == nil {
		err = errors.Join(
			bearerFamily{link, unix.AF_INET, s.IPv4}.set(s.LAN),
			bearerFamily{link, unix.AF_INET6, s.IPv6}.set(s.LAN),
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
	family int
	bearer.IP
}

func (b bearerFamily) set(lan string) error {
	if err := b.setAddress(); err != nil {
		return err
	}
	if !b.Address.IsValid() {
		return errors.Join(setBearerRules(b.family, nil), setBearerRoutes(b.family, nil))
	}
	return errors.Join(setBearerRoutes(b.family, b.routes()), setBearerRules(b.family, b.rules(lan)))
}

func (b bearerFamily) setAddress() error {
	present, err := whole(func() ([]netlink.Addr, error) { return netlink.AddrList(b.link, b.family) })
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
	err := netlink.AddrAdd(link, &netlink.Addr{IPNet: bearerNet(p.Addr(), p.Bits()), Flags: flags})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding %s: %w", p, err)
	}
	return nil
}

func (b bearerFamily) routes() []netlink.Route {
	everywhere := netip.PrefixFrom(b.Address.Addr(), 0).Masked().Addr()
	main := netlink.Route{
		LinkIndex: b.link.Attrs().Index, Dst: bearerNet(everywhere, 0), Table: unix.RT_TABLE_MAIN,
		Priority: bearerMetric, Protocol: unix.RTPROT_STATIC,
	}
	// On raw IP there is no neighbour to name: all that is sent reaches the network.
	rawIP := b.link.Attrs().RawFlags&unix.IFF_NOARP != 0
	if !rawIP && b.Gateway.IsValid() && b.Gateway != b.Address.Addr() {
		main.Gw, main.Flags = b.Gateway.AsSlice(), unix.RTNH_F_ONLINK
	}
	own := main
	own.Table = bearerTable
	return []netlink.Route{main, own}
}

// rules put the bearer in place of the main table's default route, and of no other.
func (b bearerFamily) rules(lan string) []netlink.Rule {
	fromLAN, fromBearer := *netlink.NewRule(), *netlink.NewRule()
	fromLAN.IifName = lan
	fromBearer.Src = bearerNet(b.Address.Addr(), b.Address.Addr().BitLen())

	var rules []netlink.Rule
	for _, rule := range []netlink.Rule{fromLAN, fromBearer} {
		rule.Family, rule.Priority, rule.Table = b.family, bearerPriority, bearerTable
		exception := rule
		exception.Priority, exception.Table, exception.SuppressPrefixlen = bearerPriority-1, unix.RT_TABLE_MAIN, 0
		rules = append(rules, exception, rule)
	}
	return rules
}

func setBearerRoutes(family int, want []netlink.Route) error {
	have, err := whole(func() ([]netlink.Route, error) {
		return netlink.RouteListFiltered(family, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
	})
	if err == nil {
		have = slices.DeleteFunc(have, func(r netlink.Route) bool {
			return r.Priority != bearerMetric || r.Table != bearerTable && r.Table != unix.RT_TABLE_MAIN
		})
		for i := range have {
			have[i].Flags &= unix.RTNH_F_ONLINK // the kernel refuses its own "linkdown" in a request
		}
		err = converge(have, want, netlink.RouteDel, netlink.RouteAdd, func(a, b netlink.Route) bool {
			return a.Table == b.Table && a.LinkIndex == b.LinkIndex && a.Gw.Equal(b.Gw)
		})
	}
	if err != nil {
		return fmt.Errorf("setting the bearer's routes: %w", err)
	}
	return nil
}

func setBearerRules(family int, want []netlink.Rule) error {
	have, err := whole(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
	if want == nil && (errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP)) {
		return nil // a kernel without this family has none to remove
	}
	if err == nil {
		have = slices.DeleteFunc(have, func(r netlink.Rule) bool {
			chooses := r.Priority == bearerPriority && r.Table == bearerTable
			excepts := r.Priority == bearerPriority-1 && r.SuppressPrefixlen == 0
			return !chooses && !excepts
		})
		err = converge(have, want, netlink.RuleDel, netlink.RuleAdd, func(a, b netlink.Rule) bool {
			return a.Priority == b.Priority && a.IifName == b.IifName && a.Src.String() == b.Src.String()
		})
	}
	if err != nil {
		return fmt.Errorf("setting the bearer's routing rules, which need IP_MULTIPLE_TABLES in the kernel: %w", err)
	}
	return nil
}

// unrouteBearer removes the routes and rules of a bearer, which stays connected.
func unrouteBearer() error {
	var errs []error
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		errs = append(errs, setBearerRules(family, nil), setBearerRoutes(family, nil))
	}
	return errors.Join(errs...)
}

// converge removes and adds only what differs.
func converge[T any](have, want []T, remove, add func(*T) error, same func(a, b T) bool) error {
	var errs []error
	for _, h := range have {
		if !slices.ContainsFunc(want, func(w T) bool { return same(h, w) }) {
			errs = append(errs, remove(&h))
		}
	}
	for _, w := range want {
		if !slices.ContainsFunc(have, func(h T) bool { return same(h, w) }) {
			errs = append(errs, add(&w))
		}
	}
	return errors.Join(errs...)
}

func bearerNet(addr netip.Addr, bits int) *net.IPNet {
	return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(bits, addr.BitLen())}
}
