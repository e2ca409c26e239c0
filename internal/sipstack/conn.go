package sipstack

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sipmsg"
)

const (
	// maxQueued is how far a peer may fall behind before it is cut off.
	maxQueued = 4 << 20

	// firstMessage is how long a peer that connects may say nothing.
	firstMessage = 2 * time.Minute

	// linger lets a peer read our last answer: to close a socket that has
	// unread data resets it.
	linger = time.Second
)

// A conn is a connection to one peer. The loop only queues what is to be
// written, so a slow peer delays nobody else.
type conn struct {
	e        *Endpoint
	hop      Hop
	incoming bool

	nc      net.Conn // nil while connecting
	abort   context.CancelFunc
	waiting []func(connected bool)

	certificate config.Fingerprint

	queue   net.Buffers
	queued  int
	writing bool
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
	if e.accepted[peer] >= e.limits.ConnectionsPerAddress || len(e.conns) >= e.limits.Connections {
		e.counters.OverLimit++
		e.opt.Log.Debug("connection closed: limits.connections or limits.connections_per_address", "from", peer)
		return false
	}
	if old := e.conns[hop]; old != nil {
		old.close()
	}
	c := &conn{e: e, hop: hop, incoming: true, nc: nc}
	e.conns[hop] = c
	e.accepted[peer]++
	e.goroutines.Go(c.read)
	return true
}

// connect returns the connection on hop, which may be only on its way.
func (e *Endpoint) connect(l *listener, hop Hop, patience time.Duration) *conn {
	if c := e.conns[hop]; c != nil {
		return c
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	c := &conn{e: e, hop: hop, abort: cancel}
	e.conns[hop] = c
	var secure *tls.Config
	if hop.Transport == TLS {
		secure = e.opt.ClientTLS(hop.Remote)
	}
	e.goroutines.Go(func() {
		nc, err := c.dial(ctx, l, secure)
		cancel()
		taken := false
		e.opt.Loop.Do(func() { taken = c.dialled(nc, err) })
		if taken {
			c.read()
		} else if err == nil {
			closeNow(nc)
		}
	})
	return c
}

func (c *conn) dial(ctx context.Context, l *listener, secure *tls.Config) (net.Conn, error) {
	dialer := net.Dialer{
		LocalAddr:       net.TCPAddrFromAddrPort(netip.AddrPortFrom(l.addr, 0)),
		Control:         l.control,
		KeepAliveConfig: keepAlive,
	}
	if secure != nil {
		return (&tls.Dialer{NetDialer: &dialer, Config: secure}).DialContext(ctx, "tcp", c.hop.Remote.String())
	}
	return dialer.DialContext(ctx, "tcp", c.hop.Remote.String())
}

// closeNow skips TLS's closing alert, whose write could hold up the loop.
func closeNow(nc net.Conn) {
	if secure, ok := nc.(*tls.Conn); ok {
		nc = secure.NetConn()
	}
	_ = nc.Close()
}

// PeerCertificate returns the fingerprint of the certificate that the peer on hop
// has proved to be its own, or the zero one.
func (e *Endpoint) PeerCertificate(hop Hop) config.Fingerprint {
	if c := e.conns[hop]; c != nil {
		return c.certificate
	}
	return config.Fingerprint{}
}

func (c *conn) dialled(nc net.Conn, err error) bool {
	if c.closed() {
		return false
	}
	if err != nil {
		c.closeFor(err)
		return false
	}
	c.nc = nc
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
	if peer := c.hop.Remote.Addr(); c.incoming {
		if c.e.accepted[peer]--; c.e.accepted[peer] == 0 {
			delete(c.e.accepted, peer)
		}
	}
	if c.nc != nil {
		closeNow(c.nc)
	} else {
		c.abort()
	}
	c.e.connectionLost(c.hop, c.nc != nil, cause)
	c.wake(false)
}

func (c *conn) write(wire []byte) {
	if c.queued += len(wire); c.queued > maxQueued {
		c.e.counters.OverLimit++
		c.closeFor(errors.New("the peer does not read"))
		return
	}
	c.queue = append(c.queue, wire)
	c.flush()
}

func (c *conn) flush() {
	if c.writing || c.nc == nil || len(c.queue) == 0 || c.closed() {
		return
	}
	batch := c.queue
	c.queue, c.writing = nil, true
	c.e.goroutines.Go(func() {
		n, err := batch.WriteTo(c.nc)
		c.e.opt.Loop.Do(func() {
			c.queued -= int(n)
			c.writing = false
			if err != nil {
				c.closeFor(err)
			}
			c.flush()
		})
	})
}

// read runs off the loop, until the connection ends.
func (c *conn) read() {
	r := bufio.NewReader(c.nc)
	if c.incoming {
		_ = c.nc.SetDeadline(time.Now().Add(firstMessage))
	}
	err := c.handshake()
	for err == nil {
		if err = c.skipKeepAlives(r); err == nil {
			err = c.readMessage(r)
		}
	}
	c.e.opt.Loop.Do(func() {
		broken := !c.closed() && !c.incoming
		if c.closeFor(err); broken && c.e.opt.Lost != nil {
			c.e.opt.Lost(c.hop)
		}
	})
}

func (c *conn) handshake() error {
	secure, ok := c.nc.(*tls.Conn)
	if !ok {
		return nil
	}
	if err := secure.HandshakeContext(context.Background()); err != nil {
		c.e.opt.Log.Debug("TLS handshake failed", "peer", c.hop.Remote, "err", err)
		return err
	}
	if chain := secure.ConnectionState().PeerCertificates; len(chain) > 0 {
		c.e.opt.Loop.Do(func() { c.certificate = sha256.Sum256(chain[0].Raw) })
	}
	return nil
}

// skipKeepAlives waits for the start of a message, and answers each double CRLF
// on the way (RFC 5626 4.4.1).
func (c *conn) skipKeepAlives(r *bufio.Reader) error {
	for lines := 0; ; {
		b, err := r.ReadByte()
		switch {
		case err != nil:
			return err
		case b == '\n':
			if lines++; lines%2 == 0 && c.incoming {
				c.e.opt.Loop.Do(func() { c.write([]byte("\r\n")) })
			}
		case b != '\r':
			return r.UnreadByte()
		}
	}
}

func (c *conn) readMessage(r *bufio.Reader) error {
	_ = c.nc.SetReadDeadline(time.Now().Add(c.e.Timeout()))
	m, err := sipmsg.Read(r, c.e.opt.Limits.MessageBytes)
	fault, faulty := errors.AsType[*sipmsg.Error](err)
	if err != nil && !faulty {
		c.e.opt.Loop.Do(func() { c.e.counters.Malformed++ })
		return err
	}
	c.e.opt.Loop.Do(func() { c.e.receive(m, fault, c.hop) })
	if faulty && fault.Unread == sipmsg.Lost {
		_ = c.nc.SetReadDeadline(time.Now().Add(linger))
		_, _ = io.Copy(io.Discard, r)
		return fault
	}
	if faulty {
		if _, err := io.CopyN(io.Discard, r, fault.Unread); err != nil {
			return err
		}
	}
	return c.nc.SetDeadline(time.Time{})
}
