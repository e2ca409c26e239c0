package nat

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mcpttgw/internal/config"
)

const sipPort = 5060

// A builder writes the static rules of one family.
type builder struct {
	Plan
	family family
	ruleset

	lan, uplink string // the interfaces; uplink is "" until a modem has named one
}

func (p Plan) rules(f family) ruleset {
	b := builder{Plan: p, family: f, ruleset: ruleset{}, lan: p.LAN.Name, uplink: p.Uplink.Name}
	b.silenceLostAddresses()
	b.shieldFromConntrack()
	b.intercept()
	b.masquerade()
	b.markPackets()
	b.markForRouting()
	b.listClients()
	b.filterForward()
	b.filterLANInput()
	b.filterUplinkInput()
	return b.ruleset
}

// interfaces returns the names of the two sides.
func (p Plan) interfaces() []string {
	if p.Uplink.Name == "" {
		return []string{p.LAN.Name}
	}
	return []string{p.LAN.Name, p.Uplink.Name}
}

// subnets returns those of prefixes that are of the builder's family.
func (b builder) subnets(prefixes []netip.Prefix) []string {
	var subnets []string
	for _, p := range prefixes {
		if b.family.has(p.Addr()) {
			subnets = append(subnets, p.Masked().String())
		}
	}
	return subnets
}

// host returns what picks the packets of a client, if it can have any in the
// builder's family.
func (b builder) host(c config.Client) (matches []string) {
	sources := b.subnets(b.LAN.Prefixes)
	if c.Address.IsValid() {
		sources = b.subnets([]netip.Prefix{c.Address})
	}
	for _, source := range sources {
		match := "-s " + source
		if c.MAC != nil {
			match += " -m mac --mac-source " + c.MAC.String()
		}
		matches = append(matches, match)
	}
	return matches
}

func portName(port uint16) string { return strconv.Itoa(int(port)) }

func portRange(first, last uint16) string { return portName(first) + ":" + portName(last) }

func (b builder) mediaPorts() string {
	return portRange(b.Config.Media.PortMin, b.Config.Media.PortMax)
}

// sipPorts returns the ports at which plain SIP for the core may be sent, and more.
func (p Plan) sipPorts(more ...uint16) []uint16 {
	ports := append([]uint16{sipPort}, more...)
	for _, proxy := range p.Config.Core.Proxies {
		if proxy.Port != 0 && proxy.Transport != "tls" {
			ports = append(ports, proxy.Port)
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

var udpAndTCP = []string{"udp", "tcp"}

// silenceLostAddresses is for IPv6, where a socket goes on sending from an address
// that is gone: a closed connection repeats its FIN on the next bearer.
func (b builder) silenceLostAddresses() {
	if b.family == ipv6 && b.uplink != "" {
		for _, protocol := range udpAndTCP {
			b.add(rawOutput, "-o", b.uplink, "-p", protocol, "-m addrtype ! --src-type LOCAL -j DROP")
		}
	}
}

func (b builder) shieldFromConntrack() {
	for _, name := range b.interfaces() {
		// What the daemon sends from a media port would clash with that port's
		// flow, and be moved to another port.
		b.add(rawOutput, "-o", name, "-p udp --sport", b.mediaPorts(), "-j CT --notrack")

		// This skips any later rule that attaches the kernel's SIP helper, which
		// rewrites messages.
		for _, protocol := range udpAndTCP {
			for _, port := range b.sipPorts(b.Config.LAN.Port, b.Config.Uplink.Port) {
				for _, end := range []string{"--sport", "--dport"} {
					b.add(rawPrerouting, "-i", name, "-p", protocol, end, portName(port), "-j ACCEPT")
					b.add(rawOutput, "-o", name, "-p", protocol, end, portName(port), "-j ACCEPT")
				}
			}
		}
	}
}

// intercept serves clients that know only the core's address.
func (b builder) intercept() {
	lan := b.subnets(b.LAN.Prefixes)
	if !b.Config.LAN.Intercept || lan == nil {
		return
	}
	b.add(natPrerouting, "-d", strings.Join(lan, ","), "-j RETURN")
	for _, c := range b.Config.Clients {
		for _, match := range b.host(c) {
			if !c.Intercept {
				b.add(natPrerouting, "-i", b.lan, match, "-j RETURN")
			}
		}
	}
	for _, protocol := range udpAndTCP {
		for _, port := range b.sipPorts() {
			b.add(natPrerouting, "-i", b.lan, "-p", protocol, "--dport", portName(port),
				"-j REDIRECT --to-ports", portName(b.Config.LAN.Port))
		}
	}
}

// masquerade sees that only the uplink's address, or a framed prefix, leaves. A
// carrier may drop the bearer for one packet from any other.
func (b builder) masquerade() {
	if b.uplink == "" {
		return
	}
	exempt := slices.Clone(b.Framed)
	for _, addr := range b.LAN.Addrs() {
		if contains(b.Config.Routing.Prefixes, addr) { // the source of the prefix's test
			exempt = append(exempt, netip.PrefixFrom(addr, addr.BitLen()))
		}
	}
	for _, subnet := range b.subnets(exempt) {
		b.add(natPostrouting, "-o", b.uplink, "-s", subnet, "-j ACCEPT")
	}
	sources := slices.Clone(b.LAN.Prefixes)
	for _, c := range b.Config.Clients {
		if c.Address.IsValid() && (!c.Address.IsSingleIP() || !b.LAN.Contains(c.Address.Addr())) {
			sources = append(sources, c.Address)
		}
	}
	for _, source := range b.subnets(sources) {
		for _, protocol := range udpAndTCP {
			b.add(natPostrouting, "-o", b.uplink, "-s", source, "-p", protocol, "-j MASQUERADE --to-ports", b.sparePorts())
		}
		b.add(natPostrouting, "-o", b.uplink, "-s", source, "-j MASQUERADE")
	}
}

// sparePorts returns the widest range that the gateway does not use itself. A
// client that kept its own source port could take over the SIP port, or a call's.
func (b builder) sparePorts() string {
	sip, media := int(b.Config.Uplink.Port), b.Config.Media
	taken := [][2]int{{0, 1023}, {sip, sip}, {int(media.PortMin), int(media.PortMax)}, {1 << 16, 1 << 16}}
	slices.SortFunc(taken, func(a, b [2]int) int { return a[0] - b[0] })
	first, last, free := 1, 0, 0
	for _, r := range taken {
		if r[0]-free > last-first+1 {
			first, last = free, r[0]-1
		}
		free = max(free, r[1]+1)
	}
	return fmt.Sprintf("%d-%d", first, last)
}

// markPackets trusts no mark of a client's. The daemon marks its own packets itself.
func (b builder) markPackets() {
	b.add(mangleForward, "-i", b.lan, "! -o", b.lan, "-j DSCP --set-dscp 0")
	b.add(mangleForward, fmt.Sprintf("-m connmark --mark %#x/%#x -j DSCP --set-dscp %d", voiceMark, voiceMask, b.Config.QoS.Voice))
	if b.uplink != "" {
		// A bearer's MTU is often under 1,500, and the ICMP that says so is often lost.
		for _, direction := range []string{"-o", "-i"} {
			b.add(mangleForward, direction, b.uplink, "-p tcp --tcp-flags SYN,RST SYN -j TCPMSS --clamp-mss-to-pmtu")
		}
	}
}

func contains(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}
