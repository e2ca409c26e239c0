package nat

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/netwatch"
)

var (
	// ErrNoPolicyRouting says that the kernel has only its main table to route by.
	ErrNoPolicyRouting = errors.New("the kernel has no policy routing")

	// ErrOtherLink comes with another error if, because of that, calls would be routed
	// by a link that is not the uplink. The firewall drops their media.
	ErrOtherLink = errors.New("the best default route is not by the uplink")
)

// A router is the kernel's routing, as a netlink.Handle gives it.
type router interface {
	RouteListFiltered(family int, filter *netlink.Route, mask uint64) ([]netlink.Route, error)
	RouteReplace(*netlink.Route) error
	RouteDel(*netlink.Route) error
	RuleList(family int) ([]netlink.Rule, error)
	RuleAdd(*netlink.Rule) error
	RuleDel(*netlink.Rule) error
}

// Route has the gateway's traffic leave by the uplink, whatever the machine's routes
// prefer. Attached are the subnets of the machine's other interfaces. Call it after
// Apply, and whenever the routes change. It leaves alone whatever is right already.
func (k *Kernel) Route(p Plan, attached []netip.Prefix) error {
	var errs []error
	for _, f := range families() {
		errs = append(errs, policy{p, f}.set(&netlink.Handle{}, attached))
	}
	err := errors.Join(errs...)
	if errors.Is(err, unix.EINVAL) {
		if now, failure := netwatch.Read(p.Uplink.Name); failure == nil && !p.Uplink.StillIn(now).Equal(p.Uplink) {
			return nil // the uplink has lost an address since this plan, so another follows
		}
	}
	return err
}

func (p policy) set(kernel router, attached []netip.Prefix) error {
	all, err := listRoutes(kernel, p.family)
	if err != nil {
		return err
	}
	// The rules come first. A kernel that cannot have them would put the table's
	// routes into the main table.
	if err = setRules(kernel, p.family, p.rules(attached)); err == nil {
		err = setRoutes(kernel, all, uplinkTable, p.routes(all))
	}
	switch inUse := slices.ContainsFunc(p.Uplink.Addrs(), p.family.has); {
	case !inUse && errors.Is(err, ErrNoPolicyRouting):
		return nil
	case inUse && errors.Is(err, ErrNoPolicyRouting) && p.prefersOtherLink(all):
		return fmt.Errorf("%w, and %w", err, ErrOtherLink)
	}
	return err
}

// unroute removes the uplink's table and its rules, and a bearer's route. The bearer
// stays connected.
func unroute(kernel router) error {
	var errs []error
	for _, f := range families() {
		if err := setRules(kernel, f, nil); !errors.Is(err, ErrNoPolicyRouting) {
			errs = append(errs, err)
		}
		all, err := listRoutes(kernel, f)
		errs = append(errs, err, setRoutes(kernel, all, uplinkTable, nil), setBearerRoute(f, nil))
	}
	return errors.Join(errs...)
}

func listRoutes(kernel router, f family) ([]netlink.Route, error) {
	all, err := whole(func() ([]netlink.Route, error) {
		return kernel.RouteListFiltered(f.number(), &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
	})
	if err != nil {
		return nil, fmt.Errorf("listing the routes: %w", err)
	}
	return all, nil
}

// setRoutes makes those of have that are in a table match want. A route that changes
// is replaced in one step, so no packet is lost.
func setRoutes(kernel router, have []netlink.Route, table int, want []netlink.Route) error {
	type key struct {
		to     netip.Prefix
		metric int
	}
	old := map[key]netlink.Route{}
	for _, r := range have {
		if r.Table == table {
			old[key{prefixOf(r.Dst), r.Priority}] = r
		}
	}
	var errs []error
	for _, r := range want {
		k := key{prefixOf(r.Dst), r.Priority}
		if was, found := old[k]; !found || describeRoute(was) != describeRoute(r) {
			// If the interface has just gone, so has the route, and an event follows.
			if err := kernel.RouteReplace(&r); err != nil && !errors.Is(err, unix.ENETDOWN) && !errors.Is(err, unix.ENODEV) {
				errs = append(errs, fmt.Errorf("adding the route to %s: %w", k.to, err))
			}
		}
		delete(old, k)
	}
	for k, r := range old {
		err := kernel.RouteDel(&netlink.Route{Table: table, Dst: r.Dst, Priority: r.Priority, Scope: netlink.SCOPE_NOWHERE})
		if err != nil && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, fmt.Errorf("removing the route to %s: %w", k.to, err))
		}
	}
	return errors.Join(errs...)
}

// describeRoute has what a route does, and nothing that the kernel adds to it.
func describeRoute(r netlink.Route) string {
	text := fmt.Appendln(nil, r.Type, r.MTU, r.MTULock, r.AdvMSS, r.Hoplimit)
	if r.Type == unix.RTN_UNICAST {
		for _, hop := range nextHops(r) {
			text = fmt.Appendln(text, hop.LinkIndex, hop.Gw, hop.Via, hop.Hops)
		}
	}
	return string(text)
}

// setRules adds before it removes, so that a packet always finds a rule.
func setRules(kernel router, f family, want []netlink.Rule) error {
	have, err := whole(func() ([]netlink.Rule, error) { return kernel.RuleList(f.number()) })
	errs := []error{err}
	have = slices.DeleteFunc(have, func(r netlink.Rule) bool {
		chooses := r.Table == uplinkTable && (r.Priority == mediaPriority || r.Priority == uplinkPriority)
		excepts := r.Priority == attachedPriority && r.SuppressPrefixlen == 0
		return !chooses && !excepts
	})
	if err == nil {
		for _, r := range rulesNotIn(want, have) {
			errs = append(errs, kernel.RuleAdd(&r))
		}
		for _, r := range rulesNotIn(have, want) {
			errs = append(errs, kernel.RuleDel(&r))
		}
	}
	for _, err := range errs {
		if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP) {
			return fmt.Errorf("%w for %s", ErrNoPolicyRouting, f.version())
		} else if err != nil {
			return fmt.Errorf("setting the routing rules: %w", err)
		}
	}
	return nil
}

func rulesNotIn(rules, others []netlink.Rule) []netlink.Rule {
	describe := func(r netlink.Rule) string {
		return fmt.Sprintln(r.Priority, r.IifName, r.Mark, r.Src, r.Dst)
	}
	known := map[string]bool{}
	for _, r := range others {
		known[describe(r)] = true
	}
	return slices.DeleteFunc(slices.Clone(rules), func(r netlink.Rule) bool {
		found := known[describe(r)]
		known[describe(r)] = true // an interface may have one address twice, in two subnets
		return found
	})
}
