// Package observe gets copies of the floor control messages that cross the LAN's
// interface. The kernel forwards the messages themselves, and never waits for
// the daemon. Its filter turns voice away, so that does not wake the daemon.
package observe

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"mcpttgw/internal/sys/flow"
)

const (
	// In each direction. A talk burst costs each of a group's clients two messages.
	perSecond, burst = 1000, 2000
	// mutePeriod is how long the LAN's own messages go unseen after a flood of them.
	mutePeriod = time.Second

	receiveBuffer = 512 << 10 // the kernel caps it at net.core.rmem_max
)

// A Packet is a datagram of floor control messages.
type Packet struct {
	Leg      flow.Leg // whose Peer is on the LAN
	Down     bool     // the gateway sent it to Peer, so no LAN device has forged it
	Datagram []byte   // valid until the next Packet
}

// A Tap is a packet socket on one interface.
type Tap struct {
	file *os.File
	raw  syscall.RawConn
}

// Open needs CAP_NET_RAW. Run must follow.
func Open(ifindex int) (*Tap, error) {
	// With no protocol, nothing arrives before the filter is in place.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	t := &Tap{file: os.NewFile(uintptr(fd), "packet socket")}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
	if t.raw, err = t.file.SyscallConn(); err == nil {
		err = attach(fd, filter(true))
	}
	if err == nil {
		// Only a socket for all protocols is shown what leaves.
		all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: ifindex})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a packet socket: %w", err), t.file.Close())
	}
	return t, nil
}

// Run hands on Packets in wire order until ctx ends, and closes the Tap.
//
// A flood from the LAN is shut out in the kernel, so that it costs nothing and
// hides nothing that the server says. Any other is read at a fixed pace, and
// the kernel drops the copies that do not fit.
func (t *Tap) Run(ctx context.Context, take func(Packet)) {
	defer t.file.Close()
	defer context.AfterFunc(ctx, func() { _ = t.file.SetReadDeadline(time.Now()) })()
	up, down := rate.NewLimiter(perSecond, burst), rate.NewLimiter(perSecond, burst)
	var mutedUntil time.Time
	buf := make([]byte, largest)
	for ctx.Err() == nil {
		n, leaving, err := t.read(buf)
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

func (t *Tap) read(buf []byte) (n int, leaving bool, err error) {
	var from unix.Sockaddr
	waitErr := t.raw.Read(func(fd uintptr) bool {
		n, from, err = unix.Recvfrom(int(fd), buf, 0)
		return !errors.Is(err, unix.EAGAIN)
	})
	link, ok := from.(*unix.SockaddrLinklayer)
	return n, ok && link.Pkttype == unix.PACKET_OUTGOING, errors.Join(waitErr, err)
}

// setFilter changes the filter. If that fails, or the Tap is closed, the old one stays.
func (t *Tap) setFilter(upward bool) {
	_ = t.raw.Control(func(fd uintptr) { _ = attach(int(fd), filter(upward)) })
}
