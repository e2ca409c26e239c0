// Package flow names a media flow, for those who want it and the kernel that
// carries it.
package flow

import (
	"errors"
	"net/netip"
)

// A Leg is one side of a flow, as the peer there sees it.
// Without NAT, the Local of each is the Peer of the other.
type Leg struct {
	Peer  netip.AddrPort
	Local netip.AddrPort // what the peer sends to and receives from
}

// A Flow carries UDP both ways between a LAN client and its far end.
type Flow struct {
	Near, Far Leg
	Voice     bool // or floor control, and so to go ahead of other traffic
}

// Counts are the packets that a flow has carried.
type Counts struct {
	Up   uint64 // from the near end
	Down uint64
}

// Plus adds two Counts.
func (c Counts) Plus(d Counts) Counts { return Counts{Up: c.Up + d.Up, Down: c.Down + d.Down} }

// ErrGone says that the kernel does not have a flow.
var ErrGone = errors.New("the kernel does not have the flow")
