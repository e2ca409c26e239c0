// Package lab builds small networks around a gateway, on the real kernel, for
// the demo and the tests:
//
//	LAN hosts                    Gateway                         Core
//	eth0 192.168.77.x ── lan0 192.168.77.1   wan0 198.51.100.2 ── eth0 198.51.100.10
//
// Each host is a network namespace. None has a way out, nothing needs a
// privilege, and nothing outlasts the process.
package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
)

// The interfaces of the gateway, and the one of every other host.
const (
	LANInterface    = "lan0"
	UplinkInterface = "wan0"
	HostInterface   = "eth0"
)

// The addresses that every Lab starts with.
var (
	GatewayLAN    = netip.MustParseAddr("192.168.77.1")
	GatewayUplink = netip.MustParseAddr("198.51.100.2")
	CoreAddr      = netip.MustParseAddr("198.51.100.10")
)

// A Lab is one network, apart from every other. The gateway has its addresses
// and a default route, but does not forward; the core has no route to the LAN.
type Lab struct {
	Gateway, Core *Host

	mu    sync.Mutex
	hosts []*Host
}

// New builds a Lab with no LAN hosts yet. Enter must have returned.
func New() (*Lab, error) {
	if !Entered() {
		return nil, errors.New("building a lab: the process has not called lab.Enter")
	}
	l := &Lab{}
	if err := l.build(); err != nil {
		return nil, errors.Join(fmt.Errorf("building a lab: %w", err), l.Close())
	}
	return l, nil
}

func (l *Lab) build() (err error) {
	if l.Gateway, err = l.addHost("gateway", GatewayLAN); err != nil {
		return err
	}
	if l.Core, err = l.addHost("core", CoreAddr); err != nil {
		return err
	}
	return errors.Join(
		l.Gateway.addBridge(LANInterface),
		connect(
			port{host: l.Gateway, name: UplinkInterface, mac: MACFor(GatewayUplink)},
			port{host: l.Core, name: HostInterface, mac: l.Core.MAC},
		),
		l.Core.AddAddress(HostInterface, OnLink(CoreAddr)),
		l.Gateway.AddAddress(LANInterface, OnLink(GatewayLAN)),
		l.Gateway.AddAddress(UplinkInterface, OnLink(GatewayUplink)),
		l.Gateway.SetDefaultRoute(UplinkInterface, CoreAddr),
	)
}

// AddLANHost plugs a new host into the gateway's LAN. If addr is in the LAN's
// subnet, the gateway is its default router.
func (l *Lab) AddLANHost(addr netip.Addr) (*Host, error) {
	h, err := l.addHost(addr.String(), addr)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		connect(
			port{host: l.Gateway, name: fmt.Sprintf("port%d", h.ns), bridge: LANInterface},
			port{host: h, name: HostInterface, mac: h.MAC},
		),
		h.AddAddress(HostInterface, OnLink(addr)),
	)
	if err == nil && OnLink(addr).Contains(GatewayLAN) {
		err = h.SetDefaultRoute(HostInterface, GatewayLAN)
	}
	if err != nil {
		return nil, err
	}
	return h, nil
}

// AddNeighbour joins a new host to a new interface of the gateway's, which is neither
// its LAN nor its uplink. That interface has no address yet, and neither end a route.
func (l *Lab) AddNeighbour(iface string, addr netip.Addr) (*Host, error) {
	h, err := l.addHost(addr.String(), addr)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		connect(port{host: l.Gateway, name: iface}, port{host: h, name: HostInterface, mac: h.MAC}),
		h.AddAddress(HostInterface, OnLink(addr)),
	)
	if err != nil {
		return nil, err
	}
	return h, nil
}

func (l *Lab) addHost(name string, addr netip.Addr) (*Host, error) {
	h, err := newHost(name, addr)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hosts = append(l.hosts, h)
	return h, nil
}

// Close lets go of every host. Processes and sockets are their owners' to end.
func (l *Lab) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var errs []error
	for _, h := range l.hosts {
		if err := h.ns.Close(); err != nil {
			errs = append(errs, fmt.Errorf("closing the namespace of %s: %w", h.Name, err))
		}
	}
	l.hosts = nil
	return errors.Join(errs...)
}

// OnLink returns addr with the length of a lab's subnets: /24, or /64.
func OnLink(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return netip.PrefixFrom(addr, 24)
	}
	return netip.PrefixFrom(addr, 64)
}
