package sipstack

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sys/sockopt"
	"mcpttgw/internal/sys/udp"
)

// A Network opens an Endpoint's sockets. Each is tied to one interface, and marks
// what it sends with a DSCP. Only DialTCP may block.
type Network interface {
	ListenUDP(ifindex int, addr netip.AddrPort, dscp uint8) (udp.Conn, error)
	ListenTCP(ifindex int, addr netip.AddrPort, dscp uint8) (net.Listener, error)
	DialTCP(ctx context.Context, ifindex int, from netip.Addr, to netip.AddrPort, dscp uint8) (net.Conn, error)
	// PathMTU returns the MTU of the way to a peer as far as that is known, or 0.
	PathMTU(ifindex int, from netip.Addr, to netip.AddrPort) int
}

// kernel is the machine's own Network.
type kernel struct{}

// receiveBuffer holds the burst of a few hundred clients that all register when
// coverage returns. The kernel caps it at net.core.rmem_max.
const receiveBuffer = 1 << 20

// keepAlive finds a peer that has driven out of range within a minute.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 30 * time.Second, Interval: 10 * time.Second, Count: 3}

func (kernel) ListenUDP(ifindex int, addr netip.AddrPort, dscp uint8) (udp.Conn, error) {
	config := net.ListenConfig{Control: sockopt.Control(ifindex, addr.Addr(), dscp)}
	socket, err := config.ListenPacket(context.Background(), "udp", addr.String())
	if err != nil {
		return nil, err
	}
	conn := socket.(*net.UDPConn) //nolint:errcheck // what "udp" gives
	_ = conn.SetReadBuffer(receiveBuffer)
	return conn, nil
}

func (kernel) ListenTCP(ifindex int, addr netip.AddrPort, dscp uint8) (net.Listener, error) {
	config := net.ListenConfig{Control: controlTCP(ifindex, addr.Addr(), dscp), KeepAliveConfig: keepAlive}
	config.SetMultipathTCP(false)
	return config.Listen(context.Background(), "tcp", addr.String())
}

func (kernel) DialTCP(ctx context.Context, ifindex int, from netip.Addr, to netip.AddrPort, dscp uint8) (net.Conn, error) {
	dialer := net.Dialer{
		LocalAddr:       net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0)),
		Control:         controlTCP(ifindex, from, dscp),
		KeepAliveConfig: keepAlive,
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// PathMTU asks through a connected socket, which sends nothing. The kernel's answer takes
// in the interface, the route, and what ICMP has said of the path.
func (kernel) PathMTU(ifindex int, from netip.Addr, to netip.AddrPort) int {
	family, level, option := unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MTU
	if from.Is4() {
		family, level, option = unix.AF_INET, unix.IPPROTO_IP, unix.IP_MTU
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = unix.Close(fd) }()
	if sockopt.Bind(fd, ifindex, from, 0) != nil || unix.Bind(fd, udp.Sockaddr(netip.AddrPortFrom(from, 0))) != nil ||
		unix.Connect(fd, udp.Sockaddr(to)) != nil {
		return 0
	}
	mtu, _ := unix.GetsockoptInt(fd, level, option)
	return mtu
}

// controlTCP is sockopt.Control, and also gives up on data that goes unacknowledged.
func controlTCP(ifindex int, addr netip.Addr, dscp uint8) func(string, string, syscall.RawConn) error {
	const unacknowledged = 30_000 // ms; the kernel's own limit is a quarter of an hour
	return func(network, address string, raw syscall.RawConn) (err error) {
		if err := sockopt.Control(ifindex, addr, dscp)(network, address, raw); err != nil {
			return err
		}
		controlErr := raw.Control(func(fd uintptr) {
			err = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, unacknowledged)
		})
		return errors.Join(controlErr, err)
	}
}
