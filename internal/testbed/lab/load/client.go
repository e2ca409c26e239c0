package load

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"mcpttgw/internal/testbed/lab/labtest"
)

// A Client is one user's device. It is safe for concurrent use.
type Client struct {
	// T1 is how long a request waits before it is first repeated, and a 64th of how
	// long before it fails.
	T1 time.Duration

	system         *System
	name, identity string
	addr           netip.AddrPort
	conn           *net.UDPConn

	mu      sync.Mutex
	waiting map[string]chan response // by Call-ID and CSeq
}

type response struct {
	message
	at time.Time
}

func (s *System) newClient(name string, addr netip.Addr) *Client {
	s.t.Helper()
	c := &Client{
		T1: 500 * time.Millisecond, system: s, name: name, identity: "sip:" + name + "@" + labtest.Domain,
		addr: netip.AddrPortFrom(addr, 5060), waiting: map[string]chan response{},
	}
	c.conn = s.serveSIP(s.lan, c.addr, c.take)
	return c
}

func (c *Client) take(m message, at time.Time) (reply string) {
	switch status := m.status(); {
	case status >= 200:
		c.mu.Lock()
		defer c.mu.Unlock()
		select {
		case c.waiting[m.header("Call-ID")+m.header("CSeq")] <- response{m, at}:
		default:
		}
	case status != 0, m.method() == "ACK":
	case c.system.call(m) == nil:
		return m.reply(481, "", "")
	case m.method() == "BYE":
		c.system.calls.Delete(m.header("Call-ID"))
		fallthrough
	default:
		return m.reply(200, "", "")
	}
	return ""
}

// A request is what differs from one to the next.
type request struct {
	method, uri, to, callID string
	cseq                    uint32
	headers, body           string
}

func (c *Client) encode(r request) []byte {
	return fmt.Appendf(nil, "%[1]s %[2]s SIP/2.0\r\nVia: SIP/2.0/UDP %[3]s;branch=z9hG4bK-%[4]d;rport\r\nMax-Forwards: 70\r\n"+
		"From: <%[5]s>;tag=caller\r\nTo: %[6]s\r\nCall-ID: %[7]s\r\nCSeq: %[8]d %[1]s\r\n%[9]sContent-Length: %[10]d\r\n\r\n%[11]s",
		r.method, r.uri, c.addr, c.system.serial.Add(1), c.identity, r.to, r.callID, r.cseq, r.headers, len(r.body), r.body)
}

func (c *Client) send(wire []byte) {
	_, _ = c.conn.WriteToUDPAddrPort(wire, *c.system.proxy.Load()) // a failure is a loss
}

// ask repeats a request until it has a final response, which must be a 200.
func (c *Client) ask(r request) (sent time.Time, _ response, _ error) {
	key, answered := fmt.Sprintf("%s%d %s", r.callID, r.cseq, r.method), make(chan response, 1)
	c.mu.Lock()
	c.waiting[key] = answered
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, key)
	}()

	wire := c.encode(r)
	sent = time.Now()
	for gap := c.T1; time.Since(sent) < 64*c.T1; gap = min(2*gap, 8*c.T1) {
		c.send(wire)
		select {
		case resp := <-answered:
			if resp.status() != 200 {
				return sent, resp, fmt.Errorf("%s's %s got %d %s", c.name, r.method, resp.status(), resp.header("Warning"))
			}
			return sent, resp, nil
		case <-time.After(gap):
			c.system.repeats.Add(1)
		}
	}
	return sent, response{}, fmt.Errorf("%s's %s got no answer", c.name, r.method)
}

func (c *Client) contact() string {
	return "Contact: <sip:" + c.name + "@" + c.addr.String() + ">;+g.3gpp.mcptt;" + icsi + "\r\n"
}

// Register registers the client and asks for its service authorisation (TS 24.379 7.2.1).
func (c *Client) Register() error {
	_, _, err := c.ask(request{
		method: "REGISTER", uri: "sip:" + labtest.Domain, to: "<" + c.identity + ">", callID: "register-" + c.name,
		cseq: c.system.serial.Add(1), headers: c.contact() + "Expires: 3600\r\n" + infoType, body: authorisation,
	})
	return err
}
