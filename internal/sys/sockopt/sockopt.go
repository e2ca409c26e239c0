// Package sockopt sets what all of the gateway's sockets have in common.
package sockopt

import (
	"errors"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// Bind ties a socket for addr to an interface, and marks what it sends. Linux
// would otherwise take packets for the address from any side, and a LAN host
// could pose as the core.
func Bind(fd, ifindex int, addr netip.Addr, dscp uint8) error {
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, ifindex); err != nil {
		return err
	}
	if addr.Is4() {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, int(dscp)<<2)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(dscp)<<2)
}

// Control returns what calls Bind, as the Control of a net.Dialer or a net.ListenConfig.
func Control(ifindex int, addr netip.Addr, dscp uint8) func(network, address string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = Bind(int(fd), ifindex, addr, dscp) })
		return errors.Join(controlErr, err)
	}
}
