package nat

import (
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Neighbour returns the MAC address of a host on an interface, or nil if the
// kernel does not know it. With solicit the kernel then asks the host, so that a
// later call may succeed. It never waits for the network.
func (k *Kernel) Neighbour(ifindex int, addr netip.Addr, solicit bool) net.HardwareAddr {
	answers, err := k.neighbourRequest(unix.RTM_GETNEIGH, 0, ifindex, addr, 0)
	if err == nil && len(answers) == 1 {
		if n, err := netlink.NeighDeserialize(answers[0]); err == nil && len(n.HardwareAddr) > 0 {
			return n.HardwareAddr
		}
	}
	if solicit {
		// Should this fail, the address stays unknown, which the caller handles.
		_, _ = k.neighbourRequest(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_ACK, ifindex, addr, netlink.NTF_USE)
	}
	return nil
}

func (k *Kernel) neighbourRequest(operation, flags, ifindex int, addr netip.Addr, use uint8) ([][]byte, error) {
	header := &netlink.Ndmsg{Family: unix.AF_INET, Index: uint32(ifindex), Flags: use}
	if addr.Is6() {
		header.Family = unix.AF_INET6
	}
	req := nl.NewNetlinkRequest(operation, flags)
	req.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: k.routing}
	req.AddData(header)
	req.AddData(nl.NewRtAttr(netlink.NDA_DST, addr.AsSlice()))
	return req.Execute(unix.NETLINK_ROUTE, 0)
}
