// Package modem is the uplink: it brings it up, keeps it up and says what it is.
package modem

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sys/bearer"
	"mcpttgw/internal/sys/netwatch"
)

// State is the uplink as the rest of the gateway needs to know it.
type State struct {
	Link   netwatch.Link // it has no addresses while the uplink is down
	Access string        // the value of P-Access-Network-Info
	DNS    []netip.Addr  // the bearer's name servers
	Modem  *status.Modem // nil without one; it is never changed
}

// A Kernel puts a bearer to use.
type Kernel interface {
	// SetBearer applies the whole of its argument, and is safe to repeat.
	SetBearer(bearer.Settings) error
}

// Options configure Run.
type Options struct {
	Config  *config.Config
	Log     *slog.Logger
	Health  *health.Model
	Kernel  Kernel
	Changed func(State) // called at the start too, and never twice at once

	// CoreSilence returns for how long the SIP core has been out of reach over an
	// uplink that seems up, or 0.
	CoreSilence func() time.Duration
}

// Run looks after the uplink until ctx ends, and leaves it up.
func Run(ctx context.Context, opt Options) error {
	uplink := opt.Config.Uplink
	if uplink.Driver == config.DriverModemManager {
		return runModem(ctx, opt)
	}
	return netwatch.Watch(ctx, uplink.Interface, func(link netwatch.Link) {
		opt.Changed(State{Link: link, Access: uplink.AccessType})
		opt.Health.Report(linkHealth(link))
	})
}

func linkHealth(link netwatch.Link) health.State {
	switch {
	case link.Index == 0:
		return health.Uplink.Failed("no_interface", fmt.Sprintf("There is no interface %s.", link.Name),
			"Check that the modem is plugged in, and uplink.interface against `ip link`.")
	case len(link.Prefixes) == 0:
		return health.Uplink.Failed("no_address", fmt.Sprintf("%s is down or has no address.", link.Name),
			"Check coverage, and the program that brings the interface up.")
	case !link.Carrier:
		return health.Uplink.Failed("no_carrier", fmt.Sprintf("%s has no carrier.", link.Name),
			"Check the cable, or the modem's coverage.")
	}
	return health.Uplink.Working(fmt.Sprintf("%s has the address %s.", link.Name, link.Prefixes[0].Addr()))
}
