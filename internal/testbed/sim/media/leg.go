// Package media is the media plane of one side of a call: voice, and floor
// control. Like the strictest real peers, it takes packets only from the very
// address and port that the other side's SDP names.
package media

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"

	"github.com/pion/rtp"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// A Receiver is given what arrives, from two goroutines.
type Receiver struct {
	Voice func(*rtp.Packet)
	Floor func(floor.Message)
	Stray func(from, expected netip.AddrPort) // a packet was dropped for its source
}

// A Leg is one side's sockets.
type Leg struct {
	// RTCP is held so that reports cause no ICMP error, and is never read.
	voice, rtcp, floor *net.UDPConn
	local              body.Session
	reading            sync.WaitGroup

	mu   sync.Mutex
	peer body.Session
}

// Open takes three ports: voice on addr's, which is even, RTCP on the next and
// floor control on the one after. Port 0 takes any that are free.
func Open(network agent.Network, addr netip.AddrPort) (*Leg, error) {
	if err := CheckPort(addr.Port()); err != nil {
		return nil, err
	}
	l := &Leg{local: body.Session{Codec: body.AMRWB, ID: uint64(rand.Uint32()), Version: 1, FloorSSRC: rand.Uint32() | 1}}
	err := network.Do(func() (err error) {
		if addr.Port() != 0 {
			return l.listen(addr)
		}
		const first, count = 30000, 10000 // clear of the gateway's default range
		for range 100 {
			if err = l.listen(netip.AddrPortFrom(addr.Addr(), first+rand.N[uint16](count)&^3)); err == nil {
				break
			}
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("opening the media ports: %w", err)
	}
	return l, nil
}

// CheckPort returns why Open would not take a port.
func CheckPort(port uint16) error {
	if port%2 != 0 || port > 65532 {
		return fmt.Errorf("the media port, %d, must be even and at most 65532", port)
	}
	return nil
}

func (l *Leg) listen(addr netip.AddrPort) error {
	port := func(offset int) netip.AddrPort { return netip.AddrPortFrom(addr.Addr(), addr.Port()+uint16(offset)) }
	var conns [3]*net.UDPConn
	for i := range conns {
		var err error
		if conns[i], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(port(i))); err != nil {
			for _, c := range conns[:i] {
				_ = c.Close()
			}
			return err
		}
	}
	l.voice, l.rtcp, l.floor = conns[0], conns[1], conns[2]
	l.local.Voice, l.local.Floor = port(0), port(2)
	return nil
}

// Local returns the SDP that offers this leg.
func (l *Leg) Local() body.Session { return l.local }

// Peer returns the other side's latest SDP.
func (l *Leg) Peer() body.Session {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.peer
}

// SetPeer says where to send, and whom to listen to.
func (l *Leg) SetPeer(peer body.Session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.peer = peer
}

// Start hands packets to r until Close, and follows SetPeer. Packets that have
// overtaken the answer wait in the sockets until then.
func (l *Leg) Start(r Receiver) {
	l.reading.Go(func() {
		read(l.voice, func() netip.AddrPort { return l.Peer().Voice }, r, func(datagram []byte) {
			if packet := new(rtp.Packet); packet.Unmarshal(datagram) == nil && packet.Version == 2 {
				r.Voice(packet)
			}
		})
	})
	l.reading.Go(func() {
		read(l.floor, func() netip.AddrPort { return l.Peer().Floor }, r, func(datagram []byte) {
			messages, _ := floor.Parse(datagram) // what cannot be read is dropped
			for _, m := range messages {
				r.Floor(m)
			}
		})
	})
}

func read(conn *net.UDPConn, peer func() netip.AddrPort, r Receiver, deliver func([]byte)) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		switch expected := peer(); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
		case from != expected:
			r.Stray(from, expected)
		default:
			deliver(buffer[:n])
		}
	}
}

// SendVoice sends a packet with the payload type that the peer expects.
func (l *Leg) SendVoice(packet rtp.Packet) error {
	peer := l.Peer()
	packet.PayloadType = peer.Codec.PayloadType
	datagram, err := packet.Marshal()
	if err != nil {
		return fmt.Errorf("writing RTP: %w", err)
	}
	return send(l.voice, datagram, peer.Voice)
}

// SendFloor sends a message with the SSRC that the peer asked for, if it did.
func (l *Leg) SendFloor(m floor.Message) error {
	peer := l.Peer()
	if m.SSRC = peer.FloorSSRC; m.SSRC == 0 {
		m.SSRC = l.local.FloorSSRC
	}
	datagram, err := m.Marshal()
	if err != nil {
		return err
	}
	return send(l.floor, datagram, peer.Floor)
}

func send(conn *net.UDPConn, datagram []byte, to netip.AddrPort) error {
	if !to.IsValid() || to.Addr().IsUnspecified() {
		return errors.New("the other side's SDP has no address for this stream")
	}
	_, err := conn.WriteToUDPAddrPort(datagram, to)
	return err
}

// Close frees the ports, and returns once the Receiver has had its last call.
func (l *Leg) Close() {
	_, _, _ = l.voice.Close(), l.rtcp.Close(), l.floor.Close()
	l.reading.Wait()
}
