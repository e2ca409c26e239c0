package nat

import (
	"fmt"
	"slices"
	"strconv"
)

const sipPort = 5060

// rules returns the standing rules of one family.
func (p Plan) rules(f family) ruleset {
	r := ruleset{}
	p.shieldFromConntrack(r)
	p.intercept(r, f)
	p.forward(r)
	return r
}

// interfaces returns the names of the two sides.
func (p Plan) interfaces() []string {
	if p.Uplink.Name == "" {
		return []string{p.LAN.Name}
	}
	return []string{p.LAN.Name, p.Uplink.Name}
}

func (p Plan) mediaPorts() string {
	return fmt.Sprintf("%d:%d", p.Config.Media.PortMin, p.Config.Media.PortMax)
}

func (p Plan) shieldFromConntrack(r ruleset) {
	for _, name := range p.interfaces() {
		// What the daemon sends from a media port would clash with that port's
		// flow, and be moved to another port.
		r.add(rawOutput, "-o", name, "-p udp --sport", p.mediaPorts(), "-j CT --notrack")

		// This skips any later rule that attaches the kernel's SIP helper, which
		// rewrites messages.
		for _, protocol := range []string{"udp", "tcp"} {
			for _, port := range p.sipPorts(p.Config.LAN.Port, p.Config.Uplink.Port) {
				for _, end := range []string{"--sport", "--dport"} {
					r.add(rawPrerouting, "-i", name, "-p", protocol, end, port, "-j ACCEPT")
					r.add(rawOutput, "-o", name, "-p", protocol, end, port, "-j ACCEPT")
				}
			}
		}
	}
}

// sipPorts returns the ports at which the core may be sought, and more.
func (p Plan) sipPorts(more ...uint16) []string {
	ports := append([]uint16{sipPort}, more...)
	for _, proxy := range p.Config.Core.Proxies {
		if proxy.Port != 0 {
			ports = append(ports, proxy.Port)
		}
	}
	slices.Sort(ports)
	var names []string
	for _, port := range slices.Compact(ports) {
		names = append(names, strconv.Itoa(int(port)))
	}
	return names
}

// intercept serves clients that know only the core's address.
func (p Plan) intercept(r ruleset, f family) {
	if !p.Config.LAN.Intercept {
		return
	}
	served := false
	for _, prefix := range p.LAN.Prefixes {
		if f.has(prefix.Addr()) {
			served = true
			r.add(natPrerouting, "-d", prefix.Masked().String(), "-j RETURN")
		}
	}
	if !served {
		return
	}
	for _, protocol := range []string{"udp", "tcp"} {
		for _, port := range p.sipPorts() {
			r.add(natPrerouting, "-i", p.LAN.Name, "-p", protocol, "--dport", port,
				"-j REDIRECT --to-ports", strconv.Itoa(int(p.Config.LAN.Port)))
		}
	}
}

// forward lets the flows of calls cross the gateway, and nothing else.
func (p Plan) forward(r ruleset) {
	lan, uplink := p.LAN.Name, p.Uplink.Name
	ours := fmt.Sprintf("-m connmark --mark %#x/%#x", flowMark, markMask)
	r.add(filterForward, "-i", lan, "-o", lan, ours, "-j ACCEPT")
	r.add(filterForward, "-i", lan, "-o", lan, "-j RETURN") // a bridge's own traffic
	if uplink != "" {
		r.add(filterForward, "-i", lan, "-o", uplink, ours, "-j ACCEPT")
		r.add(filterForward, "-i", uplink, "-o", lan, ours, "-j ACCEPT")
		r.add(filterForward, "-i", uplink, "-o", lan, "-j DROP")
		// What the machine routes for its other networks is its own business.
		r.add(filterForward, "-i", uplink, "-m conntrack ! --ctstate ESTABLISHED,RELATED,DNAT -j DROP")
	}
	r.add(filterForward, "-i", lan, "-j DROP")
}

// stale picks the entries that the rules would not make today.
func (p Plan) stale(e entry) bool {
	from, to := e.original.source.Addr(), e.original.destination.Addr()
	return !e.ours() && p.LAN.Contains(from) && !p.LAN.Has(from) && !p.LAN.Contains(to) &&
		!p.LAN.Has(e.reply.source.Addr())
}
