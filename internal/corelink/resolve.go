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

	"mcpttgw/internal/config"
	"mcpttgw/internal/netwatch"
	"mcpttgw/internal/sipstack"
)

// A resolver turns configured proxies into hops from one uplink (RFC 3263 4.2).
type resolver struct {
	uplink netwatch.Link
	dns    net.Resolver
}

// resolve returns the hops in the order to try them, and what went wrong for
// the proxies that gave none.
func (r *resolver) resolve(ctx context.Context, proxies []config.Proxy) ([]sipstack.Hop, error) {
	var hops []sipstack.Hop
	var faults []string
	for _, p := range proxies {
		for _, server := range r.servers(ctx, p) {
			found, err := r.hops(ctx, server)
			if err != nil {
				faults = append(faults, err.Error())
			}
			hops = append(hops, found...)
		}
	}
	if len(faults) > 0 {
		return hops, errors.New(strings.Join(faults, "; "))
	}
	return hops, nil
}

// servers follows the SRV records of a name that has no port.
func (r *resolver) servers(ctx context.Context, p config.Proxy) []config.Proxy {
	if _, err := netip.ParseAddr(p.Host); err == nil || p.Port != 0 {
		return []config.Proxy{p}
	}
	transports := []string{p.Transport}
	if p.Transport == "" {
		transports = append(transports, "tcp")
	}
	for _, transport := range transports {
		// With no records, for whatever reason, the name itself is the server.
		_, records, _ := r.dns.LookupSRV(ctx, "sip", cmp.Or(transport, "udp"), p.Host)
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
	if err != nil {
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
