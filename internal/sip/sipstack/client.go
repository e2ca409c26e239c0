package sipstack

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
)

// From RFC 3261.
const (
	timerC      = 181 * time.Second // "greater than 3 minutes" of ringing (16.6)
	magicCookie = "z9hG4bK"
)

// A Response ends or advances a ClientTx.
type Response struct {
	*sipmsg.Message
	// From is where it came from. It is the zero Hop for the 408 or 503 that
	// stands in for a peer that cannot be reached.
	From Hop
	Err  error // why not, in that case
}

// Local reports whether r stands in for a response that never came.
func (r Response) Local() bool { return r.Err != nil }

// A ClientTx sends one request (17.1).
type ClientTx struct {
	// Reroute, if set, returns the hop for the second try, after the peer has closed a connection.
	Reroute func() Hop

	e          *Endpoint
	key        string
	branch     string
	invite     bool
	asked      Transport
	hop        Hop
	onResponse func(Response)

	request *sipmsg.Message // until the final response
	wire    []byte          // the request, and later its ACK, to send again
	status  int             // of the latest response
	retried bool
	large   bool // for a datagram

	cancel   *sipmsg.Message // once asked for
	cancelTx *ClientTx       // once sent
	resend   *loop.Timer
	deadline *loop.Timer
}

// Send puts a Via on req and sends it. onResponse, which never runs before Send
// returns, gets each provisional response and then a final one, or for an INVITE
// every 2xx. An ACK has no responses.
func (e *Endpoint) Send(req *sipmsg.Message, to Hop, onResponse func(Response)) *ClientTx {
	tx := e.newClientTx(req, magicCookie+sipmsg.NewToken(), to, onResponse)
	req.Prepend("Via", tx.via())
	e.stamp(req) // it counts toward the size
	tx.chooseTransport()
	return tx
}

func (e *Endpoint) newClientTx(req *sipmsg.Message, branch string, to Hop, onResponse func(Response)) *ClientTx {
	tx := &ClientTx{
		e: e, key: branch + req.Method, branch: branch, invite: req.Method == sipmsg.INVITE,
		asked: to.Transport, hop: to, onResponse: onResponse, request: req,
	}
	if req.Method != sipmsg.ACK {
		e.clients[tx.key] = tx
		tx.failAfter(e.Timeout()) // Timers B and F
	}
	return tx
}

func (tx *ClientTx) via() string {
	via := sipmsg.Via{
		Transport: string(tx.hop.Transport), Host: sipmsg.Host(tx.hop.Local), Port: tx.e.opt.Port,
		Params: sipmsg.Params{"branch=" + tx.branch, "rport"},
	}
	switch {
	case tx.hop.Transport == BySize:
		via.Transport = string(UDP)
	case tx.hop.Transport == TLS && tx.e.opt.ServerTLS != nil:
		via.Port = tx.e.opt.TLSPort
	case tx.hop.Transport == TLS:
		via.Params = append(via.Params, "alias") // this connection is the only way back (RFC 5923)
	}
	return via.String()
}

func (tx *ClientTx) start(transport Transport) {
	if tx.request == nil {
		return // it failed while waiting for a connection
	}
	tx.hop.Transport = transport
	if via, _ := tx.request.TopVia(); via.Transport != string(transport) {
		via.Transport = string(transport)
		tx.request.SetTopVia(via)
	}
	tx.wire = tx.e.encode(tx.request, tx.hop)
	if err := tx.e.write(tx.wire, tx.hop); err != nil {
		tx.fail(503, err)
	} else if transport == UDP && tx.request.Method != sipmsg.ACK {
		tx.resendAfter(tx.e.opt.T1) // Timers A and E
	}
}

func (tx *ClientTx) resendAfter(gap time.Duration) {
	tx.resend = tx.e.opt.Loop.After(gap, func() {
		if tx.moveToTCP(gap == tx.e.opt.T1) {
			return
		}
		_ = tx.e.write(tx.wire, tx.hop) // as good as lost; the deadline tells
		if tx.invite {
			tx.resendAfter(2 * gap)
		} else {
			tx.resendAfter(tx.e.backOff(gap))
		}
	})
}

// Reached says that a peer answers after a time in which none did. Each request that
// has had no response is sent to it again now, or fails if it is for another peer.
func (e *Endpoint) Reached(peer netip.AddrPort) {
	for _, tx := range e.clients {
		switch {
		case tx.hop.Remote != peer:
			tx.GiveUp(errors.New("the next hop does not answer, and another has taken its place"))
		case tx.status == 0 && tx.resend.Pending():
			tx.resend.Stop()
			_ = e.write(tx.wire, tx.hop) // as good as lost; the deadline tells
			tx.resendAfter(e.opt.T1)
		}
	}
}

// GiveUp fails a request with 503 if it has had no response at all.
func (tx *ClientTx) GiveUp(cause error) {
	if tx.status == 0 {
		tx.Fail(cause)
	}
}

// Fail fails a request with 503, unless it has had its final response.
func (tx *ClientTx) Fail(cause error) {
	if tx.request != nil {
		tx.fail(503, cause)
	}
}

// Limit makes the request time out after d, in place of 64×T1.
func (tx *ClientTx) Limit(d time.Duration) {
	if tx.request != nil {
		tx.failAfter(d)
	}
}

func (tx *ClientTx) failAfter(d time.Duration) {
	tx.deadline.Stop()
	tx.deadline = tx.e.opt.Loop.After(d, func() { tx.fail(408, errors.New("the next hop does not answer")) })
}

// fail ends the transaction with a response of our own.
func (tx *ClientTx) fail(status int, cause error) {
	req := tx.request
	tx.end()
	if req != nil && tx.onResponse != nil {
		tx.e.opt.Loop.After(0, func() { tx.onResponse(Response{Message: req.Refusal(status, cause.Error()), Err: cause}) })
	}
}

// Abandon ends the transaction, and that of its CANCEL. Its owner hears no more of it.
func (tx *ClientTx) Abandon() {
	tx.onResponse = func(Response) {}
	tx.end()
	if tx.cancelTx != nil {
		tx.cancelTx.end()
	}
}

func (tx *ClientTx) end() {
	tx.resend.Stop()
	tx.deadline.Stop()
	tx.request, tx.wire = nil, nil
	delete(tx.e.clients, tx.key)
}

// connectionLost gives each unanswered request on hop one more try, since a
// connection that has lain idle often proves dead only when it is used.
func (e *Endpoint) connectionLost(hop Hop, wasOpen bool, cause error) {
	var lost []*ClientTx
	for _, tx := range e.clients {
		if tx.hop == hop && tx.status == 0 {
			lost = append(lost, tx)
		}
	}
	for _, tx := range lost {
		if tx.retried || !wasOpen {
			tx.fail(503, fmt.Errorf("the connection to the next hop failed: %w", cause))
			continue
		}
		tx.retried, tx.hop.Transport = true, tx.asked
		e.opt.Loop.After(0, func() {
			if tx.request == nil {
				return
			}
			if tx.Reroute != nil && !errors.Is(cause, net.ErrClosed) {
				tx.hop = tx.Reroute()
				tx.asked = tx.hop.Transport
			}
			tx.chooseTransport()
		})
	}
}

func (e *Endpoint) receiveResponse(resp *sipmsg.Message, from Hop) {
	via, _ := resp.TopVia()
	_, method := resp.CSeq()
	tx := e.clients[via.Branch()+method]
	if tx == nil {
		return // RFC 6026 8.9
	}
	switch first := tx.status < 200; {
	case first && resp.Provisional():
		tx.proceed(resp.Status)
	case first:
		tx.complete(resp)
	case tx.status >= 300 && resp.Status >= 300:
		_ = e.write(tx.wire, tx.hop) // the peer will ask again
		return
	case !resp.Success():
		return
	}
	if tx.onResponse != nil {
		tx.onResponse(Response{Message: resp, From: from})
	}
}

func (tx *ClientTx) proceed(status int) {
	first := tx.status == 0
	tx.status = status
	if !tx.invite {
		return
	}
	tx.resend.Stop()
	switch {
	case tx.cancel == nil:
		tx.deadline.Stop()
		tx.deadline = tx.e.opt.Loop.After(timerC, func() { tx.Cancel() })
	case first:
		tx.sendCancel()
	}
}

func (tx *ClientTx) complete(resp *sipmsg.Message) {
	tx.status = resp.Status
	if !tx.invite {
		tx.end()
		return
	}
	tx.wire = nil
	if !resp.Success() {
		ack := tx.follow(sipmsg.ACK)
		ack.Set("To", resp.Get("To"))
		tx.wire = tx.e.encode(ack, tx.hop)
		_ = tx.e.write(tx.wire, tx.hop) // the peer will ask again
	}
	tx.request, tx.cancel = nil, nil
	tx.resend.Stop()
	tx.deadline.Stop()
	tx.deadline = tx.e.opt.Loop.After(tx.e.Timeout(), tx.end) // Timers D and M
}

// Cancel asks the peer to give up an INVITE, as soon as it may be asked (9.1).
// The outcome is the INVITE's final response, which may yet be a 2xx.
func (tx *ClientTx) Cancel(reasons ...string) {
	if !tx.invite || tx.request == nil || tx.cancel != nil {
		return
	}
	tx.cancel = tx.follow(sipmsg.CANCEL)
	tx.cancel.Set("Reason", reasons...)
	if tx.status != 0 {
		tx.sendCancel()
	}
}

func (tx *ClientTx) sendCancel() {
	tx.failAfter(tx.e.Timeout())
	tx.cancelTx = tx.e.newClientTx(tx.cancel, tx.branch, tx.hop, nil)
	tx.cancelTx.start(tx.hop.Transport)
}

// follow returns the CANCEL or the ACK that belongs to the request.
func (tx *ClientTx) follow(method string) *sipmsg.Message {
	m := sipmsg.NewRequest(method, tx.request.URI)
	m.Add("Via", tx.via())
	m.Add("Max-Forwards", "70")
	for _, name := range []string{"Route", "From", "To", "Call-ID"} {
		m.Set(name, tx.request.Values(name)...)
	}
	number, _ := tx.request.CSeq()
	m.SetCSeq(number, method)
	return m
}
