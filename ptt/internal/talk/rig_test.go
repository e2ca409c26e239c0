package talk

import (
	"fmt"
	"log/slog"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtp"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/sys/udp"
	"mcpttgw/internal/testbed/audiotest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

// The server's end of every stream is one socket, so that the order of floor
// messages and voice shows.
const serverPort, serverSSRC = 3000, 4242

const uplinkIndex = 2

// A rig is a Session and a scripted server, on a network in memory.
type rig struct {
	*Session
	t       *testing.T
	network *siptest.Network
	sound   *audiotest.Sound
	cfg     *config.Config
	server  lab.UDPConn
	ourSSRC uint32

	mu     sync.Mutex
	events []Event
}

// newRig is called inside synctest.Test. The microphone hears said at each press.
func newRig(t *testing.T, said []int16, tune ...func(*config.Config)) *rig {
	t.Helper()
	r := &rig{t: t, network: siptest.New(), sound: audiotest.NewSound(t, said), cfg: &config.Config{
		Media: config.Media{PortMin: 20000, PortMax: 20011, KeepAlive: time.Hour}, Limits: config.Limits{MediaLines: 8}, QoS: config.QoS{Voice: 46},
		Audio: config.Audio{
			Codecs: []string{"AMR-WB", "PCMA"}, OctetAlign: true, Mode: 8, Backlog: 10 * time.Second, Tail: 60 * time.Millisecond,
		},
		Floor: config.Floor{
			Priority: 1, EmergencyPriority: 9, Queueing: true,
			T100: time.Hour, T101: time.Hour, T103: time.Hour, T104: time.Hour, T132: time.Hour, C100: 3, C101: 3, C104: 3,
		},
	}}
	for _, f := range tune {
		f(r.cfg)
	}
	listen := func(ifindex int, addr netip.AddrPort, dscp uint8) (udp.Conn, error) {
		if ifindex != uplinkIndex || dscp != r.cfg.QoS.Voice {
			t.Errorf("%v is opened on interface %d with DSCP %d", addr, ifindex, dscp)
		}
		return r.network.ListenUDP(ifindex, addr, dscp)
	}
	e := NewEngine(Options{Config: r.cfg, Log: slog.New(slog.DiscardHandler), Sound: r.sound, Listen: listen})
	t.Cleanup(e.Close)
	r.server = r.listen(netip.AddrPortFrom(lab.CoreAddr, serverPort))
	var err error
	r.Session, err = r.open(e)
	labtest.Must(t, err)
	e.Focus(r.Session)
	return r
}

func (r *rig) open(e *Engine) (*Session, error) {
	return e.Open(uplinkIndex, lab.GatewayUplink, func(e Event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.events = append(r.events, e)
	})
}

func (r *rig) listen(addr netip.AddrPort) lab.UDPConn {
	conn, err := r.network.Host(addr.Addr()).ListenUDP(addr)
	labtest.Must(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// The speech lines of the server's SDP.
const (
	octetAligned = "97\na=rtpmap:97 AMR-WB/16000\na=fmtp:97 octet-align=1"
	efficient    = "98\na=rtpmap:98 AMR-WB/16000\na=fmtp:98 mode-set=0,1,2\na=ptime:60"
	aLaw         = "8"
)

// negotiate offers, and accepts the server's answer.
func (r *rig) negotiate(terms Terms, speech, control string) {
	answer := fmt.Sprintf("v=0\nc=IN IP4 %s\nm=audio %d RTP/AVP %s\n", lab.CoreAddr, serverPort, speech)
	if ssrc := regexp.MustCompile(`mc_floor_ssrc=(\d+)`).FindStringSubmatch(r.Offer(terms)); ssrc != nil {
		n, _ := strconv.ParseUint(ssrc[1], 10, 32)
		r.ourSSRC = uint32(n)
		answer += fmt.Sprintf("m=application %d udp MCPTT\na=fmtp:MCPTT mc_floor_ssrc=%d;%s\n", serverPort, serverSSRC, control)
	}
	labtest.Must(r.t, r.Accept(answer))
}

func (r *rig) call(speech, control string) {
	r.negotiate(Terms{}, speech, control)
	r.Connect()
}

func (r *rig) write(from lab.UDPConn, to *port, datagram []byte) {
	_, err := from.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(lab.GatewayUplink, to.number))
	labtest.Must(r.t, err)
}

func (r *rig) marshal(m floor.Message) []byte {
	m.SSRC = r.ourSSRC
	datagram, err := m.Marshal()
	labtest.Must(r.t, err)
	return datagram
}

func (r *rig) send(t floor.Type, fields ...floor.Field) {
	r.write(r.server, r.control, r.marshal(floor.New(t, fields...)))
}

func (r *rig) sendForAck(t floor.Type, fields ...floor.Field) {
	r.write(r.server, r.control, r.marshal(floor.Message{Type: t, WantAck: true, Fields: fields}))
}

// next returns the next floor message or voice packet.
func (r *rig) next() (*floor.Message, *rtp.Packet) {
	r.t.Helper()
	for {
		buffer := make([]byte, 1500)
		labtest.Must(r.t, r.server.SetReadDeadline(time.Now().Add(labtest.Patience)))
		n, from, err := r.server.ReadFromUDPAddrPort(buffer)
		switch labtest.Must(r.t, err); {
		case n == 0:
		case from.Port() == r.control.number:
			messages, err := floor.Parse(buffer[:n])
			if err != nil || len(messages) != 1 || messages[0].SSRC != serverSSRC {
				r.t.Fatalf("got %+v, %v", messages, err)
			}
			return &messages[0], nil
		default:
			packet := new(rtp.Packet)
			labtest.Must(r.t, packet.Unmarshal(buffer[:n]))
			return nil, packet
		}
	}
}

// expect wants a floor message, with no voice before it.
func (r *rig) expect(t floor.Type) floor.Message {
	r.t.Helper()
	m, _ := r.next()
	if m == nil || m.Type != t {
		r.t.Fatalf("got %+v (voice, if nil), want %v", m, t)
	}
	return *m
}

// take wants n voice packets.
func (r *rig) take(n int) (packets []*rtp.Packet) {
	r.t.Helper()
	for range n {
		m, packet := r.next()
		if m != nil {
			r.t.Fatalf("got %v, want voice", m.Type)
		}
		packets = append(packets, packet)
	}
	return packets
}

// untilRelease returns the voice that comes before Floor Release.
func (r *rig) untilRelease() (packets []*rtp.Packet) {
	r.t.Helper()
	for {
		switch m, packet := r.next(); {
		case m == nil:
			packets = append(packets, packet)
		case m.Type == floor.Release:
			return packets
		default:
			r.t.Fatalf("got %v, want Floor Release", m.Type)
		}
	}
}

// expectNothingMore sends a mark of its own behind whatever is on its way.
func (r *rig) expectNothingMore() {
	r.t.Helper()
	r.SendControl(floor.New(floor.Acknowledgement))
	r.expect(floor.Acknowledgement)
}

func (r *rig) awaitEvent(kind EventKind) (event Event) {
	r.t.Helper()
	labtest.Await(r.t, fmt.Sprint("event ", kind), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		i := slices.IndexFunc(r.events, func(e Event) bool { return e.Kind == kind })
		if i >= 0 {
			event, r.events = r.events[i], r.events[i+1:]
		}
		return i >= 0
	})
	return event
}

func (r *rig) awaitFloor(want string) {
	r.t.Helper()
	labtest.Await(r.t, "the floor to be "+want, func() bool { return r.State().Floor == want })
}

// awaitBacklog returns once that much has been said and not sent.
func (r *rig) awaitBacklog(frames int) {
	r.t.Helper()
	labtest.Await(r.t, "speech to be kept", func() (kept bool) {
		r.do(func(time.Time) { kept = len(r.burst.backlog) >= frames })
		return kept
	})
}

func (r *rig) decode(packets []*rtp.Packet) (heard []int16) {
	format := r.agreed.Send
	decode := format.NewDecoder()
	for _, p := range packets {
		units, _, err := format.Split(p.Payload)
		labtest.Must(r.t, err)
		for _, unit := range units {
			heard = decode(heard, unit)
		}
	}
	return heard
}

// recording returns what the speaker has played, once it has nothing left.
func (r *rig) recording() []int16 {
	labtest.Await(r.t, "the speaker", func() (done bool) {
		r.do(func(time.Time) { done = !r.jitter.Active() && len(r.engine.tones) == 0 })
		return done
	})
	return r.sound.Played()
}
