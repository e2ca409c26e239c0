package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/modem"
)

const (
	ports topic = "ports"
	dns   topic = "dns"
	core  topic = "core"
)

func checkLAN(cfg *config.Config) (netwatch.Link, Finding) {
	const t topic = "lan"
	lan, err := netwatch.Read(cfg.LAN.Interface)
	switch {
	case err != nil, lan.Index == 0:
		return lan, t.fail("There is no interface "+lan.Name+".", "Check lan.interface against `ip link`.")
	case len(lan.Prefixes) == 0 && len(cfg.LAN.Addresses) > 0:
		return lan, t.pass(lan.Name + " is there. The daemon gives it its address.")
	case len(lan.Prefixes) == 0:
		return lan, t.fail(lan.Name+" is down or has no address.", "Bring it up and give it an address, or set lan.address.")
	case !lan.Carrier:
		return lan, t.warn(lan.Name+" has no carrier.", "Check the cable to the clients.")
	}
	return lan, t.pass(fmt.Sprintf("%s has the address %s.", lan.Name, lan.Prefixes[0].Addr()))
}

// checkPorts opens, for a moment, each port that the daemon would.
func checkPorts(ctx context.Context, cfg *config.Config, lan, uplink netwatch.Link) (found Findings) {
	tried := 0
	try := func(key string, addrs []netip.Addr, port uint16, networks ...string) {
		for _, addr := range addrs {
			for _, network := range networks {
				at := netip.AddrPortFrom(addr, port)
				switch err := listen(ctx, network, at); {
				case err == nil:
					tried++
				case errors.Is(err, unix.EADDRNOTAVAIL): // the daemon waits for the address
				case errors.Is(err, unix.EACCES):
					found = append(found, ports.fail(fmt.Sprintf("This user may not open %s (%s).", at, key), "Give the daemon CAP_NET_BIND_SERVICE."))
				default:
					found = append(found, ports.fail(fmt.Sprintf("%s %s (%s) cannot be opened: %v.", strings.ToUpper(network), at, key, errors.Unwrap(err)),
						"Stop the program that holds it, which `ss -lntup` names, or change "+key+"."))
				}
			}
		}
	}
	try("lan.port", lan.Addrs(), cfg.LAN.Port, "udp", "tcp")
	try("uplink.port", uplink.Addrs(), cfg.Uplink.Port, "udp", "tcp")
	if cfg.LAN.TLS.Certificate != "" {
		try("lan.tls_port", lan.Addrs(), cfg.LAN.TLSPort, "tcp")
	}
	if cfg.LAN.DNS {
		try("lan.dns", lan.Addrs(), 53, "udp", "tcp")
	}
	if web := cfg.Web.Listen; web.IsValid() {
		try("web.listen", []netip.Addr{web.Addr()}, web.Port(), "tcp")
	}
	switch {
	case found != nil:
		return found
	case tried == 0:
		return Findings{ports.skip("There is no address to open them at.")}
	}
	return Findings{ports.pass("Those that the daemon needs are free.")}
}

func listen(ctx context.Context, network string, at netip.AddrPort) (err error) {
	var socket io.Closer
	if network == "udp" {
		socket, err = new(net.ListenConfig).ListenPacket(ctx, network, at.String())
	} else {
		socket, err = new(net.ListenConfig).Listen(ctx, network, at.String())
	}
	if err != nil {
		return err
	}
	return socket.Close()
}

// checkCore asks every proxy at once. While one answers, the others only warn.
func checkCore(ctx context.Context, cfg *config.Config, uplink modem.State) (found Findings) {
	if !cfg.SetUp || len(uplink.Link.Prefixes) == 0 {
		return Findings{core.skip("That takes the settings and an uplink.")}
	}
	states := make([]health.State, len(cfg.Core.Proxies))
	var asking sync.WaitGroup
	for i, p := range cfg.Core.Proxies {
		asking.Go(func() { states[i] = ask(ctx, *cfg, p, uplink) })
	}
	asking.Wait()
	reachable := slices.ContainsFunc(states, func(s health.State) bool { return s.Level == health.OK })
	for i, s := range states {
		if reachable && s.Level == health.Fault {
			s.Level = health.Warning
		}
		found = append(found, coreFindings(cfg.Core.Proxies[i:i+1], s)...)
	}
	return found
}

// coreFindings tells a failure of DNS from one of the core.
func coreFindings(proxies []config.Proxy, s health.State) Findings {
	switch named := slices.ContainsFunc(proxies, func(p config.Proxy) bool { return !sipmsg.HostAddr(p.Host).IsValid() }); {
	case !named:
		return Findings{core.told(s)}
	case s.Code == "core_unresolved":
		return Findings{dns.told(s), core.skip("That takes its address.")}
	case s.Level == health.Waiting, s.Code == "port_unavailable":
		return Findings{dns.skip(s.Text), core.told(s)}
	}
	return Findings{dns.pass("The core's address is found."), core.told(s)}
}

// ask has the daemon's own code find one proxy and send it OPTIONS, from a spare
// port, so that a daemon which starts meanwhile finds its own free.
func ask(ctx context.Context, cfg config.Config, p config.Proxy, uplink modem.State) health.State {
	cfg.Core.Proxies, cfg.Routing.Prefixes = []config.Proxy{p}, nil
	cfg.Uplink.Port = cmp.Or(sparePort(ctx, uplink.Link.Prefixes[0].Addr()), cfg.Uplink.Port)
	if cfg.Uplink.DNS != nil {
		uplink.DNS = cfg.Uplink.DNS
	}
	var events loop.Loop
	log := slog.New(slog.DiscardHandler)
	model := health.New(log)
	model.Report(health.Uplink.Working(""))
	var link *corelink.Link
	events.Do(func() {
		link = corelink.New(corelink.Options{
			Config: &cfg, Loop: &events, Log: log, Health: model, Changed: func(corelink.Path) {}, FramedChanged: func() {},
			Handle: func(tx *sipstack.ServerTx) { tx.Reject(tx.Request.Response(503)) },
		})
		_ = link.SetUplink(uplink.Link, uplink.Access, uplink.DNS) // the model is told
	})
	defer link.Wait()
	defer events.Stop(link.Close)
	for {
		changed, states := model.Changed(), model.States()
		s := states[slices.IndexFunc(states, func(s health.State) bool { return s.Part == health.Core })]
		if s.Level != health.Waiting || ctx.Err() != nil {
			return s
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func sparePort(ctx context.Context, addr netip.Addr) uint16 {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", netip.AddrPortFrom(addr, 0).String())
	if err != nil {
		return 0
	}
	defer l.Close()
	at, _ := netip.ParseAddrPort(l.Addr().String())
	return at.Port()
}
