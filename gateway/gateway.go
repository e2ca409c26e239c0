// Package gateway serves the MCPTT clients on the LAN (TS 24.379 5.6). It admits
// them, relays their SIP, marks their requests for service authorisation, and
// anchors their media.
//
// To the core each client is a UE at the gateway's address; to a client the
// gateway is its first proxy. What there is no reason to change passes byte for
// byte, so the relay need not know the procedures that it carries.
//
// Every method but New and Wait is called on the serial.Loop of the Options.
package gateway

import (
	"log/slog"
	"net"
	"net/netip"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/internal/config"
	"mcpttgw/internal/corelink"
	"mcpttgw/internal/health"
	"mcpttgw/internal/netwatch"
	"mcpttgw/internal/serial"
	"mcpttgw/internal/sipstack"
	"mcpttgw/internal/status"
)

// A Kernel forwards media and knows the LAN's hosts.
type Kernel interface {
	anchor.Kernel
	Neighbour(ifindex int, addr netip.Addr, solicit bool) net.HardwareAddr
}

// Options configure a Gateway.
type Options struct {
	Config *config.Config
	Loop   *serial.Loop
	Log    *slog.Logger
	Health *health.Model
	Core   *corelink.Link
	Kernel Kernel

	// Authorised reports whether the server has authorised the gateway itself.
	Authorised func() bool
}

// A side is where a message comes from or goes to.
type side = anchor.Side

const (
	lanSide  = anchor.LAN
	coreSide = anchor.Core
)

// A Gateway is the relay.
type Gateway struct {
	opt      Options
	cfg      *config.Config
	policy   *admit.Policy
	endpoint *sipstack.Endpoint
	media    *anchor.Anchor

	lan  netwatch.Link
	path corelink.Path

	devices       map[deviceKey]*device
	contacts      map[string]*contact // by the user part that the core knows
	calls         map[string][]*call  // by Call-ID; some have ended
	liveCalls     int
	registrations int

	refusals []*refusal
	counters status.Counters
}

// New returns a Gateway that waits for SetLAN and SetPath.
func New(opt Options) (*Gateway, error) {
	media, err := anchor.New(opt.Config.Media, opt.Kernel, opt.Log)
	if err != nil {
		return nil, err
	}
	g := &Gateway{
		opt: opt, cfg: opt.Config, policy: admit.New(opt.Config), media: media,
		devices: map[deviceKey]*device{}, contacts: map[string]*contact{}, calls: map[string][]*call{},
	}
	g.endpoint = sipstack.New(sipstack.Options{
		Loop: opt.Loop, Log: opt.Log, Port: g.cfg.LAN.Port, T1: g.cfg.SIP.T1, Limits: g.cfg.Limits, Handle: g.fromLAN,
	})
	return g, nil
}

// SetLAN follows the LAN's interface. After an error, call it again.
func (g *Gateway) SetLAN(lan netwatch.Link) error {
	for _, c := range g.allCalls() {
		if lan.Index != g.lan.Index || !lan.Has(c.media.Addr(lanSide)) {
			c.hangUp("the gateway's LAN address has changed")
		}
	}
	g.lan = lan
	err := g.endpoint.Bind(lan.Index, lan.Addrs())
	g.opt.Health.Report(lanHealth(lan, err))
	return err
}

func lanHealth(lan netwatch.Link, err error) health.State {
	switch {
	case lan.Index == 0:
		return health.LAN.Failed("no_interface", "There is no interface "+lan.Name+".", "Check lan.interface against `ip link`.")
	case len(lan.Prefixes) == 0:
		return health.LAN.Failed("no_address", lan.Name+" is down or has no address.", "Bring it up and give it an address.")
	case err != nil:
		return health.LAN.Failed("port_unavailable", "The LAN's SIP port cannot be used: "+err.Error()+".",
			"Stop the program that holds it, or set lan.port.")
	}
	return health.LAN.Working("Serving clients at " + lan.Prefixes[0].Addr().String() + ".")
}

// SetPath follows the way to the core. A call cannot outlive the address that
// its SDP names.
func (g *Gateway) SetPath(path corelink.Path) {
	old := g.path
	g.path = path
	if path.Hop.Local != old.Hop.Local {
		for _, c := range g.allCalls() {
			c.hangUp("the gateway's uplink address has changed")
		}
	}
}

// Close stops relaying, and leaves the kernel carrying the calls' media. Wait
// must follow.
func (g *Gateway) Close() {
	g.endpoint.Close()
	g.media.Close()
}

// Wait returns when the goroutines of a closed Gateway have ended.
func (g *Gateway) Wait() { g.endpoint.Wait() }
