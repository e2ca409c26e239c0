package bench_test

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/audio"
	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// BenchmarkButton times the hosted client from a press to its Floor Request, and
// from Floor Granted to its first voice packet. Each clock starts before the write
// that causes the event, and stops at the kernel's time stamp of the packet's arrival.
func BenchmarkButton(b *testing.B) {
	const presses = 1000
	l := labtest.New(b)
	core := peer.NewCore(b, l.Core, lab.CoreAddr)
	core.Handle("SUBSCRIBE", peer.Answer(200))
	tone := audio.Bytes(audio.Melody(audio.Note{Hz: 440, Length: time.Second}))
	gateway := l.Start(fmt.Sprintf(`ptt.group = "sip:fire@%s"
		audio = {input = "file:%s", tail = "0s"}`, labtest.Domain, l.File("*.wav", string(audio.WAVHeader(uint32(len(tone))))+string(tone))))
	gateway.AwaitService()

	conn, err := net.Dial("unix", filepath.Join(l.RunDir, "control.sock"))
	labtest.Must(b, err)
	defer conn.Close()
	command := func(name string) time.Time {
		body := `{"verb":"` + name + `"}`
		request := fmt.Appendf(nil, "POST /order HTTP/1.1\r\nHost: mcpttgw\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		began := time.Now()
		_, err := conn.Write(request)
		labtest.Must(b, err)
		response := make([]byte, 1024)
		n, err := conn.Read(response)
		if !strings.HasPrefix(string(response[:n]), "HTTP/1.1 200") {
			b.Fatalf("%s: %q, %v", name, response[:n], err)
		}
		return began
	}

	voice, control := listenStamped(b, l.Core, 4000), listenStamped(b, l.Core, 4002)
	command("call group")
	invite := core.AwaitRequest("INVITE")
	format, _, _ := strings.Cut(strings.SplitAfter(invite.Body, "a=rtpmap:")[1], " ")
	core.Send(core.Reply(200, invite).WithBody(peer.Body{Type: peer.SDPType, Text: fmt.Sprintf(
		"v=0\r\no=- 1 1 IN IP4 %[1]v\r\ns=-\r\nc=IN IP4 %[1]v\r\nt=0 0\r\nm=audio 4000 RTP/AVP %[2]s\r\na=rtpmap:%[2]s AMR-WB/16000\r\n"+
			"a=fmtp:%[2]s octet-align=1\r\nm=application 4002 udp MCPTT\r\n", lab.CoreAddr, format)}))
	core.AwaitRequest("ACK")
	streams, err := peer.Streams(invite.Part(peer.SDPType))
	labtest.Must(b, err)
	send := func(t floor.Type) time.Time {
		datagram, err := floor.New(t).Marshal()
		labtest.Must(b, err)
		began := time.Now()
		_, err = control.WriteToUDPAddrPort(datagram, streams[1].Addr)
		labtest.Must(b, err)
		return began
	}

	var requests, voices []time.Duration
	for i := range presses {
		time.Sleep(frame) // the daemon is idle at a press, as it is in use
		pressed := command("ptt press")
		requests = append(requests, control.after(pressed).Sub(pressed))
		time.Sleep(time.Duration(i%20) * time.Millisecond) // grants fall all over a frame
		granted := send(floor.Granted)
		voices = append(voices, voice.after(granted).Sub(granted))
		control.after(command("ptt release"))
		send(floor.Idle)
	}
	b.ReportMetric(0, "ns/op") // leaves it out
	for name, p := range map[string]float64{"p50": 50, "p99": 99, "max": 100} {
		b.ReportMetric(percentile(requests, p), "ms-request-"+name)
		b.ReportMetric(percentile(voices, p), "ms-voice-"+name)
	}
}

// A stamped is a socket that knows when each datagram arrived.
type stamped struct {
	*net.UDPConn

	b *testing.B
}

func listenStamped(b *testing.B, host *lab.Host, port uint16) stamped {
	b.Helper()
	s := stamped{b: b}
	labtest.Must(b, host.Do(func() (err error) {
		s.UDPConn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host.Addr, port)))
		return err
	}))
	b.Cleanup(func() { s.Close() })
	raw, err := s.SyscallConn()
	labtest.Must(b, err)
	labtest.Must(b, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) }))
	labtest.Must(b, err)
	return s
}

// after returns the arrival of the first datagram since a time, keep-alives aside.
func (s stamped) after(since time.Time) time.Time {
	s.b.Helper()
	labtest.Must(s.b, s.SetReadDeadline(time.Now().Add(labtest.Patience)))
	datagram, ancillary := make([]byte, 1500), make([]byte, unix.CmsgSpace(16))
	for {
		n, _, _, _, err := s.ReadMsgUDPAddrPort(datagram, ancillary)
		labtest.Must(s.b, err)
		stamp := ancillary[unix.CmsgLen(0):]
		at := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
		if n > 0 && at.After(since) {
			return at
		}
	}
}
