// Package gateway serves the MCPTT clients on the LAN (TS 24.379 5.6). It admits
// them, relays their SIP, marks their requests for service authorisation, and
// anchors their media.
//
// To the core each client is a UE at the gateway's address; to a client the
// gateway is its first proxy. What there is no reason to change passes byte for
// byte, so the relay need not know the procedures that it carries.
//
// Every method but New and Wait is called on the loop.Loop of the Options.
package gateway

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/netip"

	"mcpttgw/gateway/internal/admit"
	"mcpttgw/gateway/internal/anchor"
	"mcpttgw/gateway/internal/observe"
	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
)

// A Kernel forwards media and knows the LAN's hosts.
type Kernel interface {
	anchor.Kernel
	SweepFlows(keep []flow.Flow) error
	Neighbour(ifindex int, addr netip.Addr, solicit bool) net.HardwareAddr
}

// A Network opens the relay's sockets: for SIP on the LAN, for media, and for
// copies of the floor control messages.
type Network interface {
	sipstack.Network
	anchor.Network
	observe.Network
}

// Options configure a Gateway.
type Options struct {
	Config *config.Config
	Loop   *loop.Loop
	Log    *slog.Logger
	Health *health.Model
	Core   *corelink.Link
	Kernel Kernel
	Trace  *trace.Recorder
	// Network, if set, takes the place of the kernel's sockets.
	Network Network

	// Authorised reports whether the server has authorised the gateway itself.
	Authorised func() bool
	// ProvenChanged says that Proven has a new result.
	ProvenChanged func()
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
	failover
	journal  journal
	observer observer

	devices       map[deviceKey]*device
	contacts      map[string]*contact // by the hash in the user part that the core knows
	formerHosts   []string            // at which the core has known those
	calls         map[string][]*call  // by Call-ID; some have ended
	liveCalls     int
	registrations int

	refusals    []*refusal
	emergencies []emergency
	counters    status.Counters
}

// New returns a Gateway that waits for SetLAN and SetPath.
func New(opt Options) (*Gateway, error) {
	journal, err := openJournal(opt.Config.RunDir, opt.Log)
	if err != nil {
		return nil, err
	}
	media, err := anchor.New(opt.Config, opt.Kernel, opt.Network, opt.Log)
	if err != nil {
		return nil, err
	}
	g := &Gateway{
		opt: opt, cfg: opt.Config, policy: admit.New(opt.Config), media: media, journal: journal,
		devices: map[deviceKey]*device{}, contacts: map[string]*contact{}, calls: map[string][]*call{},
		failover: failover{unanswered: map[*exchange]bool{}}, observer: observer{calls: map[*anchor.Session]*call{}},
	}
	g.endpoint = sipstack.New(sipstack.Options{
		Loop: opt.Loop, Log: opt.Log, Port: g.cfg.LAN.Port, T1: g.cfg.SIP.T1, Limits: lanLimits(g.cfg.Limits), Handle: g.fromLAN,
		DSCP: g.cfg.QoS.Signalling, ServerTLS: serverTLS(g.cfg.LAN.TLS), TLSPort: g.cfg.LAN.TLSPort, Trace: opt.Trace.Tap(trace.Client),
		Network: opt.Network,
	})
	return g, nil
}

func lanLimits(limits config.Limits) sipstack.Limits {
	return sipstack.Limits{MessageBytes: limits.MessageBytes, Connections: limits.Connections, ConnectionsPerAddress: limits.ConnectionsPerAddress}
}

// serverTLS takes any client certificate, since admission compares it with the
// configured one. That needs neither an authority nor a clock.
func serverTLS(pair config.KeyPair) *tls.Config {
	if pair.Certificate == "" {
		return nil
	}
	return &tls.Config{Certificates: pair.TLS(), ClientAuth: tls.RequestClientCert, MinVersion: tls.VersionTLS12}
}

// SetLAN follows the LAN's interface. After an error, call it again.
func (g *Gateway) SetLAN(lan netwatch.Link) error {
	g.lan = lan
	err := g.endpoint.Bind(lan.Index, lan.Addrs())
	g.endCallsOnAddressLost()
	g.observeFloor(lan.Index)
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

// Close stops relaying, and leaves the kernel carrying the calls' media. Wait
// must follow.
func (g *Gateway) Close() {
	g.endpoint.Close()
	g.observeFloor(0)
	g.media.Close()
}

// Wait returns when the goroutines of a closed Gateway have ended.
func (g *Gateway) Wait() {
	g.endpoint.Wait()
	g.observer.running.Wait()
}
