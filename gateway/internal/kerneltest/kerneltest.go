// Package kerneltest is a gateway.Kernel and a gateway.Network in memory. It keeps
// flows, forwards and counts their packets, and shows them to a packet socket. It
// has no firewall, and does not see the media of a framed client.
package kerneltest

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/siptest"
)

// The indexes of the gateway's interfaces.
const (
	LANIndex = 1 + iota
	UplinkIndex
)

// A Kernel outlives the Gateways that run on it, one after another. It is safe for
// concurrent use.
type Kernel struct {
	*siptest.Network

	mu      sync.Mutex
	flows   map[flow.Flow]*flow.Counts
	refusal error
	macs    map[netip.Addr]net.HardwareAddr

	sockets    map[anchor.Socket]*mediaSocket
	lastSocket anchor.Socket
	arrival    chan struct{} // wakes the poller
	frozen     bool

	taps []*packetSocket
}

// New returns a Kernel with no flows, whose sockets are on network.
func New(network *siptest.Network) *Kernel {
	return &Kernel{
		Network: network, flows: map[flow.Flow]*flow.Counts{}, macs: map[netip.Addr]net.HardwareAddr{},
		sockets: map[anchor.Socket]*mediaSocket{}, arrival: make(chan struct{}, 1),
	}
}

// RefuseFlows has AddFlow fail with err from now on, or with nil, work again.
func (k *Kernel) RefuseFlows(err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.refusal = err
}

// Flows returns the flows, in no order.
func (k *Kernel) Flows() []flow.Flow {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Collect(maps.Keys(k.flows))
}

// AddFlow implements gateway.Kernel.
func (k *Kernel) AddFlow(f flow.Flow) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.refusal == nil {
		k.flows[f] = &flow.Counts{}
	}
	return k.refusal
}

// DeleteFlow implements gateway.Kernel.
func (k *Kernel) DeleteFlow(f flow.Flow) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.flows, f)
	return nil
}

// CountFlow implements gateway.Kernel.
func (k *Kernel) CountFlow(f flow.Flow) (flow.Counts, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.flows[f] == nil {
		return flow.Counts{}, flow.ErrGone
	}
	return *k.flows[f], nil
}

// SweepFlows implements gateway.Kernel.
func (k *Kernel) SweepFlows(keep []flow.Flow) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	maps.DeleteFunc(k.flows, func(f flow.Flow, _ *flow.Counts) bool { return !slices.Contains(keep, f) })
	return nil
}

// SetMAC says which host has an address.
func (k *Kernel) SetMAC(addr netip.Addr, mac net.HardwareAddr) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.macs[addr] = mac
}

// Neighbour implements gateway.Kernel. Until SetMAC, each host has the MAC that it
// would have in a lab.
func (k *Kernel) Neighbour(_ int, addr netip.Addr, _ bool) net.HardwareAddr {
	k.mu.Lock()
	defer k.mu.Unlock()
	if mac := k.macs[addr]; mac != nil {
		return mac
	}
	return lab.MACFor(addr)
}

// route counts a packet that has come in on a leg, and returns the leg on which its
// flow sends it out.
func (k *Kernel) route(in flow.Leg) (out flow.Leg, found bool) {
	for f, counts := range k.flows {
		switch in {
		case f.Near:
			counts.Up++
			return f.Far, true
		case f.Far:
			counts.Down++
			return f.Near, true
		}
	}
	return out, false
}
