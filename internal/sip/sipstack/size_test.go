package sipstack

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

const largeBody = 2000

// exchange has a request of some size answered, and returns how it came and how long it took.
func (p *pair) exchange(t *testing.T, size int) (Transport, time.Duration) {
	t.Helper()
	began := time.Now()
	p.sendBody(sipmsg.MESSAGE, BySize, size)
	tx := next(t, p.requests)
	took := time.Since(began)
	p.loop.Do(func() { tx.Respond(tx.Request.Response(200)) })
	p.expect(t, 200, false)
	return tx.From.Transport, took
}

func (p *pair) expectExchange(t *testing.T, size int, want Transport, within time.Duration) {
	t.Helper()
	if got, took := p.exchange(t, size); got != want || took > within {
		t.Fatalf("%d bytes came by %s after %v, want %s within %v", size, got, took, want, within)
	}
}

func isTCP(p siptest.Packet) bool      { return p.TCP }
func isFragment(p siptest.Packet) bool { return !p.TCP && len(p.Payload) > 1472 }

func TestSilenceOfTCPIsNoLastingEvidence(t *testing.T) {
	for _, silence := range []time.Duration{0, 5 * time.Second, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.network.Lose(isTCP)
			p.expectExchange(t, largeBody, UDP, tcpPatience)
			time.Sleep(silence)
			p.expectExchange(t, largeBody, UDP, shortPatience)
			p.network.Lose(nil)
			p.expectExchange(t, largeBody, TCP, 0)
		})
	}
}

func TestALargeRequestOutlivesALostSYNOnAPathThatDropsFragments(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		lost := 0
		p.network.Lose(func(packet siptest.Packet) bool {
			if packet.TCP && lost == 0 {
				lost++
				return true
			}
			return isFragment(packet)
		})
		p.expectExchange(t, largeBody, TCP, 2*time.Second)
		p.expectExchange(t, largeBody, TCP, 0)
	})
}

func TestARefusalOfTCPIsRememberedUntilUDPFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.loop.Do(func() { labtest.Must(t, p.b.listeners[addrB].streams[TCP].Close()) })
		p.expectExchange(t, largeBody, UDP, 0)
		p.expectExchange(t, largeBody, UDP, 0)
		attempts := slices.DeleteFunc(p.network.Packets(), func(packet siptest.Packet) bool { return !packet.TCP })
		labtest.Equal(t, "the attempts to connect", len(attempts), 1)

		p.loop.Do(func() { // the peer has restarted
			labtest.Must(t, p.b.Bind(1, nil))
			labtest.Must(t, p.b.Bind(1, []netip.Addr{addrB}))
		})
		p.network.Lose(isFragment)
		p.expectExchange(t, largeBody, TCP, 1500*time.Millisecond)
	})
}

func TestLargeDependsOnThePath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		for _, c := range []struct {
			mtu, body int
			want      Transport
		}{{0, 1000, UDP}, {1500, 1000, UDP}, {1280, 1000, TCP}, {1280, 700, UDP}, {576, 300, TCP}, {9000, largeBody, TCP}} {
			p.network.SetMTU(c.mtu)
			time.Sleep(mtuAge)
			p.expectExchange(t, c.body, c.want, 0)
		}
	})
}
