package sipstack

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sipmsg"
)

const (
	// ownBytes is what any connection may have waiting to be written, and what the
	// message that it is reading may cost. More comes out of what they all share.
	ownBytes = 16 << 10
	// How far peers may fall behind together, before the one furthest behind is cut
	// off. A dialled connection may carry all the LAN's requests to the core.
	acceptedQueue, dialledQueue = 4 << 20, 12 << 20
	// sharedMessages is how many of the largest messages may be half read at once.
	sharedMessages = 128
	// lineCost is what a header, or a place in a queue, costs besides its text.
	lineCost = 64
	// sendBuffer keeps the kernel from holding megabytes for each peer that does not read.
	sendBuffer = 64 << 10

	// ownConns is how many connections a peer gets when others have taken them all.
	// The second is for when the first is dead, and not yet known to be.
	ownConns = 2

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
	opened   time.Time
	served   bool // a request that came on it was taken up

	nc      net.Conn // nil while connecting
	abort   context.CancelFunc
	waiting []func(connected bool)

	certificate config.Fingerprint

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
	if e.accepted[peer] >= e.limits.ConnectionsPerAddress || !e.makeRoom(peer) {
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

// makeRoom reports whether there is room for a peer's connection. A peer that has
// next to none gets it at another's cost, since it may have an emergency to report.
func (e *Endpoint) makeRoom(peer netip.Addr) bool {
	if len(e.conns) < e.limits.Connections {
		return true
	}
	if e.accepted[peer] >= ownConns {
		return false
	}
	var victim *conn
	var worst [3]int
	for hop, c := range e.conns {
		rank := c.dispensable()
		if rank == [3]int{} || hop.Remote.Addr() == peer {
			continue
		}
		if order := slices.Compare(rank[:], worst[:]); order > 0 || order == 0 && c.opened.Before(victim.opened) {
			victim, worst = c, rank
		}
	}
	if victim != nil {
		e.counters.OverLimit++
		victim.close()
	}
	return victim != nil
}

// dispensable ranks a connection by whether its peer has more than its own, whether
// it has been of no use, and how many its peer has. With all 0 it must stay.
func (c *conn) dispensable() (rank [3]int) {
	if held := c.e.accepted[c.hop.Remote.Addr()]; held > ownConns {
		rank[0], rank[2] = 1, held
	}
	if !c.served {
		rank[1] = 1
	}
	return rank
}

func (e *Endpoint) noteServed(hop Hop) {
	if c := e.conns[hop]; c != nil {
		c.served = true
	}
}

// limitDialled makes room for another connection to a peer, which can have any
// number opened by naming a new port each time.
func (e *Endpoint) limitDialled(peer netip.Addr) {
	var dialled []*conn
	for hop, c := range e.conns {
		if !c.incoming && hop.Remote.Addr() == peer {
			dialled = append(dialled, c)
		}
	}
	if len(dialled) < e.limits.ConnectionsPerAddress {
		e.makeRoom(peer)
		return
	}
	e.counters.OverLimit++
	slices.MinFunc(dialled, func(a, b *conn) int { return a.opened.Compare(b.opened) }).close()
}

// connect returns the connection on hop, which may be only on its way.
func (e *Endpoint) connect(l *listener, hop Hop, patience time.Duration) *conn {
	if c := e.conns[hop]; c != nil {
		return c
	}
	e.limitDialled(hop.Remote.Addr())
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	c := &conn{e: e, hop: hop, opened: time.Now(), abort: cancel}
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
func closeNow(nc net.Conn) { _ = underTLS(nc).Close() }

func underTLS(nc net.Conn) net.Conn {
	if secure, ok := nc.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return nc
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
	c.queue = nil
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
	if c.closed() {
		return
	}
	c.queue = append(c.queue, wire)
	c.queued += len(wire) + lineCost
	if laggard := c.laggard(); laggard != nil {
		c.e.counters.OverLimit++
		laggard.closeFor(errors.New("the peer does not read"))
	}
	c.flush()
}

// laggard returns the connection to cut off now that c's queue has grown, or nil.
func (c *conn) laggard() *conn {
	if c.queued <= ownBytes {
		return nil
	}
	furthest, room := c, dialledQueue
	if c.incoming {
		room = acceptedQueue
	}
	for _, other := range c.e.conns {
		if other.incoming != c.incoming {
			continue
		}
		if room -= other.queued; other.queued > furthest.queued {
			furthest = other
		}
	}
	if room >= 0 {
		return nil
	}
	return furthest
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
		})
	})
}

// read runs off the loop, until the connection ends.
func (c *conn) read() {
	in := &meter{c: c}
	r := bufio.NewReader(in)
	if c.incoming {
		_ = c.nc.SetDeadline(time.Now().Add(firstMessage))
	}
	err := c.handshake()
	for err == nil {
		if err = c.skipKeepAlives(r); err == nil {
			err = c.readMessage(in, r)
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

// A meter reads a connection, and counts what a message costs while the rest of it
// is awaited. Slow senders could otherwise have a megabyte held for each of them.
type meter struct {
	c       *conn
	running bool
	cost    int
	claimed int
}

var errCrowded = errors.New("too many large messages are being read")

func (m *meter) Read(p []byte) (int, error) {
	if m.running && m.cost > m.claimed+ownBytes {
		granted := false
		m.claimed = m.cost
		if m.c.e.opt.Loop.Do(func() { granted = m.c.claim(m.claimed) }); !granted {
			return 0, errCrowded
		}
	}
	n, err := m.c.nc.Read(p)
	if m.running {
		m.count(p[:n])
	}
	return n, err
}

func (m *meter) count(text []byte) { m.cost += len(text) + lineCost*bytes.Count(text, []byte("\n")) }

// message reads the message that r, which m feeds, is at the start of.
func (m *meter) message(r *bufio.Reader) (*sipmsg.Message, error) {
	m.running, m.cost, m.claimed = true, 0, 0
	defer func() { m.running = false }()
	buffered, _ := r.Peek(r.Buffered())
	m.count(buffered)
	return sipmsg.Read(r, m.c.e.opt.Limits.MessageBytes)
}

// claim reports whether the message that c is reading may cost so much.
func (c *conn) claim(cost int) bool {
	c.claimed = cost
	total := 0
	for _, other := range c.e.conns {
		total += other.claimed
	}
	if total/sharedMessages > max(c.e.opt.Limits.MessageBytes, 4*ownBytes) {
		c.e.counters.OverLimit++
		c.closeFor(errCrowded)
	}
	return !c.closed()
}

func (c *conn) readMessage(in *meter, r *bufio.Reader) error {
	_ = c.nc.SetReadDeadline(time.Now().Add(c.e.Timeout()))
	m, err := in.message(r)
	if errors.Is(err, errCrowded) {
		return err
	}
	fault, faulty := errors.AsType[*sipmsg.Error](err)
	if err != nil && !faulty {
		c.e.opt.Loop.Do(func() { c.e.counters.Malformed++ })
		return err
	}
	c.e.opt.Loop.Do(func() {
		c.claimed = 0
		c.e.receive(m, fault, c.hop)
	})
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
