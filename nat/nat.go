// Package nat owns all that the gateway changes in the kernel's network: the
// static rules, forwarding, routing, queues, and the flows that carry media.
//
// None of it goes when the daemon does. Only Cleanup removes it.
package nat

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/netwatch"
)

// A Kernel is the network stack of the daemon's namespace. It is safe for
// concurrent use, but for one Apply at a time.
type Kernel struct {
	// Both are kept open, being on the path of a call.
	conntrack *ctSocket
	routing   *nl.SocketHandle

	installed map[family]ruleset // the rules
	config    *config.Config     // that they are of

	// Apply and SetBearer both read a bearer's accept_ra and then change it. Each
	// holds sysctls from the reading to the change.
	sysctls sync.Mutex
}

// Open connects to the kernel and changes nothing.
func Open() (*Kernel, error) {
	conntrack, err := openCTSocket()
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	routing, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	if err != nil {
		conntrack.close()
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	k := &Kernel{conntrack: conntrack, routing: &nl.SocketHandle{Socket: routing}, installed: map[family]ruleset{}}
	nowhere := netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	switch _, err := k.CountFlow(flow.Flow{Near: flow.Leg{Peer: nowhere, Local: nowhere}}); {
	case errors.Is(err, flow.ErrGone):
		return k, nil
	case errors.Is(err, unix.EPERM):
		k.Close()
		return nil, errors.New("not allowed to change the network: run as root, or with CAP_NET_ADMIN and CAP_NET_RAW")
	default:
		k.Close()
		return nil, fmt.Errorf("%w: the kernel needs NF_CT_NETLINK", err)
	}
}

// Close lets go of the kernel and leaves it as it is.
func (k *Kernel) Close() {
	k.conntrack.close()
	k.routing.Close()
}

// A Plan is all that Apply needs to work out the rules, forwarding and queues.
type Plan struct {
	Config      *config.Config
	LAN, Uplink netwatch.Link
	Framed      []netip.Prefix // those of the configured prefixes that go without NAT
	Proven      []netip.Addr   // the devices whose password or certificate has been checked
}

// Apply makes the kernel match the plan, and is safe to repeat. The order
// matters: a packet forwarded before the rules were there would leave an entry
// that goes on ignoring them.
func (k *Kernel) Apply(ctx context.Context, p Plan) error {
	for _, f := range families() {
		// To run iptables takes tens of milliseconds, which most changes can spare.
		// A new configuration also restores rules that someone has flushed.
		if rules := p.rules(f); !maps.EqualFunc(rules, k.installed[f], slices.Equal) || p.Config != k.config {
			delete(k.installed, f)
			if err := f.install(ctx, rules); err != nil {
				return err
			}
			k.installed[f] = rules
		}
	}
	k.config = p.Config
	if err := k.enableForwarding(p); err != nil {
		return err
	}
	if err := errors.Join(k.flushStale(p), p.addLANAddresses(), p.shape()); err != nil {
		return fmt.Errorf("%w: %w", ErrIncomplete, err)
	}
	return nil
}

// ErrIncomplete says that the rules are in place and calls can be carried, but
// something else is not.
var ErrIncomplete = errors.New("the rules are in place, but not all else")

// Cleanup removes the gateway's rules, routes, queues and flows, and no others.
func (k *Kernel) Cleanup(runDir string) error {
	errs := []error{restoreForwarding(runDir), unshape(), unroute(&netlink.Handle{})}
	for _, f := range families() {
		errs = append(errs, f.uninstall())
	}
	return errors.Join(append(errs, k.SweepFlows(nil))...)
}
