package corelink

import (
	"context"
	"net"
	"net/netip"
	"strconv"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/netwatch"
	"mcpttgw/internal/sys/sockopt"
)

// dialTimeout is for one address of a server. It is short, so that the caller still
// has time for the next.
const dialTimeout = 5 * time.Second

// Dial connects by TCP to HOST:PORT, the way that the core is reached: over the
// uplink whatever the routes prefer, and with its name servers.
func Dial(ctx context.Context, uplink netwatch.Link, dns []netip.Addr, address string) (conn net.Conn, err error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, err
	}
	hops, err := newResolver(uplink, dns).hops(ctx, config.Proxy{Host: host, Port: uint16(port)})
	for _, hop := range hops {
		dialer := net.Dialer{
			Timeout: dialTimeout, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(hop.Local, 0)),
			Control: sockopt.Control(uplink.Index, hop.Local, 0),
		}
		if conn, err = dialer.DialContext(ctx, "tcp", hop.Remote.String()); err == nil {
			break
		}
	}
	return conn, err
}
