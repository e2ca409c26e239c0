package web

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A browser opens six connections. These bound what the LAN can make the
	// gateway hold, and keep one device from shutting the others out.
	maxPerPeer, maxConnections = 32, 256

	firstByteTimeout = 10 * time.Second
	tlsRecord        = 0x16 // the first byte of a TLS handshake
)

// A listener takes connections from the peers that are served. With TLS it also
// takes plain HTTP, so that a browser can be told where to go.
type listener struct {
	net.Listener

	secure *tls.Config
	serves func(netip.Addr) bool
	ready  chan net.Conn
	closed chan struct{}
	stop   func()

	mu    sync.Mutex
	peers map[netip.Addr]int
	total int
}

func listen(ctx context.Context, at netip.AddrPort, secure *tls.Config, serves func(netip.Addr) bool) (*listener, error) {
	// The LAN's address may come later than the daemon.
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
		return errors.Join(controlErr, err)
	}}
	lc.SetMultipathTCP(false)
	inner, err := lc.Listen(ctx, "tcp", at.String())
	if err != nil {
		return nil, err
	}
	return newListener(inner, secure, serves), nil
}

// newListener takes over inner, and closes it when it is closed itself.
func newListener(inner net.Listener, secure *tls.Config, serves func(netip.Addr) bool) *listener {
	l := &listener{
		Listener: inner, secure: secure, serves: serves,
		ready: make(chan net.Conn), closed: make(chan struct{}), peers: map[netip.Addr]int{},
	}
	l.stop = sync.OnceFunc(func() { close(l.closed) })
	go l.run()
	return l
}

func (l *listener) run() {
	for {
		raw, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(100 * time.Millisecond) // an error such as EMFILE lasts, and the loop would spin
			continue
		}
		peer := peerOf(raw.RemoteAddr().String())
		if !l.serves(peer) || !l.count(peer, 1) {
			_ = raw.Close()
			continue
		}
		go l.deliver(&conn{Conn: raw, r: bufio.NewReaderSize(raw, 16), done: sync.OnceFunc(func() { l.count(peer, -1) })})
	}
}

func peerOf(remote string) netip.Addr {
	addr, _ := netip.ParseAddrPort(remote)
	return addr.Addr().Unmap()
}

// count adds change to a peer's connections, unless that would pass a limit.
func (l *listener) count(peer netip.Addr, change int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.peers[peer]+change > maxPerPeer || l.total+change > maxConnections {
		return false
	}
	l.total += change
	if l.peers[peer] += change; l.peers[peer] == 0 {
		delete(l.peers, peer)
	}
	return true
}

// deliver passes a connection to Accept, as TLS if it begins with a handshake.
func (l *listener) deliver(c *conn) {
	var accepted net.Conn = c
	if l.secure != nil {
		_ = c.SetReadDeadline(time.Now().Add(firstByteTimeout))
		if first, err := c.r.Peek(1); err != nil {
			_ = c.Close()
			return
		} else if first[0] == tlsRecord {
			accepted = tls.Server(c, l.secure)
		}
	}
	select {
	case l.ready <- accepted:
	case <-l.closed:
		_ = c.Close()
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.ready:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.stop()
	return l.Listener.Close()
}

// A conn can be peeked at, and is counted until it is closed.
type conn struct {
	net.Conn

	r    *bufio.Reader
	done func()
}

func (c *conn) Read(p []byte) (int, error) { return c.r.Read(p) }

func (c *conn) Close() error {
	c.done()
	return c.Conn.Close()
}
