package sipstack

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"

	"mcpttgw/internal/sys/loop"
)

// sendBuffer keeps the kernel from holding megabytes for each peer that does not read.
const sendBuffer = 64 << 10

// A conn is a connection to one peer. The loop only queues what is to be
// written, so a slow peer delays nobody else.
type conn struct {
	e        *Endpoint
	hop      Hop
	incoming bool
	opened   time.Time
	served   bool // a request that came on it was taken up

	nc       net.Conn             // nil while connecting
	attempts []context.CancelFunc // to connect: the first, and perhaps the latest
	tried    time.Time            // when the latest began
	waiting  []func(connected bool)
	check    *loop.Timer // once it is half-closed

	certificate [sha256.Size]byte

	queue   net.Buffers
	queued  int
	writing bool
	claimed int // for the message that is being read
}

// Connected reports whether a connection is open on hop.
func (e *Endpoint) Connected(hop Hop) bool {
	c := e.conns[hop]
	return c != nil && c.nc != nil
}

// Disconnect closes the connections that match.
func (e *Endpoint) Disconnect(match func(Hop) bool) {
	var doomed []*conn
	for hop, c := range e.conns {
		if match(hop) {
			doomed = append(doomed, c)
		}
	}
	for _, c := range doomed {
		c.close()
	}
}

// adopt takes a connection that a peer opened, if the limits allow.
func (e *Endpoint) adopt(nc net.Conn, hop Hop) bool {
	peer := hop.Remote.Addr()
	if e.listeners[hop.Local] == nil || !e.accepts(hop) {
		return false
	}
	if e.accepted[peer] >= e.limits.ConnectionsPerAddress || !e.admitConn(peer) {
		e.counters.OverLimit++
		e.opt.Log.Debug("connection closed: limits.connections or limits.connections_per_address", "from", peer)
		return false
	}
	if old := e.conns[hop]; old != nil {
		old.close()
	}
	if tcp, ok := underTLS(nc).(*net.TCPConn); ok {
		_ = tcp.SetWriteBuffer(sendBuffer)
	}
	c := &conn{e: e, hop: hop, incoming: true, opened: time.Now(), nc: nc}
	e.conns[hop] = c
	e.accepted[peer]++
	e.goroutines.Go(c.read)
	return true
}

// connect returns the connection on hop, which may be only on its way.
func (e *Endpoint) connect(l *listener, hop Hop) *conn {
	if c := e.conns[hop]; c != nil {
		return c
	}
	e.limitDialled(hop.Remote.Addr())
	c := &conn{e: e, hop: hop, opened: time.Now()}
	e.conns[hop] = c
	c.attempt(l, e.Timeout())
	return c
}

// connectSoon is connect for a request that cannot wait for the kernel to repeat a
// lost SYN, which it does ever more rarely. A short second attempt sends one now.
func (e *Endpoint) connectSoon(l *listener, hop Hop) *conn {
	c := e.connect(l, hop)
	if c.nc == nil && time.Since(c.tried) >= shortPatience {
		c.attempt(l, tcpPatience)
	}
	return c
}

// attempt connects off the loop. It takes the place of any attempt but the first.
func (c *conn) attempt(l *listener, patience time.Duration) {
	e, peer, first := c.e, c.hop.Remote, c.attempts == nil
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	if len(c.attempts) > 1 {
		c.attempts[1]()
		c.attempts = c.attempts[:1]
	}
	c.attempts, c.tried = append(c.attempts, cancel), time.Now()
	var secure *tls.Config
	if c.hop.Transport == TLS {
		secure = e.opt.ClientTLS(peer)
	}
	e.goroutines.Go(func() {
		nc, err := e.dial(ctx, l, peer, secure)
		// A socket can reach the context's deadline before the context does.
		gaveUp := err != nil && (ctx.Err() != nil || errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded))
		cancel()
		taken := false
		if first || !gaveUp {
			e.opt.Loop.Do(func() { taken = c.dialled(nc, err) })
		}
		if taken {
			c.read()
		} else if err == nil {
			closeNow(nc)
		}
	})
}

func (c *conn) abortAttempts() {
	for _, abort := range c.attempts {
		abort()
	}
}

func (e *Endpoint) dial(ctx context.Context, l *listener, peer netip.AddrPort, secure *tls.Config) (net.Conn, error) {
	nc, err := e.opt.Network.DialTCP(ctx, l.ifindex, l.addr, peer, e.opt.DSCP)
	if err != nil || secure == nil {
		return nc, err
	}
	if secure.ServerName == "" {
		secure = secure.Clone()
		secure.ServerName = peer.Addr().String()
	}
	client := tls.Client(nc, secure)
	if err := client.HandshakeContext(ctx); err != nil {
		closeNow(nc)
		return nil, err
	}
	return client, nil
}

// closeNow skips TLS's closing alert, whose write could hold up the loop.
func closeNow(nc net.Conn) { _ = underTLS(nc).Close() }

func underTLS(nc net.Conn) net.Conn {
	if secure, ok := nc.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return nc
}

// PeerCertificate returns the SHA-256 of the certificate that the peer on hop
// has proved to be its own, or zeros.
func (e *Endpoint) PeerCertificate(hop Hop) [sha256.Size]byte {
	if c := e.conns[hop]; c != nil {
		return c.certificate
	}
	return [sha256.Size]byte{}
}

func (c *conn) dialled(nc net.Conn, err error) bool {
	if c.closed() || c.nc != nil {
		return false
	}
	if c.e.noteDialled(c.hop.Remote, err); err != nil {
		c.closeFor(err)
		return false
	}
	c.nc = nc
	c.abortAttempts()
	c.flush()
	c.wake(true)
	return true
}

func (c *conn) wake(connected bool) {
	waiting := c.waiting
	c.waiting = nil
	for _, f := range waiting {
		f(connected)
	}
}

func (c *conn) closed() bool { return c.e.conns[c.hop] != c }

func (c *conn) close() { c.closeFor(net.ErrClosed) }

func (c *conn) closeFor(cause error) {
	if c.closed() {
		return
	}
	delete(c.e.conns, c.hop)
	c.queue = nil
	if peer := c.hop.Remote.Addr(); c.incoming {
		if c.e.accepted[peer]--; c.e.accepted[peer] == 0 {
			delete(c.e.accepted, peer)
		}
	}
	c.check.Stop()
	if c.abortAttempts(); c.nc != nil {
		closeNow(c.nc)
	}
	c.e.connectionLost(c.hop, c.nc != nil, cause)
	c.wake(false)
}

func (c *conn) write(wire []byte) {
	if c.closed() {
		return
	}
	c.queue = append(c.queue, wire)
	c.queued += len(wire) + lineCost
	if slowest := c.slowestReader(); slowest != nil {
		c.e.counters.OverLimit++
		slowest.closeFor(errors.New("the peer does not read"))
	}
	c.flush()
}

func (c *conn) flush() {
	if c.writing || c.nc == nil || len(c.queue) == 0 || c.closed() {
		return
	}
	batch, size := c.queue, c.queued
	c.queue, c.writing = nil, true
	c.e.goroutines.Go(func() {
		_, err := batch.WriteTo(c.nc)
		c.e.opt.Loop.Do(func() {
			c.queued -= size
			c.writing = false
			if err != nil {
				c.closeFor(err)
			}
			c.flush()
			c.closeIfAnswered()
		})
	})
}
