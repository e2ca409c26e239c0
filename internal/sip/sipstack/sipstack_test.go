package sipstack

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/siptest"
)

// These tests cover what cannot be reached through the binary: minutes of waiting,
// and goroutines. synctest fails a test that leaves one behind.

var addrA, addrB = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// A pair is two endpoints; a sends, and b hands its requests to the test.
type pair struct {
	loop      loop.Loop
	network   *siptest.Network
	a, b      *Endpoint
	requests  chan *ServerTx
	responses chan Response
}

func newPair(t *testing.T) *pair {
	t.Helper()
	p := &pair{network: siptest.New(), requests: make(chan *ServerTx, 8), responses: make(chan Response, 8)}
	opt := Options{
		Loop: &p.loop, Log: slog.New(slog.DiscardHandler), Port: DefaultPort, T1: 500 * time.Millisecond,
		Limits:  Limits{MessageBytes: 64 << 10, Connections: 4, ConnectionsPerAddress: 4},
		Handle:  func(tx *ServerTx) { p.requests <- tx },
		Network: p.network,
	}
	p.a, p.b = New(opt), New(opt)
	p.loop.Do(func() {
		labtest.Must(t, p.a.Bind(1, []netip.Addr{addrA}))
		labtest.Must(t, p.b.Bind(1, []netip.Addr{addrB}))
	})
	t.Cleanup(func() {
		p.loop.Stop(func() { p.a.Close(); p.b.Close() })
		p.a.Wait()
		p.b.Wait()
	})
	return p
}

func (p *pair) send(method string, transport Transport) { p.sendBody(method, transport, 0) }

func (p *pair) sendBody(method string, transport Transport, size int) {
	req := sipmsg.NewRequest(method, "sip:b")
	req.Body = strings.Repeat("x", size)
	req.Add("From", "<sip:a>;tag=1")
	req.Add("To", "<sip:b>")
	req.Add("Call-ID", sipmsg.NewToken())
	req.SetCSeq(1, method)
	hop := Hop{Transport: transport, Local: addrA, Remote: netip.AddrPortFrom(addrB, DefaultPort)}
	p.loop.Do(func() { p.a.Send(req, hop, func(r Response) { p.responses <- r }) })
}

func next[T any](t *testing.T, c chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(labtest.Patience):
		t.Fatalf("no %T came", value)
	}
	return value
}

func (p *pair) expect(t *testing.T, status int, local bool) {
	t.Helper()
	if r := next(t, p.responses); r.Status != status || r.Local() != local {
		t.Fatalf("got %d (local: %t), want %d (%t)", r.Status, r.Local(), status, local)
	}
}

func TestEndlessRingingIsCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.send(sipmsg.INVITE, UDP)
		tx := next(t, p.requests)
		p.loop.Do(func() {
			tx.OnCancel = func(*sipmsg.Message) { tx.Respond(tx.Request.Response(487)) }
			tx.Respond(tx.Request.Response(180))
		})
		p.expect(t, 180, false)
		time.Sleep(3 * time.Minute)
		if len(p.responses) > 0 {
			t.Error("the INVITE was cancelled within three minutes")
		}
		p.expect(t, 487, false)
	})
}

func TestARequestOutlivesItsConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.send(sipmsg.MESSAGE, TCP)
		tx := next(t, p.requests)
		var first Hop
		p.loop.Do(func() {
			first = tx.From
			p.b.Disconnect(func(Hop) bool { return true })
		})
		labtest.Await(t, "the request on a new connection", func() (again bool) {
			p.loop.Do(func() { again = tx.From != first })
			return again
		})
		p.loop.Do(func() { tx.Respond(tx.Request.Response(200)) })
		p.expect(t, 200, false)
		if len(p.requests) > 0 {
			t.Error("the request was handled twice")
		}
	})
}

func TestARequestFailsWithItsAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.send(sipmsg.INVITE, TCP)
		next(t, p.requests)
		p.loop.Do(func() { labtest.Must(t, p.a.Bind(1, nil)) })
		p.expect(t, 503, true)
		p.loop.Do(func() {
			if len(p.a.clients)+len(p.a.conns) > 0 {
				t.Errorf("%d transactions and %d connections are left", len(p.a.clients), len(p.a.conns))
			}
		})
	})
}

func TestTheStampCountsTowardARequestsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.loop.Do(func() {
			p.a.opt.Stamp = func(m *sipmsg.Message) { m.Set("Subject", strings.Repeat("x", maxDatagram)) }
		})
		p.send(sipmsg.MESSAGE, BySize)
		if got := next(t, p.requests).From.Transport; got != TCP {
			t.Errorf("the request came by %s, want TCP", got)
		}
	})
}
