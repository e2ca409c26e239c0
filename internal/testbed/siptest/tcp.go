package siptest

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

type listener struct {
	addr   netip.AddrPort
	conns  chan net.Conn
	closed chan struct{}
	close  func()
}

// ListenTCP implements sipstack.Network.
func (n *Network) ListenTCP(_ int, addr netip.AddrPort, _ uint8) (net.Listener, error) {
	l := &listener{addr: n.withPort(addr), conns: make(chan net.Conn), closed: make(chan struct{})}
	unbind, err := bind(n, n.listeners, l.addr, l)
	if err != nil {
		return nil, err
	}
	l.close = sync.OnceFunc(func() { unbind(); close(l.closed) })
	return l, nil
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

func (l *listener) Close() error {
	l.close()
	return nil
}

// DialTCP implements sipstack.Network. It repeats a lost opening packet as Linux does.
func (n *Network) DialTCP(ctx context.Context, _ int, from netip.Addr, to netip.AddrPort, _ uint8) (net.Conn, error) {
	local := n.withPort(netip.AddrPortFrom(from, 0))
	for gap := time.Second; !n.carry(Packet{From: local, To: to, TCP: true}); gap *= 2 {
		select {
		case <-time.After(gap):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if l := lookUp(n, n.listeners, to); l != nil {
		near, far := net.Pipe()
		select {
		case l.conns <- &conn{far, n, to, local}:
			return &conn{near, n, local, to}, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-l.closed:
		}
	}
	return nil, &net.OpError{Op: "dial", Net: "memory", Addr: net.TCPAddrFromAddrPort(to), Err: syscall.ECONNREFUSED}
}

// A conn has no buffer: a write waits for the peer to read.
type conn struct {
	net.Conn
	network       *Network
	local, remote netip.AddrPort
}

func (c *conn) Write(data []byte) (int, error) {
	if !c.network.carry(Packet{From: c.local, To: c.remote, TCP: true, Payload: string(data)}) {
		return len(data), nil
	}
	return c.Conn.Write(data)
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }
