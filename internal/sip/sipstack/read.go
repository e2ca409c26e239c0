package sipstack

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"io"
	"time"

	"mcpttgw/internal/sip/sipmsg"
)

const (
	// firstMessage is how long a peer that connects may say nothing.
	firstMessage = 2 * time.Minute

	// linger lets a peer read our last answer: to close a socket that has
	// unread data resets it.
	linger = time.Second
)

// read runs off the loop, until the connection ends.
func (c *conn) read() {
	in := &meter{c: c}
	r := bufio.NewReader(in)
	if c.incoming {
		_ = c.nc.SetDeadline(time.Now().Add(firstMessage))
	}
	err := c.handshake()
	finished := false // the peer has shut its side, between two messages
	for err == nil {
		if err = c.skipKeepAlives(r); err == nil {
			err = c.readMessage(in, r)
		} else {
			finished = errors.Is(err, io.EOF)
		}
	}
	c.e.opt.Loop.Do(func() {
		hop, broken := c.hop, !c.closed() && !c.incoming
		if finished {
			c.endOfInput()
		} else {
			c.closeFor(err)
		}
		if broken && c.e.opt.Lost != nil {
			c.e.opt.Lost(hop)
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
