package observe

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/flow"
)

const (
	ipv6Header, udpHeader = 40, 8
	rtcpAPP               = 204
	nameMCPT              = 'M'<<24 | 'C'<<16 | 'P'<<8 | 'T'
	nameMCPC              = 'M'<<24 | 'C'<<16 | 'P'<<8 | 'C'

	// largest is the most that is read of a packet. A floor message is never fragmented.
	largest = 2048
)

// filter passes the unfragmented UDP packets that begin with an RTCP APP packet
// named MCPT or MCPC: those that leave the interface, and if upward, those sent to it.
// Offsets count from the IP header.
func filter(upward bool) []bpf.Instruction {
	incoming := uint32(unix.PACKET_HOST)
	if !upward {
		incoming = unix.PACKET_OUTGOING
	}
	return []bpf.Instruction{
		/*  0 */ bpf.LoadExtension{Num: bpf.ExtProto},
		/*  1 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IP, SkipFalse: to(1, 8)},
		/*  2 */ bpf.LoadAbsolute{Off: 9, Size: 1},
		/*  3 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipFalse: to(3, drop)},
		/*  4 */ bpf.LoadAbsolute{Off: 6, Size: 2},
		/*  5 */ bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0x3fff, SkipTrue: to(5, drop)}, // a fragment
		/*  6 */ bpf.LoadMemShift{Off: 0},
		/*  7 */ bpf.Jump{Skip: uint32(to(7, 12))},

		/*  8 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IPV6, SkipFalse: to(8, drop)},
		/*  9 */ bpf.LoadAbsolute{Off: 6, Size: 1},
		/* 10 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipFalse: to(10, drop)},
		/* 11 */ bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6Header},

		/* 12 */ bpf.LoadIndirect{Off: udpHeader, Size: 2},
		/* 13 */ bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xc0ff}, // the version and the packet type
		/* 14 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0x8000 | rtcpAPP, SkipFalse: to(14, drop)},
		/* 15 */ bpf.LoadIndirect{Off: udpHeader + 8, Size: 4},
		/* 16 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: nameMCPT, SkipTrue: to(16, 18)},
		/* 17 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: nameMCPC, SkipFalse: to(17, drop)},

		/* 18 */ bpf.LoadExtension{Num: bpf.ExtType},
		/* 19 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: to(19, pass)},
		/* 20 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: incoming, SkipFalse: to(20, drop)},
		pass: bpf.RetConstant{Val: largest},
		drop: bpf.RetConstant{Val: 0},
	}
}

// The filter's two ends.
const pass, drop = 21, 22

// to returns how many instructions a jump skips.
func to(from, target uint8) uint8 { return target - from - 1 }

// decode reads what the filter has passed. The IP layer has not yet checked it.
func decode(ip []byte, down bool) (p Packet, ok bool) {
	var addrs, udp []byte
	switch {
	case len(ip) >= ipv6Header && ip[0]>>4 == 6:
		addrs, udp = ip[8:ipv6Header], ip[ipv6Header:]
	case len(ip) >= 20 && ip[0]>>4 == 4:
		addrs, udp = ip[12:20], ip[min(len(ip), 4*int(ip[0]&0xf)):]
	}
	if len(udp) < udpHeader {
		return p, false
	}
	length := int(binary.BigEndian.Uint16(udp[4:]))
	if length < udpHeader || length > len(udp) {
		return p, false
	}
	source, _ := netip.AddrFromSlice(addrs[:len(addrs)/2])
	destination, _ := netip.AddrFromSlice(addrs[len(addrs)/2:])
	leg := flow.Leg{
		Peer:  netip.AddrPortFrom(source, binary.BigEndian.Uint16(udp)),
		Local: netip.AddrPortFrom(destination, binary.BigEndian.Uint16(udp[2:])),
	}
	if down {
		leg.Peer, leg.Local = leg.Local, leg.Peer
	}
	return Packet{Leg: leg, Down: down, Datagram: udp[udpHeader:length]}, true
}
