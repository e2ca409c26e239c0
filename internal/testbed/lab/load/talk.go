package load

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// A Route is one way along one media line.
type Route struct {
	line, from int
	packet     []byte // whose second word is free for a number
}

// 20 ms of AMR-WB at its highest rate, a Floor Request and a Floor Granted.
var (
	speech       = append([]byte{0x80, 97}, make([]byte, 10+61)...)
	floorRequest = []byte("\x80\xcc\x00\x02....MCPT")
	floorGranted = []byte("\x81\xcc\x00\x02....MCPT")
)

// The routes. Up is toward the core.
var (
	VoiceUp   = Route{0, atClient, speech}
	VoiceDown = Route{0, atCore, speech}
	FloorUp   = Route{1, atClient, floorRequest}
	FloorDown = Route{1, atCore, floorGranted}
)

// Frame is the time between the packets of speech.
const Frame = 20 * time.Millisecond

// A stream is one call's packets on a Route.
type stream struct {
	sender, receiver int
	target           *unix.SockaddrInet4
	sent             []time.Time // by number; zero once it has arrived
}

// Talk sends packets on a route of each call, one in each interval, the calls evenly
// apart. It returns how long each packet took, and an error if any was lost.
func (s *System) Talk(calls []*Call, route Route, packets int, interval time.Duration) (delays []time.Duration, err error) {
	streams := make([]*stream, len(calls))
	for i, c := range calls {
		if streams[i], err = c.open(route); err != nil {
			return nil, fmt.Errorf("opening the media of %s: %w", c.dialog.callID, err)
		}
		defer streams[i].close()
	}
	packet, buf, note := append([]byte{}, route.packet...), make([]byte, 256), newNote()
	total, began := packets*len(calls), time.Now()
	for i := range total {
		pause(time.Until(began.Add(interval * time.Duration(i) / time.Duration(len(calls)))))
		st := streams[i%len(calls)]
		delays = st.collect(delays, buf, note)
		st.send(packet)
	}
	for last := time.Now(); len(delays) < total; time.Sleep(time.Millisecond) {
		if time.Since(last) > s.Patience {
			return delays, fmt.Errorf("%d of %d packets were lost", total-len(delays), total)
		}
		for _, st := range streams {
			delays = st.collect(delays, buf, note)
		}
	}
	return delays, nil
}

// pause is finer than time.Sleep, whose millisecond would send packets in bunches.
func pause(d time.Duration) {
	if d > 0 {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(d.Nanoseconds())), nil) // a signal only cuts it short
	}
}

// ExpectMedia fails the test unless voice and floor control cross each call each way.
func (s *System) ExpectMedia(calls []*Call, packets int) {
	s.t.Helper()
	for _, route := range []Route{VoiceUp, VoiceDown, FloorUp, FloorDown} {
		_, err := s.Talk(calls, route, packets, Frame)
		labtest.Must(s.t, err)
	}
}

func (c *Call) open(route Route) (*stream, error) {
	s := c.client.system
	told := [2]message{atClient: c.answer, atCore: c.atCore.Load().invite}
	lines, err := peer.Streams(string(told[route.from]))
	if err != nil || len(lines) != 2 {
		return nil, errors.Join(err, fmt.Errorf("the SDP has %d usable media lines, not 2", len(lines)))
	}
	var fds [2]int
	for end, host := range [2]*lab.Host{atClient: s.lan, atCore: s.core} {
		addr := netip.AddrPortFrom(c.ends[end].Addr(), c.ends[end].Port()+2*uint16(route.line))
		if fds[end], err = openMedia(host, addr); err != nil {
			if end > 0 {
				err = errors.Join(err, unix.Close(fds[0]))
			}
			return nil, err
		}
	}
	return &stream{sender: fds[route.from], receiver: fds[1-route.from], target: sockaddr(lines[route.line].Addr)}, nil
}

func (st *stream) close() {
	_ = unix.Close(st.sender)
	_ = unix.Close(st.receiver)
}

func (st *stream) send(packet []byte) {
	number := len(st.sent)
	binary.BigEndian.PutUint32(packet[4:], uint32(number))
	if packet[1] == speech[1] {
		binary.BigEndian.PutUint16(packet[2:], uint16(number)) // RTP's sequence number
	}
	st.sent = append(st.sent, time.Time{})
	st.sent[number] = time.Now()
	_ = unix.Sendto(st.sender, packet, 0, st.target) // a failure is a loss
}

// collect adds the delays of the packets that have arrived.
func (st *stream) collect(delays []time.Duration, buf, note []byte) []time.Duration {
	for {
		n, _, _, _, err := unix.Recvmsg(st.receiver, buf, note, 0)
		if err != nil {
			return delays
		}
		if number := binary.BigEndian.Uint32(buf[4:]); n >= 8 && number < uint32(len(st.sent)) && !st.sent[number].IsZero() {
			delays = append(delays, arrival(note).Sub(st.sent[number]))
			st.sent[number] = time.Time{}
		}
	}
}
