// Package lease gets the address of a bearer whose modem does not tell it: by
// DHCP for IPv4, and from router advertisements for IPv6.
package lease

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"mcpttgw/internal/sys/bearer"
)

const (
	// A modem's own server may need a moment after the bearer is connected.
	firstPause, longestPause = 250 * time.Millisecond, 30 * time.Second
	// answerTime is for a request that may have to wake the radio and cross the network.
	answerTime = 2 * time.Second
	// inherited is how long an address from before a restart is used unconfirmed.
	inherited = 5 * time.Minute
	// shortest keeps a server from making the gateway ask without a pause.
	shortest = 2 * time.Second
)

// errWithdrawn is the error of a Source that is told to stop using its address.
var errWithdrawn = errors.New("the network has withdrawn the address")

// A Source asks the network once for settings, if possible the ones that are
// held. It also returns for how long they are valid.
type Source func(ctx context.Context, held bearer.IP) (bearer.IP, time.Duration, error)

// Keep calls changed with each lease that it gets or renews, and with the zero
// IP when one is lost, until ctx ends. It starts from held, which may be zero,
// and releases nothing: the address outlives the daemon.
func Keep(ctx context.Context, log *slog.Logger, ask Source, held bearer.IP, changed func(bearer.IP)) {
	expiry := time.Now().Add(inherited)
	for pause := firstPause; ; {
		ip, valid, err := ask(ctx, held)
		if ctx.Err() != nil {
			return
		}
		wait := pause
		if err == nil {
			valid = max(valid, shortest)
			held, expiry, pause, wait = ip, time.Now().Add(valid), firstPause, valid/2
			changed(held)
		} else {
			log.Debug("The bearer gave no address.", "error", err)
			pause = min(2*pause, longestPause)
			switch left := time.Until(expiry); {
			case !held.Address.IsValid():
			case left <= 0 || errors.Is(err, errWithdrawn):
				held = bearer.IP{}
				changed(held)
			default:
				wait = min(wait, left)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}
