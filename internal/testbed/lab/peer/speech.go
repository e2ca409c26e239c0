package peer

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab/labtest"
)

// speechSize is that of an RTP packet with 20 ms of AMR-WB at its highest rate.
const speechSize = 12 + 61

// Speech is a stream of numbered packets from one socket to another. Neither
// socket's other methods may be used to receive until it has ended.
type Speech struct {
	sender, receiver *Socket
	stop             func()
	reading          sync.WaitGroup
	sent             atomic.Int64

	mu     sync.Mutex
	delays map[int64]time.Duration // by number
	latest int64
}

// Speak sends a packet to target at each interval, for receiver to take note of.
func (s *Socket) Speak(target netip.AddrPort, receiver *Socket, interval time.Duration) *Speech {
	s.t.Helper()
	p := &Speech{sender: s, receiver: receiver, delays: map[int64]time.Duration{}}
	labtest.Must(s.t, receiver.conn.SetReadDeadline(time.Time{}))
	// The kernel notes each arrival, so that a delay leaves out this process's wait for a CPU.
	receiver.control(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
	p.reading.Go(p.listen)

	var speaking sync.WaitGroup
	done := make(chan struct{})
	speaking.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for packet := make([]byte, speechSize); ; {
			binary.BigEndian.PutUint64(packet, uint64(p.sent.Add(1)))
			binary.BigEndian.PutUint64(packet[8:], uint64(time.Now().UnixNano()))
			_, _ = s.conn.WriteToUDPAddrPort(packet, target) // a failure counts as a loss
			select {
			case <-ticker.C:
			case <-done:
				return
			}
		}
	})
	p.stop = sync.OnceFunc(func() { close(done); speaking.Wait() })
	s.t.Cleanup(p.stop)
	return p
}

func (p *Speech) listen() {
	for packet, note := make([]byte, largestDatagram), make([]byte, unix.CmsgSpace(16)); ; {
		n, _, _, _, err := p.receiver.kernel().ReadMsgUDPAddrPort(packet, note)
		if err != nil {
			return
		}
		if n == speechSize {
			number := int64(binary.BigEndian.Uint64(packet))
			stamp := note[unix.CmsgLen(0):] // seconds and nanoseconds
			arrived := binary.NativeEndian.Uint64(stamp)*1e9 + binary.NativeEndian.Uint64(stamp[8:])
			p.mu.Lock()
			p.delays[number] = time.Duration(arrived - binary.BigEndian.Uint64(packet[8:]))
			p.latest = max(p.latest, number)
			p.mu.Unlock()
		}
	}
}

// AwaitMore waits until a packet has arrived that is n or more after the last one
// sent so far. It returns the number of that last one.
func (p *Speech) AwaitMore(n int64) int64 {
	p.sender.t.Helper()
	sent := p.sent.Load()
	labtest.Await(p.sender.t, "more speech from "+p.sender.Addr.String(), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.latest >= sent+n
	})
	return sent
}

// End ends the stream. Of the packets sent before the call, it returns the delay
// of each that arrived, and the numbers of those that later ones overtook.
func (p *Speech) End() (delays []time.Duration, lost []int64) {
	p.sender.t.Helper()
	sent := p.AwaitMore(5)
	p.stop()
	labtest.Must(p.sender.t, p.receiver.conn.SetReadDeadline(time.Now()))
	p.reading.Wait()
	for number := int64(1); number <= sent; number++ {
		if delay, arrived := p.delays[number]; arrived {
			delays = append(delays, delay)
		} else {
			lost = append(lost, number)
		}
	}
	return delays, lost
}
