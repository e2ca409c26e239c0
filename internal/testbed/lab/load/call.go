package load

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// The two ends of a call.
const atClient, atCore = 0, 1

// A Call is a client's group call.
type Call struct {
	// How long the INVITE and its 200 took, from one end's write to the other's kernel.
	InviteTransit, AnswerTransit time.Duration
	// InviteSize is in bytes, as the core got it.
	InviteSize int

	client *Client
	dialog request
	ends   [2]netip.AddrPort // of speech
	atCore atomic.Pointer[visit]
	answer message
}

// A visit is an INVITE's stay at the core.
type visit struct {
	invite     message
	came, left time.Time
}

// Call sends an INVITE, and acknowledges its 200.
func (c *Client) Call() (*Call, error) {
	n := c.system.serial.Add(1)
	port := uint16(10_000 + 4*(c.system.ports.Add(1)%10_000))
	call := &Call{client: c, ends: [2]netip.AddrPort{netip.AddrPortFrom(c.addr.Addr(), port), netip.AddrPortFrom(lab.CoreAddr, port)}}
	id := fmt.Sprint("call-", n)
	c.system.calls.Store(id, call)
	sent, ok, err := c.ask(request{
		method: "INVITE", uri: labtest.PSI, to: "<" + labtest.PSI + ">", callID: id, cseq: 1,
		headers: c.contact() + inviteHeaders, body: inviteBody(call.ends[atClient]),
	})
	v := call.atCore.Load()
	if err == nil && v == nil {
		err = errors.New("an INVITE was answered that never reached the core")
	}
	if err != nil {
		c.system.calls.Delete(id)
		return nil, err
	}
	call.InviteTransit, call.AnswerTransit, call.InviteSize, call.answer = v.came.Sub(sent), ok.at.Sub(v.left), len(v.invite), ok.message

	var routes []string
	for _, line := range ok.lines("Record-Route:") {
		routes = append(routes, strings.Split(strings.TrimSpace(strings.TrimPrefix(line, "Record-Route:")), ",")...)
	}
	call.dialog = request{method: "ACK", uri: peer.URI(ok.header("Contact")), to: ok.header("To"), callID: id, cseq: 1}
	for _, route := range slices.Backward(routes) {
		call.dialog.headers += "Route: " + route + "\r\n"
	}
	c.send(c.encode(call.dialog))
	return call, nil
}

// HangUp sends BYE, unless the client has had one.
func (c *Call) HangUp() error {
	if _, up := c.client.system.calls.LoadAndDelete(c.dialog.callID); !up {
		return nil
	}
	bye := c.dialog
	bye.method, bye.cseq = "BYE", 2
	_, _, err := c.client.ask(bye)
	return err
}

// Hold sets up n calls, one after another.
func (s *System) Hold(n int) (calls []*Call) {
	s.t.Helper()
	for i := range n {
		call, err := s.Client(i).Call()
		labtest.Must(s.t, err)
		calls = append(calls, call)
	}
	return calls
}

// Release ends calls, one after another.
func (s *System) Release(calls []*Call) {
	s.t.Helper()
	for _, call := range calls {
		labtest.Must(s.t, call.HangUp())
	}
}

// Churn starts n calls, evenly over a period whatever becomes of the earlier ones,
// and ends each at once. It returns those that went well, and the first failure.
func (s *System) Churn(n int, period time.Duration) (calls []*Call, failure error) {
	var (
		running sync.WaitGroup
		mu      sync.Mutex
	)
	began := time.Now()
	for i := range n {
		time.Sleep(time.Until(began.Add(period * time.Duration(i) / time.Duration(n))))
		running.Go(func() {
			call, err := s.Client(i).Call()
			if err == nil {
				err = call.HangUp()
			}
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				calls = append(calls, call)
			} else if failure == nil {
				failure = err
			}
		})
	}
	running.Wait()
	return calls, failure
}
