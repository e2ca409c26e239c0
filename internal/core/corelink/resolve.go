package corelink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/sockopt"
)

// A resolver turns configured proxies into hops from one uplink (RFC 3263 4.2).
type resolver struct {
	uplink netwatch.Link
	dns    *net.Resolver
}

// newResolver returns a resolver that asks the name servers in turn, over the uplink.
// If there are none, it uses the machine's own resolver.
func newResolver(uplink netwatch.Link, servers []netip.Addr) *resolver {
	r := &resolver{uplink: uplink, dns: net.DefaultResolver}
	if len(servers) == 0 {
		return r
	}
	var turn atomic.Uint32
	r.dns = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		server := servers[int((turn.Add(1)-1)%uint32(len(servers)))]
		var dialer net.Dialer
		if !server.IsLoopback() {
			dialer.Control = sockopt.Control(uplink.Index, server, 0)
		}
		return dialer.DialContext(ctx, network, netip.AddrPortFrom(server, 53).String())
	}}
	return r
}

func isName(p config.Proxy) bool { return !sipmsg.HostAddr(p.Host).IsValid() }

// resolve returns the addresses in the order to try them, and what went wrong
// for the proxies that gave none.
func (r *resolver) resolve(ctx context.Context, configured []config.Proxy) ([]*proxy, error) {
	var proxies []*proxy
	var faults []string
	for _, p := range configured {
		for _, server := range r.servers(ctx, p) {
			hops, err := r.hops(ctx, server)
			if err != nil {
				faults = append(faults, err.Error())
			}
			for _, hop := range hops {
				proxies = append(proxies, &proxy{hop: hop, name: strings.TrimSuffix(p.Host, ".")})
			}
		}
	}
	if len(faults) > 0 {
		return proxies, errors.New(strings.Join(faults, "; "))
	}
	return proxies, nil
}

// servers follows the SRV records of a name that has no port.
func (r *resolver) servers(ctx context.Context, p config.Proxy) []config.Proxy {
	if !isName(p) || p.Port != 0 {
		return []config.Proxy{p}
	}
	transports := []string{p.Transport}
	if p.Transport == "" {
		transports = append(transports, "tcp")
	}
	for _, transport := range transports {
		// With no records, for whatever reason, the name itself is the server.
		service, protocol := "sip", cmp.Or(transport, "udp")
		if transport == "tls" {
			service, protocol = "sips", "tcp"
		}
		_, records, _ := r.dns.LookupSRV(ctx, service, protocol, p.Host)
		var servers []config.Proxy
		for _, srv := range records {
			servers = append(servers, config.Proxy{Host: srv.Target, Port: srv.Port, Transport: transport})
		}
		if servers != nil {
			return servers
		}
	}
	return []config.Proxy{p}
}

func (r *resolver) hops(ctx context.Context, server config.Proxy) ([]sipstack.Hop, error) {
	addrs, err := r.dns.LookupNetIP(ctx, "ip", server.Host)
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		return nil, fmt.Errorf("looking up %s: %s", server.Host, failure.Err) // the whole error names a server that may not have been asked
	} else if err != nil {
		return nil, err
	}
	var hops []sipstack.Hop
	locals := r.uplink.Addrs()
	for _, addr := range addrs {
		addr = addr.Unmap()
		if i := slices.IndexFunc(locals, func(local netip.Addr) bool { return local.Is4() == addr.Is4() }); i >= 0 {
			hop := sipstack.Hop{
				Transport: sipstack.Transport(strings.ToUpper(server.Transport)),
				Local:     locals[i],
				Remote:    netip.AddrPortFrom(addr, 0),
			}
			hops = append(hops, hop.At(server.Port))
		}
	}
	if hops == nil {
		return nil, fmt.Errorf("%s and %s have no IP version in common", server.Host, r.uplink.Name)
	}
	return hops, nil
}
