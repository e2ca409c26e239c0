package bench_test

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	frame        = 20 * time.Millisecond
	idleFrames   = 250
	loadedFrames = 1500
	uploads      = 4
)

// BenchmarkVoiceUnderUpload measures what a client's upload, which fills an uplink
// of 1 Mbit/s, does to that client's voice.
func BenchmarkVoiceUnderUpload(b *testing.B) {
	for _, c := range [][2]string{{"unshaped", ""}, {"shaped", `uplink.rate = "1Mbit"`}} {
		b.Run(c[0], func(b *testing.B) {
			r := start(b, `routing.destinations = ["198.51.100.10"]`, c[1])
			r.narrowUplink()
			speak := r.call()
			idle, _ := speak(idleFrames)

			// The uploads start within the measurement: their first burst counts too.
			stop := r.upload()
			began := time.Now()
			loaded, lost := speak(loadedFrames)
			took := time.Since(began)

			b.ReportMetric(float64(stop())*8/1000/took.Seconds(), "kbit/s-upload")
			b.ReportMetric(float64(len(lost)), "lost")
			b.ReportMetric(float64(len(lost)+len(loaded)), "sent")
			for name, p := range map[string]float64{"p50": 50, "p99": 99, "max": 100} {
				b.ReportMetric(percentile(loaded, p)-percentile(idle, 50), "ms-added-"+name)
			}
		})
	}
}

// narrowUplink puts a modem beyond the gateway: 1 Mbit/s, behind a buffer of half
// a second that knows nothing of priority. The rate is htb's, which makes a packet
// wait until the one before it has been sent; tbf would let voice slip by on spare
// tokens. The tbf here is the buffer, and cuts up offloaded packets.
func (r *rig) narrowUplink() {
	r.b.Helper()
	r.IP(r.Core, "link add modem up type ifb")
	for _, command := range []string{
		"qdisc add dev modem root handle 1: htb default 1",
		"class add dev modem parent 1: classid 1:1 htb rate 1mbit burst 64 cburst 64",
		"qdisc add dev modem parent 1:1 tbf rate 10gbit burst 2500 limit 62500",
		"qdisc add dev eth0 ingress",
		"filter add dev eth0 ingress protocol ip u32 match u32 0 0 action mirred egress redirect dev modem",
	} {
		r.Run(r.Core, "tc", strings.Fields(command)...)
	}
}

// call connects alice to the core, and returns a function that has her speak.
func (r *rig) call() func(frames int64) (delays []time.Duration, lost []int64) {
	r.b.Helper()
	near := peer.NewMedia(r.b, r.alice.Host, netip.AddrPortFrom(labtest.AliceAddr, 4000))
	far := peer.NewMedia(r.b, r.Core, netip.AddrPortFrom(lab.CoreAddr, 4000))
	invite := r.alice.Pass(r.core, r.alice.Request("INVITE", labtest.PSI).WithBody(near.SDP()))
	ok := r.core.Pass(r.alice, r.core.Reply(200, invite).WithBody(far.SDP()))
	r.alice.Pass(r.core, r.alice.Caller(ok).Ack(ok))
	streams, err := peer.Streams(ok.Body)
	labtest.Must(r.b, err)

	return func(frames int64) ([]time.Duration, []int64) {
		speech := near.RTP.Speak(streams[0].Addr, far.RTP, frame)
		time.Sleep(time.Duration(frames) * frame)
		return speech.End()
	}
}

// upload has alice send by TCP as fast as she can, until stop, which returns the
// bytes that arrived.
func (r *rig) upload() (stop func() int64) {
	r.b.Helper()
	target := netip.AddrPortFrom(lab.CoreAddr, 8080)
	var listener net.Listener
	labtest.Must(r.b, r.Core.Do(func() (err error) {
		listener, err = net.Listen("tcp", target.String())
		return err
	}))
	defer listener.Close()

	var (
		running sync.WaitGroup
		conns   []net.Conn
		arrived [uploads]int64
	)
	for i := range uploads {
		sender, err := peer.Dial(r.alice.Host, labtest.AliceAddr, target)
		labtest.Must(r.b, err)
		receiver, err := listener.Accept()
		labtest.Must(r.b, err)
		conns = append(conns, sender, receiver)
		// Each ends with an error, when its connection is closed.
		running.Go(func() { arrived[i], _ = io.Copy(io.Discard, receiver) })
		running.Go(func() {
			for chunk := make([]byte, 64<<10); err == nil; {
				_, err = sender.Write(chunk)
			}
		})
	}
	return func() (total int64) {
		for _, conn := range conns {
			conn.Close()
		}
		running.Wait()
		for _, n := range arrived {
			total += n
		}
		return total
	}
}
