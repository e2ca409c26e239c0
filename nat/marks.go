package nat

import "fmt"

// The top byte of the connection mark tells which connections belong to the uplink. It
// is copied to their packets, by which the routing rules choose the uplink's table.
const (
	routedMark, routedMask uint32 = 0x4e000000, 0xff000000 // one that is not a flow
	uplinkMark, uplinkMask uint32 = 0x4c000000, 0xfc000000 // matches routedMark and flowMark
)

func connmark(mark, mask uint32) string {
	return fmt.Sprintf("-m connmark --mark %#x/%#x", mark, mask)
}

// markForRouting goes by connections, since addresses do not tell enough: a LAN device
// that answers a caller from another link must be routed back there. A packet that
// comes in by the uplink is marked for the check of its reverse path.
func (b builder) markForRouting() {
	var (
		unmarked = connmark(0, routedMask)
		claim    = fmt.Sprintf("%s -j CONNMARK --set-xmark %#x/%#x", unmarked, routedMark, routedMask)
		restore  = fmt.Sprintf("%s -j CONNMARK --restore-mark --mask %#x", connmark(uplinkMark, uplinkMask), routedMask)
	)
	const opening, local = "-m conntrack --ctdir ORIGINAL", "-m addrtype --dst-type LOCAL"

	for _, destination := range b.subnets(b.Config.Routing.Destinations) {
		b.add(manglePrerouting, "-i", b.lan, "-d", destination, opening, "-m addrtype ! --dst-type LOCAL", claim)
	}
	if b.uplink != "" {
		in := "-i " + b.uplink
		for _, prefix := range b.subnets(b.Config.Routing.Prefixes) {
			b.add(manglePrerouting, in, "-d", prefix, opening, claim)
			b.add(mangleOutput, "-s", prefix, "-m conntrack ! --ctstate DNAT", restore) // but for answers to intercepted SIP
		}
		// These are for the daemon's sockets. What the machine forwards for others is left alone.
		for _, protocol := range udpAndTCP {
			b.add(manglePrerouting, in, "-p", protocol, "--dport", portName(b.Config.Uplink.Port), opening, local, claim)
		}
		b.add(manglePrerouting, in, "-p udp --dport", b.mediaPorts(), opening, local, claim)
		b.add(manglePrerouting, in, "-m conntrack --ctdir REPLY ! --ctstate SNAT", local, claim)
	}
	for _, name := range b.interfaces() {
		b.add(manglePrerouting, "-i", name, restore)
	}
	// NAT gives the uplink's address to an ICMP error about a packet for the LAN.
	b.add(mangleOutput, "-m conntrack --ctstate RELATED --ctdir ORIGINAL -m conntrack --ctstate SNAT", restore)
	// Once routed, a packet loses its mark, or an uplink that is a tunnel would be routed into itself.
	b.add(mangleForward, connmark(uplinkMark, uplinkMask), fmt.Sprintf("-j CONNMARK --restore-mark --nfmask %#x --ctmask 0", routedMask))
}
