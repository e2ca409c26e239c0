package labtest

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A Packet is an IP packet. Only UDP and TCP have ports, and only in a first
// IPv4 fragment or with no IPv6 extension header; elsewhere they are 0, and
// Payload is all that follows the IP header.
type Packet struct {
	Protocol uint8 // such as unix.IPPROTO_UDP
	DSCP     uint8
	From, To netip.AddrPort
	Payload  []byte
}

// Packets returns the IP packets among the frames so far.
func (c *Capture) Packets() []Packet {
	c.lab.t.Helper()
	const ethernetHeader = 14
	var packets []Packet
	for _, f := range c.Frames() {
		if kind := binary.BigEndian.Uint16(f.Data[12:]); kind == unix.ETH_P_IP || kind == unix.ETH_P_IPV6 {
			packets = append(packets, decode(f.Data[ethernetHeader:]))
		}
	}
	return packets
}

// decode trusts its input, which a kernel has made.
func decode(ip []byte) Packet {
	var (
		p                Packet
		from, to         netip.Addr
		fromPort, toPort uint16
	)
	firstFragment := true
	if ip[0]>>4 == 4 {
		p = Packet{Protocol: ip[9], DSCP: ip[1] >> 2, Payload: ip[4*(ip[0]&0x0f):]}
		from, to = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
		firstFragment = binary.BigEndian.Uint16(ip[6:])&0x1fff == 0
	} else {
		p = Packet{Protocol: ip[6], DSCP: ip[0]&0x0f<<2 | ip[1]>>6, Payload: ip[40:]}
		from, to = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:]))
	}
	if firstFragment && (p.Protocol == unix.IPPROTO_UDP || p.Protocol == unix.IPPROTO_TCP) {
		fromPort, toPort = binary.BigEndian.Uint16(p.Payload), binary.BigEndian.Uint16(p.Payload[2:])
		header := 8
		if p.Protocol == unix.IPPROTO_TCP {
			header = 4 * int(p.Payload[12]>>4)
		}
		p.Payload = p.Payload[header:]
	}
	p.From, p.To = netip.AddrPortFrom(from, fromPort), netip.AddrPortFrom(to, toPort)
	return p
}
