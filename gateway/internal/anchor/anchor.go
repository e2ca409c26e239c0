// Package anchor carries the media of calls between the LAN and the core.
//
// Each media line gets a port of the gateway's, with the same number on both
// sides. Once both ends are known, a kernel flow forwards the line's packets and
// the daemon no longer sees them. A socket holds the port, and carries what the
// flow cannot.
//
// The call of a client in a framed prefix is direct: it needs no port, and its
// flows only open the firewall.
package anchor

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/loop"
)

// A Side is one of the gateway's two.
type Side int

// The sides.
const (
	LAN Side = iota
	Core
)

// Other returns the opposite side.
func (s Side) Other() Side { return 1 - s }

// A Kernel forwards flows.
type Kernel interface {
	AddFlow(flow.Flow) error
	DeleteFlow(flow.Flow) error
	CountFlow(flow.Flow) (flow.Counts, error)
}

// An Anchor has the media ports. It and its Sessions are safe for concurrent use.
type Anchor struct {
	cfg     config.Media
	dscp    uint8 // of voice
	kernel  Kernel
	log     *slog.Logger
	network Network
	dropped atomic.Uint64

	stopPolling   func()
	reservedFiles uint64 // that the rest of the daemon may need

	mu       loop.Loop // of its own, so that packets do not wait for signalling
	sessions map[*Session]bool
	ports    map[uint16]*port
	byEnds   map[flow.Leg][]*port
	users    map[flow.Flow]int // without NAT, calls may share a flow
	adopting bool              // the kernel may have the flows of an earlier run
	next     int               // the pair to try first
	failing  bool              // the kernel refused the last flow
}

// New returns an Anchor with no port in use. Close it. With a nil network, it
// opens the kernel's sockets.
func New(cfg *config.Config, kernel Kernel, network Network, log *slog.Logger) (*Anchor, error) {
	if network == nil {
		network = &epoll{}
	}
	a := &Anchor{
		cfg: cfg.Media, dscp: cfg.QoS.Voice, kernel: kernel, network: network, log: log, reservedFiles: uint64(cfg.Limits.Connections) + 256,
		sessions: map[*Session]bool{}, ports: map[uint16]*port{}, byEnds: map[flow.Leg][]*port{}, users: map[flow.Flow]int{},
	}
	a.next = rand.N(a.pairs())
	var err error
	if a.stopPolling, err = network.PollMedia(a.readable); err != nil {
		return nil, fmt.Errorf("preparing the media ports: %w", err)
	}
	return a, nil
}

// Close lets go of every port. The flows stay, and with them the calls' media.
func (a *Anchor) Close() {
	a.stopPolling()
	a.mu.Lock()
	defer a.mu.Unlock()
	for s := range a.sessions {
		s.closed = true
		s.tick.Stop()
	}
	for _, p := range a.ports {
		p.closeSockets()
	}
	clear(a.ports)
}

// Dropped counts the packets from hosts that no SDP named.
func (a *Anchor) Dropped() uint64 { return a.dropped.Load() }

func (a *Anchor) firstPort() int { return int(a.cfg.PortMin) + int(a.cfg.PortMin)%2 }
func (a *Anchor) pairs() int     { return (int(a.cfg.PortMax) - a.firstPort() + 1) / 2 }

// ErrNoPorts is the error when every media port is in use.
var ErrNoPorts = errors.New("no media port is free (media.ports, or the limit on open files)")

// allocate opens an even port, and the odd one above it for RTCP. It goes round
// the range, so that a port rests for as long as can be after a call, and that
// call's last packets do not turn up in the next.
func (a *Anchor) allocate(s *Session, l *line) error {
	if !a.mayOpenPair() {
		return ErrNoPorts
	}
	for range a.pairs() {
		number := uint16(a.firstPort() + 2*a.next)
		a.next = (a.next + 1) % a.pairs()
		if a.ports[number] != nil {
			continue
		}
		if err := l.open(s, number); !errors.Is(err, unix.EADDRINUSE) {
			return err
		}
	}
	return ErrNoPorts
}

// mayOpenPair leaves descriptors for SIP, so that an emergency can still come in and
// take another call's ports.
func (a *Anchor) mayOpenPair() bool {
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) != nil {
		return true
	}
	sockets := 2 * uint64(len(a.ports)+2)
	return sockets <= files.Cur-min(a.reservedFiles, files.Cur/4)
}

// noteKernel logs a fault once, and again when it clears.
func (a *Anchor) noteKernel(err error) {
	if err != nil && !a.failing {
		a.log.Warn("The kernel refuses media flows, so the daemon forwards their packets.", "err", err)
	} else if err == nil && a.failing {
		a.log.Info("The kernel takes media flows again.")
	}
	a.failing = err != nil
}
