package anchor

import (
	"net/netip"
	"strings"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/loop"
)

// An Interface is the gateway's interface and address on one side of a call.
type Interface struct {
	Ifindex int
	Addr    netip.Addr
	// Trusted are the hosts whose media is forwarded before this side's SDP has come.
	Trusted []netip.Prefix
}

// Ends are the media lines of each Side's latest SDP; nil before its first.
type Ends [2][]sdpedit.Media

// A Session is the media of one call.
type Session struct {
	a          *Anchor
	interfaces [2]Interface
	direct     bool
	lines      []*line
	tick       *loop.Timer
	opened     time.Time
	closed     bool
}

// A line is one media line.
type line struct {
	kind       string
	rtp        bool
	number     uint16 // 0 until it has ports; it stays known after Close
	data, rtcp *port
}

// NewSession returns a Session that has no ports yet. Close it.
func (a *Anchor) NewSession(lan, core Interface, direct bool) *Session {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := &Session{a: a, interfaces: [2]Interface{LAN: lan, Core: core}, direct: direct, opened: time.Now()}
	s.awaitTick()
	a.sessions[s] = true
	return s
}

// Interface returns where the gateway is on one side.
func (s *Session) Interface(side Side) Interface { return s.interfaces[side] }

// Direct reports whether media goes between the ends' own addresses.
func (s *Session) Direct() bool { return s.direct }

// Reserve returns the gateway's port for each media line, or 0 for one that is
// refused or that it cannot carry. A line keeps its port for the whole call.
func (s *Session) Reserve(media []sdpedit.Media) ([]uint16, error) {
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	numbers := make([]uint16, len(media))
	for i, m := range media {
		if i == len(s.lines) {
			s.lines = append(s.lines, &line{})
		}
		if !m.UDP || m.Data.Port() == 0 {
			continue
		}
		l := s.lines[i]
		l.kind, l.rtp = m.Kind, l.rtp || m.RTP
		var err error
		switch {
		case s.closed:
		case l.data == nil && s.direct:
			err = l.open(s, 0)
		case l.data == nil:
			err = s.a.allocate(s, l)
		case l.rtp && l.rtcp == nil:
			l.rtcp, err = openPort(s, l.number+1, l.voice())
		}
		if err != nil {
			return nil, err
		}
		numbers[i] = l.number
	}
	return numbers, nil
}

// voice reports whether the line is speech or floor control, and not video.
func (l *line) voice() bool {
	return strings.EqualFold(l.kind, "audio") || strings.EqualFold(l.kind, "application")
}

func (l *line) open(s *Session, number uint16) error {
	data, err := openPort(s, number, l.voice())
	if err != nil {
		return err
	}
	if l.rtp {
		if l.rtcp, err = openPort(s, number+1, l.voice()); err != nil {
			data.close()
			return err
		}
	}
	l.number, l.data = number, data
	return nil
}

// Connect makes media run between ends, and nowhere else. When it returns, the
// kernel has the flows.
func (s *Session) Connect(ends Ends) {
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	if s.closed {
		return
	}
	for i, l := range s.lines {
		var data, rtcp [2]end
		for side, media := range ends {
			if data[side].known, rtcp[side].known = i < len(media), i < len(media); i < len(media) && media[i].UDP {
				data[side].peer, rtcp[side].peer = media[i].Data, media[i].RTCP
			}
		}
		if l.data != nil {
			l.data.connect(data)
		}
		if l.rtcp != nil {
			l.rtcp.connect(rtcp)
		}
	}
}

// Close stops the media and frees the ports.
func (s *Session) Close() {
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	if s.closed {
		return
	}
	s.closed = true
	s.tick.Stop()
	delete(s.a.sessions, s)
	for _, p := range s.ports() {
		p.close()
	}
	for _, l := range s.lines {
		l.data, l.rtcp = nil, nil
	}
}

func (s *Session) ports() []*port {
	var ports []*port
	for _, l := range s.lines {
		for _, p := range []*port{l.data, l.rtcp} {
			if p != nil {
				ports = append(ports, p)
			}
		}
	}
	return ports
}

func (s *Session) tickInterval() time.Duration { return s.a.cfg.KeepAlive / 2 }

func (s *Session) awaitTick() {
	s.tick = s.a.mu.After(s.tickInterval(), func() {
		for _, p := range s.ports() {
			p.check()
			p.keepAlive()
		}
		s.awaitTick()
	})
}

// Silence returns how long each side has sent nothing but RTCP, to within a tick.
func (s *Session) Silence() [2]time.Duration {
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	silence := [2]time.Duration{time.Since(s.opened), time.Since(s.opened)}
	for _, l := range s.lines {
		if l.data == nil {
			continue
		}
		l.data.check()
		for side, heard := range l.data.heard {
			silence[side] = min(silence[side], time.Since(heard))
		}
	}
	return silence
}

// Streams describes the media lines that have a port.
func (s *Session) Streams() []status.Stream {
	s.a.mu.Lock()
	defer s.a.mu.Unlock()
	streams := []status.Stream{}
	for _, l := range s.lines {
		if p := l.data; p != nil {
			p.check()
			counts := p.earlier.Plus(p.inKernel)
			streams = append(streams, status.Stream{
				Media: l.kind, Port: l.number, Kernel: p.flow != flow.Flow{}, PacketsUp: counts.Up, PacketsDown: counts.Down,
			})
		}
	}
	return streams
}
