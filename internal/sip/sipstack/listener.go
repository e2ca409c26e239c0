package sipstack

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/sockopt"
)

// A listener is the sockets at one address.
type listener struct {
	addr    netip.Addr
	ifindex int
	dscp    uint8
	udp     *net.UDPConn
	streams map[Transport]net.Listener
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
	l := &listener{addr: addr, ifindex: ifindex, dscp: e.opt.DSCP, streams: map[Transport]net.Listener{}}
	at := netip.AddrPortFrom(addr, e.opt.Port).String()
	lc := net.ListenConfig{Control: l.control, KeepAliveConfig: keepAlive}
	lc.SetMultipathTCP(false)
	udp, err := lc.ListenPacket(context.Background(), "udp", at)
	if err != nil {
		return fmt.Errorf("opening the SIP port: %w", err)
	}
	l.udp = udp.(*net.UDPConn) //nolint:errcheck // what "udp" gives
	_ = l.udp.SetReadBuffer(receiveBuffer)
	ports := map[Transport]uint16{TCP: e.opt.Port}
	if e.opt.ServerTLS != nil {
		ports[TLS] = e.opt.TLSPort
	}
	for transport, port := range ports {
		stream, err := lc.Listen(context.Background(), "tcp", netip.AddrPortFrom(addr, port).String())
		if err != nil {
			l.close()
			return fmt.Errorf("opening the SIP port: %w", err)
		}
		if l.streams[transport] = stream; transport == TLS {
			l.streams[TLS] = tls.NewListener(stream, e.opt.ServerTLS)
		}
	}
	e.listeners[addr] = l
	e.goroutines.Go(func() { e.readDatagrams(l) })
	for transport, stream := range l.streams {
		e.goroutines.Go(func() { e.acceptConns(stream, Hop{Transport: transport, Local: addr}) })
	}
	return nil
}

func (l *listener) control(network, _ string, raw syscall.RawConn) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) {
		err = sockopt.Bind(int(fd), l.ifindex, l.addr, l.dscp)
		if err == nil && network[:3] == "tcp" {
			const unacknowledged = 30_000 // ms; the kernel's own limit is a quarter of an hour
			err = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, unacknowledged)
		}
	})
	return errors.Join(controlErr, err)
}

func (l *listener) close() {
	_ = l.udp.Close()
	for _, stream := range l.streams {
		_ = stream.Close()
	}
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
			closeNow(nc)
		}
	}
}
