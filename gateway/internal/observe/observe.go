// Package observe gets copies of the floor control messages that cross the LAN's
// interface. The kernel forwards the messages themselves, and never waits for
// the daemon. Its filter turns voice away, so that does not wake the daemon.
package observe

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"mcpttgw/internal/sys/flow"
)

const (
	// In each direction. A talk burst costs each of a group's clients two messages.
	perSecond, burst = 1000, 2000
	// mutePeriod is how long the LAN's own messages go unseen after a flood of them.
	mutePeriod = time.Second
)

// A Packet is a datagram of floor control messages.
type Packet struct {
	Leg      flow.Leg // whose Peer is on the LAN
	Down     bool     // the gateway sent it to Peer, so no LAN device has forged it
	Datagram []byte   // valid until the next Packet
}

// A Tap observes one interface.
type Tap struct{ socket Socket }

// Open returns a Tap, whose Run must follow. With a nil network it opens a packet
// socket of the kernel's, which needs CAP_NET_RAW.
func Open(network Network, ifindex int) (*Tap, error) {
	if network == nil {
		network = kernel{}
	}
	socket, err := network.ListenPackets(ifindex, filter(true))
	if err != nil {
		return nil, err
	}
	return &Tap{socket}, nil
}

// Run hands on Packets in wire order until ctx ends, and closes the Tap.
//
// A flood from the LAN is shut out in the kernel, so that it costs nothing and
// hides nothing that the server says. Any other is read at a fixed pace, and
// the kernel drops the copies that do not fit.
func (t *Tap) Run(ctx context.Context, take func(Packet)) {
	defer t.socket.Close()
	defer context.AfterFunc(ctx, t.socket.Interrupt)()
	up, down := rate.NewLimiter(perSecond, burst), rate.NewLimiter(perSecond, burst)
	var mutedUntil time.Time
	buf := make([]byte, largest)
	for ctx.Err() == nil {
		n, leaving, err := t.socket.ReadPacket(buf)
		switch {
		case err != nil: // the interface has gone down, which is said once; or ctx has ended
			_ = down.Wait(ctx)
		case leaving && down.Wait(ctx) == nil, !leaving && up.Allow():
			if p, ok := decode(buf[:n], leaving); ok {
				take(p)
			}
		case time.Now().After(mutedUntil):
			mutedUntil = time.Now().Add(mutePeriod)
			t.setFilter(false)
			time.AfterFunc(mutePeriod, func() { t.setFilter(true) })
		}
	}
}

// setFilter changes the filter. If that fails, or the Tap is closed, the old one stays.
func (t *Tap) setFilter(upward bool) { _ = t.socket.SetFilter(filter(upward)) }
