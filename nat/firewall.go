package nat

import (
	"fmt"
	"net/netip"
	"slices"

	"mcpttgw/internal/config"
)

const replies = "-m conntrack --ctstate ESTABLISHED,RELATED"

// filterForward lets the flows of calls cross the gateway, and what admitted
// devices exchange with the configured destinations.
func (b builder) filterForward() {
	ours, routed := connmark(flowMark, markMask), connmark(routedMark, routedMask)
	b.add(filterForward, "-i", b.lan, "-o", b.lan, ours, "-j ACCEPT")
	b.add(filterForward, "-i", b.lan, "-o", b.lan, "-j RETURN") // a bridge's own traffic
	if b.uplink != "" {
		up, down := "-i "+b.lan+" -o "+b.uplink, "-i "+b.uplink+" -o "+b.lan
		b.add(filterForward, up, ours, "-j ACCEPT")
		b.add(filterForward, down, ours, "-j ACCEPT")
		b.route(up, down)
		b.add(filterForward, up, "-j DROP")
		b.add(filterForward, down, "-j DROP")
		// What the machine routes for its other networks is its own business.
		b.add(filterForward, "-i", b.uplink, "-m conntrack ! --ctstate ESTABLISHED,RELATED,DNAT -j DROP")
		b.add(filterForward, "-i", b.uplink, routed, "-m conntrack ! --ctstate DNAT -j DROP")
	}
	// Whatever the routes say, nothing of ours crosses another link.
	b.add(filterForward, ours, "-j DROP")
	b.add(filterForward, "-i", b.lan, routed, "-j DROP")
	b.add(filterForward, "-i", b.lan, "-m conntrack ! --ctstate ESTABLISHED,RELATED -j DROP")
}

func (b builder) route(up, down string) {
	destinations := b.subnets(b.Config.Routing.Destinations)
	if destinations == nil {
		return
	}
	b.add(filterForward, down, replies, "-j ACCEPT")
	for _, destination := range destinations {
		// Never INVALID, such as a late FIN: NAT passes that on with its LAN address.
		b.add(filterForward, up, "-d", destination, "-m conntrack --ctstate NEW,ESTABLISHED,RELATED -j", filterAdmitted.chain())
		b.add(filterForward, down, "-s", destination, "-j", filterFramed.chain())
	}
}

func (b builder) listClients() {
	var hosts []string
	for _, c := range b.Config.Clients {
		hosts = append(hosts, b.host(c)...)
	}
	slices.Sort(hosts)
	for _, match := range slices.Compact(hosts) {
		b.add(filterListed, match, "-j ACCEPT")
	}
	for _, c := range b.routedClients() {
		for _, match := range b.host(c) {
			b.add(filterAdmitted, match, "-j ACCEPT")
		}
		if b.family.has(c.Address.Addr()) && b.framed(c.Address) {
			b.add(filterFramed, "-d", c.Address.String(), "-j ACCEPT")
		}
	}
}

func (p Plan) framed(hosts netip.Prefix) bool {
	return slices.ContainsFunc(p.Framed, func(f netip.Prefix) bool { return f.Contains(hosts.Addr()) && f.Bits() <= hosts.Bits() })
}

// routedClients returns the clients that are admitted as far as IP can tell.
func (p Plan) routedClients() []config.Client {
	routed := slices.DeleteFunc(slices.Clone(p.Config.Clients), config.Client.MustProveItself)
	for _, addr := range p.Proven {
		routed = append(routed, config.Client{Address: netip.PrefixFrom(addr, addr.BitLen()), Intercept: true})
	}
	return routed
}

// filterLANInput closes the gateway's own machine to the LAN.
func (b builder) filterLANInput() {
	cfg, in := b.Config, "-i "+b.lan
	open := append(sip(cfg.LAN.Port), service("udp", 53), service("tcp", 53))
	if b.family == ipv4 {
		open = append(open, service("udp", 67))
	} else {
		open = append(open, service("udp", 547))
	}
	if cfg.LAN.TLS.Certificate != "" {
		open = append(open, service("tcp", cfg.LAN.TLSPort))
	}
	if cfg.Web.Listen.IsValid() {
		open = append(open, service("tcp", cfg.Web.Listen.Port()))
	}
	b.add(filterInput, in, "-p udp --dport", portName(cfg.LAN.Port), dropFlood(cfg.Limits.RequestsPerSecond))
	b.open(in, append(open, cfg.Firewall.LAN...), "router-solicitation")

	ping := "-p icmp --icmp-type echo-request"
	if b.family == ipv6 {
		ping = "-p ipv6-icmp --icmpv6-type echo-request"
	}
	// A call's first packet may come at once, so this cannot wait for a password.
	b.add(filterInput, in, "-p udp --dport", b.mediaPorts(), "-j", filterListed.chain())
	b.add(filterInput, in, ping, "-j", filterAdmitted.chain())
	b.add(filterInput, in, "-j DROP")
}

// dropFlood keeps one host from filling the socket that all hosts share. It begins
// well past the limit on requests, up to where the daemon gives a refusal.
func dropFlood(requestsPerSecond int) string {
	rate := 4 * min(max(requestsPerSecond, 500), 50_000)
	// A table that keeps its name keeps its rate.
	return fmt.Sprintf("-m hashlimit --hashlimit-name sip%d --hashlimit-mode srcip --hashlimit-above %[1]d/s --hashlimit-burst %d -j DROP",
		rate, 5*rate)
}

// filterUplinkInput leaves it to the daemon to tell the core from strangers,
// since only it knows what the proxies' names and each call's SDP stand for.
func (b builder) filterUplinkInput() {
	if b.uplink == "" {
		return
	}
	cfg, in := b.Config, "-i "+b.uplink
	open := append(sip(cfg.Uplink.Port), config.Service{Protocol: "udp", First: cfg.Media.PortMin, Last: cfg.Media.PortMax})
	if b.family == ipv4 {
		open = append(open, service("udp", 68))
	} else {
		open = append(open, service("udp", 546))
	}
	b.open(in, append(open, cfg.Firewall.Uplink...), "router-advertisement")
	b.add(filterInput, in, "-j DROP")
}

// open accepts replies, services, and what IPv6 needs to work on a link.
func (b builder) open(in string, services []config.Service, routerMessage string) {
	b.add(filterInput, in, replies, "-j ACCEPT")
	for _, s := range services {
		b.add(filterInput, in, "-p", s.Protocol, "--dport", portRange(s.First, s.Last), "-j ACCEPT")
	}
	if b.family == ipv6 {
		const listenerQuery = "130"
		for _, kind := range []string{routerMessage, "neighbour-solicitation", "neighbour-advertisement", listenerQuery} {
			b.add(filterInput, in, "-p ipv6-icmp --icmpv6-type", kind, "-j ACCEPT")
		}
	}
}

func service(protocol string, port uint16) config.Service {
	return config.Service{Protocol: protocol, First: port, Last: port}
}

func sip(port uint16) []config.Service {
	return []config.Service{service("udp", port), service("tcp", port)}
}
