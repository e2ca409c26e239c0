package sipstack

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sipmsg"
)

// A listener is the pair of sockets at one address.
type listener struct {
	addr    netip.Addr
	ifindex int
	udp     *net.UDPConn
	tcp     net.Listener
}

const (
	// receiveBuffer holds the burst of a few hundred clients that all register
	// when coverage returns. The kernel caps it at net.core.rmem_max.
	receiveBuffer = 1 << 20

	// socketPause follows a failure such as EMFILE, which would otherwise spin.
	socketPause = 100 * time.Millisecond
)

// keepAlive finds a peer that has driven out of range within a minute.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 30 * time.Second, Interval: 10 * time.Second, Count: 3}

func (e *Endpoint) listen(ifindex int, addr netip.Addr) error {
	l := &listener{addr: addr, ifindex: ifindex}
	at := netip.AddrPortFrom(addr, e.opt.Port).String()
	lc := net.ListenConfig{Control: l.control, KeepAliveConfig: keepAlive}
	lc.SetMultipathTCP(false)
	udp, err := lc.ListenPacket(context.Background(), "udp", at)
	if err != nil {
		return fmt.Errorf("opening the SIP port: %w", err)
	}
	l.udp = udp.(*net.UDPConn) //nolint:errcheck,forcetypeassert // what "udp" gives
	_ = l.udp.SetReadBuffer(receiveBuffer)
	if l.tcp, err = lc.Listen(context.Background(), "tcp", at); err != nil {
		_ = udp.Close()
		return fmt.Errorf("opening the SIP port: %w", err)
	}
	e.listeners[addr] = l
	e.goroutines.Go(func() { e.readDatagrams(l) })
	e.goroutines.Go(func() { e.acceptConns(l.tcp, Hop{Transport: TCP, Local: addr}) })
	return nil
}

// control ties a socket to the interface. Linux would otherwise take packets
// for its address from any side, and a LAN host could pose as the core.
func (l *listener) control(network, _ string, raw syscall.RawConn) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) {
		err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, l.ifindex)
		if err == nil && network[:3] == "tcp" {
			const unacknowledged = 30_000 // ms; the kernel's own limit is a quarter of an hour
			err = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, unacknowledged)
		}
	})
	return errors.Join(controlErr, err)
}

func (l *listener) close() {
	_ = l.udp.Close()
	_ = l.tcp.Close()
}

func (e *Endpoint) readDatagrams(l *listener) {
	buf := make([]byte, math.MaxUint16)
	for {
		n, from, err := l.udp.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(socketPause)
			continue
		}
		if len(bytes.Trim(buf[:n], "\r\n \x00")) == 0 {
			continue // a keep-alive
		}
		m, err := sipmsg.Parse(string(buf[:n]), e.opt.Limits.MessageBytes)
		fault, _ := errors.AsType[*sipmsg.Error](err)
		e.opt.Loop.Do(func() { e.receive(m, fault, Hop{Transport: UDP, Local: l.addr, Remote: from}) })
	}
}

func (e *Endpoint) acceptConns(l net.Listener, hop Hop) {
	for {
		nc, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(socketPause)
			continue
		}
		taken := false
		if hop.Remote, err = netip.ParseAddrPort(nc.RemoteAddr().String()); err == nil {
			e.opt.Loop.Do(func() { taken = e.adopt(nc, hop) })
		}
		if !taken {
			_ = nc.Close()
		}
	}
}
