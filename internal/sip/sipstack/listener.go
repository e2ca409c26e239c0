package sipstack

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/udp"
)

// A listener is the sockets at one address.
type listener struct {
	addr    netip.Addr
	ifindex int
	udp     udp.Conn
	streams map[Transport]net.Listener
}

// socketPause follows a failure such as EMFILE, which would otherwise spin.
const socketPause = 100 * time.Millisecond

func (e *Endpoint) listen(ifindex int, addr netip.Addr) (err error) {
	l := &listener{addr: addr, ifindex: ifindex, streams: map[Transport]net.Listener{}}
	if l.udp, err = e.opt.Network.ListenUDP(ifindex, netip.AddrPortFrom(addr, e.opt.Port), e.opt.DSCP); err != nil {
		return fmt.Errorf("opening the SIP port: %w", err)
	}
	ports := map[Transport]uint16{TCP: e.opt.Port}
	if e.opt.ServerTLS != nil {
		ports[TLS] = e.opt.TLSPort
	}
	for transport, port := range ports {
		stream, err := e.opt.Network.ListenTCP(ifindex, netip.AddrPortFrom(addr, port), e.opt.DSCP)
		if err != nil {
			l.close()
			return fmt.Errorf("opening the SIP port: %w", err)
		}
		if l.streams[transport] = stream; transport == TLS {
			l.streams[TLS] = tls.NewListener(stream, e.opt.ServerTLS)
		}
	}
	e.listeners[addr] = l
	e.goroutines.Go(func() { e.readDatagrams(l) })
	for transport, stream := range l.streams {
		e.goroutines.Go(func() { e.acceptConns(stream, Hop{Transport: transport, Local: addr}) })
	}
	return nil
}

func (l *listener) close() {
	_ = l.udp.Close()
	for _, stream := range l.streams {
		_ = stream.Close()
	}
}

func (e *Endpoint) readDatagrams(l *listener) {
	buf := make([]byte, math.MaxUint16)
	for {
		n, from, err := l.udp.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(socketPause)
			continue
		}
		if len(bytes.Trim(buf[:n], "\r\n \x00")) == 0 {
			continue // a keep-alive
		}
		hop := Hop{Transport: UDP, Local: l.addr, Remote: from}
		if udp.IsSTUN(buf[:n]) {
			e.answerSTUN(buf[:n], hop)
			continue
		}
		m, err := sipmsg.Parse(string(buf[:n]), e.opt.Limits.MessageBytes)
		fault, _ := errors.AsType[*sipmsg.Error](err)
		e.opt.Loop.Do(func() { e.receive(m, fault, hop) })
	}
}

// answerSTUN answers the keep-alive of a peer that uses SIP outbound (RFC 5626 8). With
// no answer, that peer would take its flow for dead.
func (e *Endpoint) answerSTUN(request []byte, from Hop) {
	if response := udp.AnswerSTUN(request, from.Remote, ""); response != nil {
		e.opt.Loop.Do(func() {
			if e.accepts(from) {
				_ = e.write(response, from) // the peer will ask again
			}
		})
	}
}

func (e *Endpoint) acceptConns(l net.Listener, hop Hop) {
	for {
		nc, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(socketPause)
			continue
		}
		taken := false
		if hop.Remote, err = netip.ParseAddrPort(nc.RemoteAddr().String()); err == nil {
			e.opt.Loop.Do(func() { taken = e.adopt(nc, hop) })
		}
		if !taken {
			closeNow(nc)
		}
	}
}
