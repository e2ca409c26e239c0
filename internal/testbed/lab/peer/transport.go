package peer

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// A Transport carries SIP.
type Transport string

// The transports, spelt as in a Via.
const (
	UDP Transport = "UDP"
	TCP Transport = "TCP"
	TLS Transport = "TLS"
)

const largestDatagram = 1 << 16

func (a *Agent) listen() (err error) {
	if a.udp, err = a.sockets.ListenUDP(a.Addr); err == nil {
		a.listener, err = a.sockets.ListenTCP(a.Addr)
	}
	if kernel, ok := a.udp.(*net.UDPConn); ok && err == nil {
		err = kernel.SetReadBuffer(4 << 20)
	}
	if err != nil {
		return fmt.Errorf("starting %s: %w", a, err)
	}
	a.readers.Go(a.readDatagrams)
	a.accept(a.listener)
	return nil
}

func (a *Agent) accept(listener net.Listener) {
	a.readers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			a.adopt(conn)
		}
	})
}

// ServeTLS has the agent take TLS on a port, in place of plain TCP on its own.
func (a *Agent) ServeTLS(port uint16, config *tls.Config) {
	a.t.Helper()
	lab.Close(a.listener)
	listener, err := a.sockets.ListenTCP(netip.AddrPortFrom(a.Addr.Addr(), port))
	labtest.Must(a.t, err)
	a.listener = tls.NewListener(listener, config)
	a.accept(a.listener)
}

func (a *Agent) readDatagrams() {
	buffer := make([]byte, largestDatagram)
	for {
		n, source, err := a.udp.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		text := string(buffer[:n])
		if strings.TrimSpace(text) == "" {
			continue // a keep-alive
		}
		m, err := Parse(text)
		if err != nil {
			a.fault(err, text)
			continue
		}
		m.Source, m.Transport = source, UDP
		a.deliver(m)
	}
}

func (a *Agent) adopt(conn net.Conn) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		conn.Close()
		return
	}
	a.conns = append(a.conns, conn)
	a.readers.Go(func() {
		a.readStream(conn)
		a.mu.Lock()
		defer a.mu.Unlock()
		if slices.Contains(a.conns, conn) {
			a.hungUp++
		}
	})
}

// AwaitHangUp waits for the other end to close all the agent's connections, and
// then disconnects.
func (a *Agent) AwaitHangUp() {
	a.t.Helper()
	labtest.Await(a.t, "the connections of "+a.String()+" to be closed", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return a.hungUp > 0 && a.hungUp == len(a.conns)
	})
	a.Disconnect()
}

func (a *Agent) readStream(conn net.Conn) {
	stream := bufio.NewReader(conn)
	for head := ""; ; {
		line, err := stream.ReadString('\n')
		if err != nil {
			return
		}
		if line != "\r\n" {
			head += line
			continue
		}
		if head == "" {
			continue // a keep-alive
		}
		m, length, err := parseHead(strings.TrimSuffix(head, "\r\n"))
		if err != nil {
			a.fault(err, head)
			return
		}
		body := make([]byte, length)
		if _, err := io.ReadFull(stream, body); err != nil {
			return
		}
		m.Body, m.Transport, m.conn = string(body), TCP, conn
		if _, secure := conn.(*tls.Conn); secure {
			m.Transport = TLS
		}
		m.Source = netip.MustParseAddrPort(conn.RemoteAddr().String())
		a.deliver(m)
		head = ""
	}
}

func (a *Agent) fault(err error, text string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.faults = append(a.faults, fmt.Errorf("received a malformed message: %w\n%.2000q", err, text))
}

// Send sends a request to the agent's proxy, or a response to where its request
// came from.
func (a *Agent) Send(m Message) {
	a.t.Helper()
	if m.Code() != 0 && m.Source.IsValid() {
		labtest.Must(a.t, a.respond(m))
		return
	}
	a.SendText(m.String())
}

func (a *Agent) respond(m Message) (err error) {
	a.note("sent to", m.Source, m.Transport, m.String())
	if m.conn != nil {
		_, err = io.WriteString(m.conn, m.String())
	} else {
		_, err = a.udp.WriteToUDPAddrPort([]byte(m.String()), m.Source)
	}
	return err
}

// SendText sends any bytes to the agent's proxy: as one datagram, or on the
// agent's connection, which is opened from an ephemeral port if there is none.
func (a *Agent) SendText(text string) {
	a.t.Helper()
	a.note("sent to", a.Proxy, a.Transport, text)
	if a.Transport == UDP {
		_, err := a.udp.WriteToUDPAddrPort([]byte(text), a.Proxy)
		labtest.Must(a.t, err)
		return
	}
	if a.outbound == nil {
		conn, err := Dial(a.sockets, a.Addr.Addr(), a.Proxy)
		labtest.Must(a.t, err)
		if a.Transport == TLS {
			conn = tls.Client(conn, a.TLS)
		}
		a.outbound = conn
		a.adopt(conn)
	}
	_, err := io.WriteString(a.outbound, text)
	labtest.Must(a.t, err)
}

// Dial opens a TCP connection from one of a host's addresses.
func Dial(host lab.Sockets, from netip.Addr, to netip.AddrPort) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), labtest.Patience)
	defer cancel()
	conn, err := host.DialTCP(ctx, from, to)
	if _, inLab := host.(*lab.Host); inLab && err == nil { // simulated time would soon be past it
		err = conn.SetWriteDeadline(time.Now().Add(10 * labtest.Patience))
	}
	return conn, err
}

// RefuseTCP stops listening for connections.
func (a *Agent) RefuseTCP() { lab.Close(a.listener) }

// Disconnect closes the agent's connections. Its next request over TCP opens a new one.
func (a *Agent) Disconnect() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, conn := range a.conns {
		lab.Close(conn)
	}
	a.conns, a.outbound, a.hungUp = nil, nil, 0
}

// Close takes the agent off the network.
func (a *Agent) Close() {
	a.mu.Lock()
	a.closed = true
	a.mu.Unlock()
	lab.Close(a.udp)
	lab.Close(a.listener)
	a.Disconnect()
	a.readers.Wait()
}

// Use has the agent send its requests on the connection that a message came by.
func (a *Agent) Use(received Message) { a.Transport, a.outbound = received.Transport, received.conn }
