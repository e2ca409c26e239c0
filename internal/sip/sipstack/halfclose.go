package sipstack

import (
	"io"
	"time"
)

// A peer may send its request, shut its side of the connection, and still read the
// answer. Such a connection is kept until the peer has been answered, under a Hop of
// its own, so that no new request is written to it.
const halfClosed Transport = "half-closed"

// checkHalfClosed is how often a keep-alive finds out whether the peer still reads. One
// that has closed both sides resets the connection, and the next write fails.
const checkHalfClosed = 3 * time.Second

// endOfInput follows the peer's FIN.
func (c *conn) endOfInput() {
	if c.closed() {
		return
	}
	e, hop := c.e, c.hop
	if old := e.conns[hop.by(halfClosed)]; old != nil {
		old.close()
	}
	delete(e.conns, hop)
	c.hop = hop.by(halfClosed)
	e.conns[c.hop] = c
	c.checkLater()
	e.connectionLost(hop, true, io.EOF)
	c.closeIfAnswered()
}

func (c *conn) checkLater() {
	c.check = c.e.opt.Loop.After(checkHalfClosed, func() {
		c.checkLater()
		c.write([]byte("\r\n"))
	})
}

// closeIfAnswered closes a half-closed connection that has nothing more to carry.
func (c *conn) closeIfAnswered() {
	if c.hop.Transport != halfClosed || c.queued > 0 {
		return
	}
	for _, tx := range c.e.servers {
		if !tx.Answered() && tx.From.Transport.Reliable() && tx.From.by(halfClosed) == c.hop {
			return
		}
	}
	c.close()
}
