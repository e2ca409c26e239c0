package nat

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A classifier is a u32 filter that picks packets for a class. Its key counts from
// the IP header, so it does not matter whether the link has a header of its own.
type classifier struct {
	// A filter's key cannot be changed, so each possible classifier has a priority of
	// its own, by which it is known.
	priority uint16
	protocol uint16
	key      netlink.TcU32Key
	class    class
}

func (p Plan) classifiers() []classifier {
	// Voice stops if the next hop's address is lost in a full queue. Neighbour
	// discovery is ICMPv6 with a hop limit of 255, which nothing forwarded has.
	classifiers := []classifier{
		{1, unix.ETH_P_ARP, netlink.TcU32Key{}, signallingClass},
		{2, unix.ETH_P_IPV6, netlink.TcU32Key{Off: 4, Mask: 0xffff, Val: unix.IPPROTO_ICMPV6<<8 | 255}, signallingClass},
	}
	for c, dscp := range map[class]uint8{voiceClass: p.Config.QoS.Voice, signallingClass: p.Config.QoS.Signalling} {
		if dscp == 0 {
			continue // the mark of bulk
		}
		priority := uint16(c)<<8 | uint16(dscp)<<1
		classifiers = append(classifiers,
			classifier{priority, unix.ETH_P_IP, netlink.TcU32Key{Mask: 0x3f << 18, Val: uint32(dscp) << 18}, c},
			classifier{priority + 1, unix.ETH_P_IPV6, netlink.TcU32Key{Mask: 0x3f << 22, Val: uint32(dscp) << 22}, c})
	}
	return classifiers
}

// setClassifiers adds those that are missing, and then removes all others.
func (s shaper) setClassifiers(classifiers []classifier) error {
	filters, err := whole(func() ([]netlink.Filter, error) { return netlink.FilterList(s.link, shaperHandle) })
	if err != nil {
		return fmt.Errorf("listing filters: %w", err)
	}
	unwanted := map[uint16]uint16{} // protocols, by priority
	for _, f := range filters {
		unwanted[f.Attrs().Priority] = f.Attrs().Protocol
	}
	attrs := func(priority, protocol uint16) netlink.FilterAttrs {
		return netlink.FilterAttrs{LinkIndex: s.link.Attrs().Index, Parent: shaperHandle, Priority: priority, Protocol: protocol}
	}
	for _, want := range classifiers {
		if _, present := unwanted[want.priority]; present {
			delete(unwanted, want.priority)
			continue
		}
		err := netlink.FilterAdd(&netlink.U32{
			FilterAttrs: attrs(want.priority, want.protocol),
			ClassId:     want.class.handle(),
			Sel:         &netlink.TcU32Sel{Flags: netlink.TC_U32_TERMINAL, Keys: []netlink.TcU32Key{want.key}},
		})
		if err != nil {
			return fmt.Errorf("adding a u32 filter: %w", err)
		}
	}
	for priority, protocol := range unwanted {
		if err := netlink.FilterDel(&netlink.GenericFilter{FilterAttrs: attrs(priority, protocol), FilterType: "u32"}); err != nil {
			return fmt.Errorf("removing a u32 filter: %w", err)
		}
	}
	return nil
}
