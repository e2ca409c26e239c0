package peer

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// SDPType is the content type of a session description.
const SDPType = "application/sdp"

// A Socket is one UDP port of a media endpoint.
type Socket struct {
	Addr netip.AddrPort

	t    testing.TB
	conn lab.UDPConn
}

// NewSocket opens a port for as long as the test lasts. Port 0 is any.
func NewSocket(t testing.TB, host lab.Sockets, addr netip.AddrPort) *Socket {
	t.Helper()
	conn, err := host.ListenUDP(addr)
	labtest.Must(t, err)
	s := &Socket{t: t, conn: conn}
	t.Cleanup(func() { s.conn.Close() })
	s.Addr = netip.MustParseAddrPort(s.conn.LocalAddr().String())
	return s
}

// Send sends one datagram.
func (s *Socket) Send(to netip.AddrPort, payload string) {
	s.t.Helper()
	_, err := s.conn.WriteToUDPAddrPort([]byte(payload), to)
	labtest.Must(s.t, err)
}

// Next returns the next datagram, even an empty one. what completes "gave up waiting for".
func (s *Socket) Next(what string) (payload string, from netip.AddrPort) {
	s.t.Helper()
	return s.nextBefore(time.Now().Add(labtest.Patience), what)
}

func (s *Socket) nextBefore(deadline time.Time, what string) (payload string, from netip.AddrPort) {
	s.t.Helper()
	labtest.Must(s.t, s.conn.SetReadDeadline(deadline))
	buffer := make([]byte, largestDatagram)
	n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
	if err != nil {
		s.t.Fatalf("%s gave up waiting for %s: %v", s.Addr, what, err)
	}
	return string(buffer[:n]), from
}

// Expect ends the test unless the next datagram, keep-alives aside, has this
// payload and this source.
func (s *Socket) Expect(from netip.AddrPort, payload string) {
	s.t.Helper()
	for deadline := time.Now().Add(labtest.Patience); ; {
		switch got, source := s.nextBefore(deadline, fmt.Sprintf("%q from %s", payload, from)); {
		case got == "":
		case got == payload && source == from:
			return
		default:
			s.t.Fatalf("%s received %q from %s, want %q from %s", s.Addr, got, source, payload, from)
		}
	}
}

// Drain takes the datagrams that are waiting, and returns their sources,
// keep-alives aside.
func (s *Socket) Drain() (sources []netip.AddrPort) {
	s.t.Helper()
	for buffer := make([]byte, largestDatagram); ; {
		n, source, waiting := s.takeWaiting(buffer)
		if !waiting {
			return sources
		}
		if n > 0 {
			sources = append(sources, source)
		}
	}
}

func (s *Socket) takeWaiting(buffer []byte) (n int, source netip.AddrPort, waiting bool) {
	s.t.Helper()
	deadline := time.Now() // in memory, that takes only what is waiting
	if _, inLab := s.conn.(*net.UDPConn); inLab {
		s.control(func(fd int) error {
			_, _, err := unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT|unix.MSG_PEEK)
			if waiting = err == nil; errors.Is(err, unix.EAGAIN) {
				return nil
			}
			return err
		})
		if deadline = deadline.Add(labtest.Patience); !waiting {
			return 0, source, false
		}
	}
	labtest.Must(s.t, s.conn.SetReadDeadline(deadline))
	n, source, err := s.conn.ReadFromUDPAddrPort(buffer)
	if waiting || !errors.Is(err, os.ErrDeadlineExceeded) {
		labtest.Must(s.t, err)
	}
	return n, source, err == nil
}

// ExpectNothing fails the test if a datagram is waiting, keep-alives aside. The
// caller has seen a later packet come the same way.
func (s *Socket) ExpectNothing() {
	s.t.Helper()
	if sources := s.Drain(); len(sources) > 0 {
		s.t.Errorf("%s received datagrams from %v, which should not reach it", s.Addr, sources)
	}
}

// Mark sets the DSCP of what the socket sends.
func (s *Socket) Mark(dscp int) {
	s.t.Helper()
	s.control(func(fd int) error {
		if s.Addr.Addr().Is6() {
			return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, dscp<<2)
		}
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, dscp<<2)
	})
}

// kernel returns the socket of a host in a lab, for what a network in memory cannot do.
func (s *Socket) kernel() *net.UDPConn {
	s.t.Helper()
	conn, ok := s.conn.(*net.UDPConn)
	if !ok {
		s.t.Fatalf("%s is in memory, and this needs a lab", s.Addr)
	}
	return conn
}

func (s *Socket) control(f func(fd int) error) {
	s.t.Helper()
	raw, err := s.kernel().SyscallConn()
	labtest.Must(s.t, err)
	labtest.Must(s.t, raw.Control(func(fd uintptr) { err = f(int(fd)) }))
	labtest.Must(s.t, err)
}

// Media is the three ports of an MCPTT call's end.
type Media struct{ RTP, RTCP, Floor *Socket }

// NewMedia opens RTP on a port, RTCP on the next, and floor control on the one after.
func NewMedia(t testing.TB, host lab.Sockets, rtp netip.AddrPort) *Media {
	t.Helper()
	open := func(offset uint16) *Socket {
		t.Helper()
		return NewSocket(t, host, netip.AddrPortFrom(rtp.Addr(), rtp.Port()+offset))
	}
	return &Media{RTP: open(0), RTCP: open(1), Floor: open(2)}
}

// SDP describes the endpoint as TS 24.379 6.2.1 does.
func (m *Media) SDP() Body {
	return m.Describe(`v=0
		o=- 1 1 IN IP4 HOST
		s=-
		c=IN IP4 HOST
		t=0 0
		m=audio RTP_PORT RTP/AVP 97
		i=speech
		a=rtpmap:97 AMR-WB/16000
		m=application FLOOR_PORT udp MCPTT
		a=fmtp:MCPTT mc_queueing;mc_priority=5`)
}

// Describe makes an SDP of indented lines, in which HOST, RTP_PORT, RTCP_PORT
// and FLOOR_PORT stand for the endpoint's own.
func (m *Media) Describe(template string) Body {
	port := func(s *Socket) string { return fmt.Sprint(s.Addr.Port()) }
	family := "IP4"
	if m.RTP.Addr.Addr().Is6() {
		family = "IP6"
	}
	fill := strings.NewReplacer("IP4 HOST", family+" "+m.RTP.Addr.Addr().String(), "HOST", m.RTP.Addr.Addr().String(),
		"RTP_PORT", port(m.RTP), "RTCP_PORT", port(m.RTCP), "FLOOR_PORT", port(m.Floor))
	var text strings.Builder
	for line := range strings.Lines(template) {
		text.WriteString(fill.Replace(strings.TrimSpace(line)) + "\r\n")
	}
	return Body{Type: SDPType, Text: text.String()}
}

// A Stream is what one media line says.
type Stream struct {
	Media      string // audio, application, ...
	Addr, RTCP netip.AddrPort
}

// Streams reads where an SDP asks for its media to be sent.
func Streams(sdp string) ([]Stream, error) {
	sections := strings.Split(strings.ReplaceAll(sdp, "\r\n", "\n"), "\nm=")
	var streams []Stream
	for _, section := range sections[1:] {
		var s Stream
		var port uint16
		if _, err := fmt.Sscan(section, &s.Media, &port); err != nil {
			return nil, fmt.Errorf("reading the media line %q: %w", section, err)
		}
		_, connection, _ := strings.Cut(section+"\n"+sections[0], "\nc=IN ")
		connection, _, _ = strings.Cut(connection, "\n")
		family, address, _ := strings.Cut(connection, " ")
		host, err := netip.ParseAddr(address)
		if err == nil && (family == "IP4") != host.Is4() {
			err = fmt.Errorf("%s is not of the type %s", host, family)
		}
		if err != nil {
			return nil, fmt.Errorf("reading the address of %q: %w", section, err)
		}
		rtcp := port + 1
		if _, attribute, found := strings.Cut(section, "\na=rtcp:"); found {
			if _, err := fmt.Sscan(attribute, &rtcp); err != nil {
				return nil, fmt.Errorf("reading the RTCP port of %q: %w", section, err)
			}
		}
		s.Addr, s.RTCP = netip.AddrPortFrom(host, port), netip.AddrPortFrom(host, rtcp)
		streams = append(streams, s)
	}
	return streams, nil
}
