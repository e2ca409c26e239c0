package nat

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/netwatch"
)

// The indexes of the interfaces.
const (
	lan0 = iota + 2
	wan0
	eth1
)

var prefix = netip.MustParsePrefix

func testPolicy(f family) policy {
	return policy{family: f, Plan: Plan{
		Config: &config.Config{Clients: []config.Client{{Address: prefix("172.16.5.9/32")}}},
		LAN:    netwatch.Link{Name: "lan0", Index: lan0, Prefixes: []netip.Prefix{prefix("192.168.77.1/24")}},
		Uplink: netwatch.Link{Name: "wan0", Index: wan0, Prefixes: []netip.Prefix{prefix("198.51.100.2/24")}},
	}}
}

func route(to string, link int, gateway string, metric uint32) netlink.Route {
	return netlink.Route{
		Table: unix.RT_TABLE_MAIN, Type: unix.RTN_UNICAST, Dst: ipNet(prefix(to)), LinkIndex: link, Gw: net.ParseIP(gateway), Priority: int(metric),
	}
}

func TestTheUplinksTableHasNoRouteByAnotherLink(t *testing.T) {
	const everywhere = "0.0.0.0/0"
	multipath, elsewhere, blackhole := route(everywhere, 0, "", 0), route(everywhere, wan0, "198.51.100.7", 0), route("10.9.0.0/16", 0, "", 0)
	multipath.MultiPath = []*netlink.NexthopInfo{
		{LinkIndex: eth1, Gw: net.ParseIP("192.0.2.1")},
		{LinkIndex: wan0, Gw: net.ParseIP("198.51.100.1")},
		{LinkIndex: wan0, Gw: net.ParseIP("198.51.100.3"), Flags: unix.RTNH_F_DEAD},
		{LinkIndex: wan0, Gw: net.ParseIP("198.51.100.4"), Flags: unix.RTNH_F_LINKDOWN},
	}
	elsewhere.Table, blackhole.Type = 7, unix.RTN_BLACKHOLE
	stale := route("10.0.0.0/8", wan0, "198.51.100.1", uplinkMetric)
	stale.Table = uplinkTable

	for name, c := range map[string]struct {
		have []netlink.Route
		want string
	}{
		"another link's": {[]netlink.Route{route(everywhere, eth1, "192.0.2.1", 0), route("10.0.0.0/8", eth1, "", 0), stale}, ""},
		"the best of two": {
			[]netlink.Route{route(everywhere, wan0, "198.51.100.1", 1<<32-1), route(everywhere, wan0, "198.51.100.3", 9)},
			"0.0.0.0/0 198.51.100.3\n",
		},
		"multipath":               {[]netlink.Route{multipath}, "0.0.0.0/0 198.51.100.1 198.51.100.4\n"},
		"another table's":         {[]netlink.Route{elsewhere}, "0.0.0.0/0 198.51.100.7\n"},
		"the main table's, first": {[]netlink.Route{elsewhere, route(everywhere, wan0, "", 9)}, "0.0.0.0/0 <nil>\n"},
		"a forbidden destination": {[]netlink.Route{blackhole}, "10.9.0.0/16 blackhole\n"},
		"the LAN's": {
			[]netlink.Route{
				route(everywhere, lan0, "192.168.77.2", 0), route("10.0.0.0/8", lan0, "192.168.77.2", 0),
				route("172.16.0.0/16", lan0, "192.168.77.2", 0), route("192.168.77.0/24", lan0, "", 0),
			},
			"192.168.77.0/24 throw\n172.16.0.0/16 throw\n",
		},
	} {
		var got strings.Builder
		for _, r := range testPolicy(ipv4).routes(c.have) {
			fmt.Fprint(&got, r.Dst, map[int]string{unix.RTN_THROW: " throw", unix.RTN_BLACKHOLE: " blackhole", unix.RTN_UNREACHABLE: " unreachable"}[r.Type])
			if r.Type == unix.RTN_UNICAST && r.Src.String() != "198.51.100.2" {
				t.Errorf("%s: %s does not depend on the uplink's address", name, r)
			}
			for _, hop := range nextHops(r) {
				if hop.LinkIndex == wan0 {
					fmt.Fprint(&got, " ", hop.Gw)
				} else if hop.LinkIndex != 0 {
					t.Errorf("%s: %s is by another link", name, r)
				}
			}
			got.WriteString("\n")
		}
		if want := c.want + "0.0.0.0/0 <nil>\n0.0.0.0/0 unreachable\n"; got.String() != want {
			t.Errorf("%s: the table is\n%swant\n%s", name, &got, want)
		}
	}
}

// A fakeRouter has routes, which it never changes, and rules.
type fakeRouter struct {
	routes       []netlink.Route
	rules        []netlink.Rule
	ruleErr      error
	routeChanges int
}

func (f *fakeRouter) RouteListFiltered(int, *netlink.Route, uint64) ([]netlink.Route, error) {
	return f.routes, nil
}
func (f *fakeRouter) RouteReplace(*netlink.Route) error    { f.routeChanges++; return nil }
func (f *fakeRouter) RouteDel(*netlink.Route) error        { f.routeChanges++; return nil }
func (f *fakeRouter) RuleList(int) ([]netlink.Rule, error) { return slices.Clone(f.rules), f.ruleErr }
func (f *fakeRouter) RuleAdd(r *netlink.Rule) error        { f.rules = append(f.rules, *r); return nil }

func (f *fakeRouter) RuleDel(r *netlink.Rule) error {
	f.rules = slices.DeleteFunc(f.rules, func(have netlink.Rule) bool { return have == *r })
	return nil
}

func TestAKernelWithoutPolicyRoutingIsNamedAndLeftAlone(t *testing.T) {
	for _, lack := range []error{unix.EOPNOTSUPP, unix.EAFNOSUPPORT} {
		for metric, otherLink := range map[uint32]bool{10: true, 900: false} {
			kernel := &fakeRouter{ruleErr: lack, routes: []netlink.Route{
				route("0.0.0.0/0", wan0, "198.51.100.1", 700), route("0.0.0.0/0", eth1, "192.0.2.1", metric),
			}}
			err := testPolicy(ipv4).set(kernel, nil)
			if !errors.Is(err, ErrNoPolicyRouting) || errors.Is(err, ErrOtherLink) != otherLink || kernel.routeChanges != 0 {
				t.Errorf("with eth1 at metric %d: %v, and %d routes changed", metric, err, kernel.routeChanges)
			}
		}
		if err := testPolicy(ipv6).set(&fakeRouter{ruleErr: lack}, nil); err != nil {
			t.Errorf("an IP version that the uplink lacks gives %v", err)
		}
	}
}

func TestAnEarlierReleasesRulesAreReplacedAndTheMachinesKept(t *testing.T) {
	rule := func(priority, table, suppress int) netlink.Rule {
		return netlink.Rule{Priority: priority, IifName: "lan0", Table: table, SuppressPrefixlen: suppress}
	}
	foreign := rule(24379, 7, -1)
	kernel := &fakeRouter{rules: []netlink.Rule{rule(24378, unix.RT_TABLE_MAIN, 0), rule(24379, 24379, -1), foreign}}
	p := testPolicy(ipv4)
	want := p.rules(nil)
	p.Uplink.Prefixes = append(p.Uplink.Prefixes, prefix("198.51.100.2/32"))
	if err := p.set(kernel, nil); err != nil {
		t.Fatal(err)
	}
	if kernel.rules[0] != foreign || len(kernel.rules) != 1+len(want) || len(rulesNotIn(want, kernel.rules)) > 0 {
		t.Errorf("the rules are %v, want the machine's and %v", kernel.rules, want)
	}
}
