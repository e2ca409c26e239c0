// Package agent is the SIP user agent under the simulated system and the
// scripted clients. It stands on sipgo's transports and transactions, and shares
// no code with the gateway, so that the two do not share mistakes.
package agent

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"
)

func init() {
	// By default sipgo refuses to write a datagram of over 1,300 bytes, and an
	// MCPTT INVITE is larger.
	sip.UDPMTUSize = 1 << 16
	// It logs the whole of a message that it cannot parse, tokens included.
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
}

// The transports.
const (
	UDP = "UDP"
	TCP = "TCP"
)

// A Network runs a function that opens sockets in the place where they belong,
// as lab.Host.Do does. A nil Network is the process's own.
type Network func(open func() error) error

// Do runs open in the network.
func (n Network) Do(open func() error) error {
	if n == nil {
		return open()
	}
	return n(open)
}

// Config describes an Agent.
type Config struct {
	Addr    netip.AddrPort // for UDP and TCP; port 0 takes a free one
	Network Network
	Product string   // for Server and User-Agent
	Headers []Header // for every request but CANCEL and ACK, and every response

	// LargeByTCP tries TCP first for a request of over 1,300 bytes (RFC 3261
	// 18.1.1).
	LargeByTCP bool

	// Username and Password answer a 401; Username and ProxyPassword a 407.
	Username, Password, ProxyPassword string
}

// A Handler answers a request. Each call has a goroutine of its own.
type Handler func(*Request)

// An Agent sends and receives SIP at one address.
type Agent struct {
	config       Config
	udp          *net.UDPConn
	tcp          *net.TCPListener
	transport    *sip.TransportLayer
	transactions *sip.TransactionLayer
	serving      sync.WaitGroup
	closed       atomic.Bool

	mu      sync.Mutex
	dialogs map[dialogKey]*Dialog
}

// Listen opens an Agent's sockets. Serve must follow.
func Listen(config Config) (*Agent, error) {
	if ip := config.Addr.Addr(); !ip.IsValid() || ip.IsUnspecified() {
		return nil, fmt.Errorf("listening on %v: SIP and SDP name this address, so it must be one of this machine's own", config.Addr)
	}
	a := &Agent{config: config, dialogs: map[dialogKey]*Dialog{}}
	if err := config.Network.Do(a.listen); err != nil {
		return nil, fmt.Errorf("opening the SIP port: %w", err)
	}
	a.transport = sip.NewTransportLayer(net.DefaultResolver, sip.NewParser(), nil)
	a.transactions = sip.NewTransactionLayer(a.transport)
	return a, nil
}

func (a *Agent) listen() (err error) {
	// A port that is free for TCP may be taken for UDP.
	for range 100 {
		if a.tcp, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(a.config.Addr)); err != nil {
			return err
		}
		addr, err := netip.ParseAddrPort(a.tcp.Addr().String())
		if err == nil {
			a.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		}
		if err == nil {
			a.config.Addr = addr
			return nil
		}
		_ = a.tcp.Close()
		if a.config.Addr.Port() != 0 {
			return err
		}
	}
	return errors.New("no port is free for both UDP and TCP")
}

// Serve hands each request that is not in a dialog to handle, until Close. It
// returns once the Agent can send.
func (a *Agent) Serve(handle Handler) {
	a.transactions.OnRequest(func(req *sip.Request, tx *sip.ServerTx) { a.dispatch(req, tx, handle) })
	udp := &announcedConn{UDPConn: a.udp, reading: make(chan struct{})}
	// Both end with an error when Close takes their sockets away.
	a.serving.Go(func() { _ = a.transport.ServeUDP(udp) })
	a.serving.Go(func() { _ = a.transport.ServeTCP(a.tcp) })
	<-udp.reading
}

// An announcedConn tells when it is first read. Before that sipgo does not know
// of the socket, and would try to open a second one to send from.
type announcedConn struct {
	*net.UDPConn
	reading chan struct{}
	once    sync.Once
}

func (c *announcedConn) ReadFrom(b []byte) (int, net.Addr, error) {
	c.once.Do(func() { close(c.reading) })
	return c.UDPConn.ReadFrom(b)
}

// Addr returns the address that the Agent listens on.
func (a *Agent) Addr() netip.AddrPort { return a.config.Addr }

// Close ends every transaction and closes the sockets.
func (a *Agent) Close() {
	a.closed.Store(true)
	_, _ = a.udp.Close(), a.tcp.Close()
	a.serving.Wait()
	a.sweep()
}

// sweep closes what sipgo holds, if the Agent is closed. For a message that races
// with Close, sipgo opens a new socket; so each is followed by a sweep.
func (a *Agent) sweep() {
	if a.closed.Load() {
		a.transactions.Close()
		_ = a.transport.Close()
	}
}

func (a *Agent) dispatch(req *sip.Request, tx *sip.ServerTx, handle Handler) {
	defer a.sweep()
	r := &Request{Request: req, agent: a, tx: tx}
	complete := req.From() != nil && req.To() != nil && req.CallID() != nil
	var tag string
	var dialog *Dialog
	if complete {
		tag, _ = req.To().Params.Get("tag")
		a.mu.Lock()
		dialog = a.dialogs[dialogKey{req.CallID().Value(), tag}]
		a.mu.Unlock()
	}
	switch {
	case req.IsAck():
		if dialog != nil {
			dialog.acknowledged(req.CSeq().SeqNo)
		}
		tx.Terminate()
	case !complete:
		r.Refuse(StatusError{Status: sip.StatusBadRequest, Warning: "From, To or Call-ID is missing"})
	case dialog != nil && !req.IsCancel():
		dialog.handle(r)
	case tag != "" || req.IsCancel():
		r.Reply(sip.StatusCallTransactionDoesNotExists)
	default:
		handle(r)
	}
}

// connected reports whether a TCP connection with addr is open.
func (a *Agent) connected(addr netip.AddrPort) bool {
	conn, err := a.transport.GetConnection(TCP, addr.String())
	if err != nil {
		return false
	}
	_, _ = conn.TryClose() // gives back the reference
	return true
}

// A Hop is where a request is sent.
type Hop struct {
	Addr      netip.AddrPort
	Transport string
}

// HopTo returns the way to uri, which came in a message from source. The agent
// does not use DNS: a host name stands for source. So does a TCP address, while
// source's connection is open.
func (a *Agent) HopTo(uri sip.Uri, source Hop) Hop {
	ip, err := netip.ParseAddr(strings.Trim(uri.Host, "[]"))
	if err != nil {
		return source
	}
	hop := Hop{netip.AddrPortFrom(ip, uint16(uri.Port)), UDP}
	if uri.Port == 0 {
		hop.Addr = netip.AddrPortFrom(ip, uint16(sip.DefaultUdpPort))
	}
	if strings.EqualFold(uri.UriParams.GetOr("transport", ""), TCP) {
		if source.Transport == TCP && a.connected(source.Addr) {
			return source
		}
		hop.Transport = TCP
	}
	return hop
}

func sourceOf(m sip.Message) Hop {
	addr, _ := netip.ParseAddrPort(m.Source()) // sipgo took it from the socket
	return Hop{addr, m.Transport()}
}
