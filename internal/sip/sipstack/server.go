package sipstack

import (
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sys/loop"
)

// A ServerTx answers one request (17.2). Its owner must see it to a final
// response, except for an ACK, which has none.
type ServerTx struct {
	// Request is nil once there is a final response: a transaction outlives its
	// work by half a minute, and keeps only what a retransmission needs.
	Request *sipmsg.Message
	From    Hop

	// OnCancel, if set, takes a CANCEL that comes before the final response.
	// The CANCEL itself has been answered.
	OnCancel func(cancel *sipmsg.Message)
	// OnAnswer, if set, learns of the final response, and of how many bytes the
	// transaction keeps after it. Unless that is 0, it may return what to call
	// when they are let go.
	OnAnswer func(kept int) (onEnd func())

	e       *Endpoint
	key     string
	invite  bool
	vias    []string
	viaPort uint16
	rport   bool

	status int    // of the latest response
	last   []byte // to send again
	resend *loop.Timer
	expiry *loop.Timer
	onEnd  func()
}

// serverTxSize is about what a transaction and its timers cost, besides their text.
const serverTxSize = 1024

// serverKey holds more than 17.2.3 asks for, so that it serves peers whose
// branches are not unique, and no host can reach another's transaction.
func serverKey(req *sipmsg.Message, from Hop, method string) string {
	via, _ := req.TopVia()
	number, _ := req.CSeq()
	return from.Remote.Addr().String() + " " + via.Branch() + " " + strconv.Itoa(int(via.Port)) + " " +
		req.CallID() + " " + req.FromTag() + " " + strconv.FormatUint(uint64(number), 10) + " " + method
}

func (e *Endpoint) receiveRequest(req *sipmsg.Message, from Hop) {
	if req.Method == sipmsg.ACK {
		if tx := e.servers[serverKey(req, from, sipmsg.INVITE)]; tx != nil && tx.status >= 300 {
			tx.resend.Stop()
			tx.last = nil
		} else {
			e.opt.Handle(&ServerTx{Request: req, From: from})
		}
		return
	}
	key := serverKey(req, from, req.Method)
	if tx := e.servers[key]; tx != nil {
		if from.Transport.Reliable() {
			tx.From = from // the peer has had to connect again
		}
		tx.send(tx.last)
		return
	}
	tx := e.newServerTx(req, from)
	if req.Method == sipmsg.CANCEL {
		tx.cancel(e.servers[serverKey(req, from, sipmsg.INVITE)])
		return
	}
	tx.key = key
	e.servers[key] = tx
	e.opt.Handle(tx)
}

// newServerTx notes in the top Via where the request came from (18.2.1, RFC 3581).
func (e *Endpoint) newServerTx(req *sipmsg.Message, from Hop) *ServerTx {
	via, _ := req.TopVia()
	_, rport := via.Params.Get("rport")
	if rport {
		via.Params = via.Params.With("rport", strconv.Itoa(int(from.Remote.Port())))
	}
	if source := from.Remote.Addr(); rport || sipmsg.HostAddr(via.Host) != source {
		via.Params = via.Params.With("received", source.String())
		req.SetTopVia(via)
	}
	tx := &ServerTx{Request: req, From: from, e: e, invite: req.Method == sipmsg.INVITE, viaPort: via.Port, rport: rport}
	for _, value := range req.Values("Via") {
		tx.vias = append(tx.vias, strings.Clone(value))
	}
	return tx
}

// cancel answers a CANCEL (9.2). It needs no state: the INVITE's outlasts it.
func (tx *ServerTx) cancel(invite *ServerTx) {
	req := tx.Request
	if invite == nil {
		tx.Reject(req.Response(481))
		return
	}
	tx.Reject(req.Response(200))
	if onCancel := invite.OnCancel; onCancel != nil {
		invite.OnCancel = nil
		onCancel(req)
	}
}

// Answered reports whether the request has had its final response.
func (tx *ServerTx) Answered() bool { return tx.status >= 200 }

// Respond sends a response, under the Via headers of the request. After a final
// one it sends only further 2xx to an INVITE, which are other forks' or are
// retransmitted end to end.
func (tx *ServerTx) Respond(resp *sipmsg.Message) {
	accepted := tx.invite && resp.Success()
	if tx.e == nil || tx.Answered() && !accepted {
		return
	}
	if tx.From.Transport.Reliable() {
		tx.e.noteServed(tx.From)
	}
	resp.Set("Via", tx.vias...)
	wire := tx.e.encode(resp, tx.From)
	tx.send(wire)
	if tx.Answered() {
		return
	}
	tx.status, tx.last = resp.Status, wire
	if !tx.Answered() {
		return
	}
	tx.Request, tx.OnCancel = nil, nil
	if accepted {
		tx.last = nil
	} else if tx.invite && !tx.From.Transport.Reliable() {
		tx.resendAfter(tx.e.opt.T1) // Timer G
	}
	if tx.invite || !tx.From.Transport.Reliable() {
		tx.expiry = tx.e.opt.Loop.After(tx.e.Timeout(), tx.Forget) // Timers H, J and L
		tx.noteAnswer(tx.size())
	} else {
		tx.noteAnswer(0)
		tx.Forget()
	}
}

func (tx *ServerTx) noteAnswer(kept int) {
	if onAnswer := tx.OnAnswer; onAnswer != nil {
		tx.OnAnswer = nil
		tx.onEnd = onAnswer(kept)
	}
}

func (tx *ServerTx) size() int {
	size := serverTxSize + len(tx.key) + cap(tx.last)
	for _, via := range tx.vias {
		size += len(via) + lineCost
	}
	return size
}

// Reject sends a final response and forgets the request (8.2.7), so that what
// is turned away costs no memory. Use Respond once a 100 has been sent: the
// peer then no longer repeats its request.
func (tx *ServerTx) Reject(resp *sipmsg.Message) {
	if tx.e == nil || tx.Answered() {
		return
	}
	tx.send(tx.e.encode(resp, tx.From))
	tx.status, tx.Request, tx.OnCancel = resp.Status, nil, nil
	tx.noteAnswer(0)
	tx.Forget()
}

func (tx *ServerTx) resendAfter(gap time.Duration) {
	tx.resend = tx.e.opt.Loop.After(gap, func() {
		tx.send(tx.last)
		tx.resendAfter(tx.e.backOff(gap))
	})
}

// Forget ends a transaction that has been answered. Its request, if it comes
// again, is then taken for a new one.
func (tx *ServerTx) Forget() {
	tx.resend.Stop()
	tx.expiry.Stop()
	delete(tx.e.servers, tx.key)
	if onEnd := tx.onEnd; onEnd != nil {
		tx.onEnd = nil
		onEnd()
	}
}

// send writes to where responses go (18.2.2). A FIN does not tell whether the peer
// still reads, so a response to a half-closed connection goes by a new one as well.
func (tx *ServerTx) send(wire []byte) {
	if wire == nil {
		return
	}
	to := tx.From
	if c := tx.e.conns[to.by(halfClosed)]; c != nil && to.Transport.Reliable() && !tx.e.Connected(to) {
		c.write(wire)
	}
	if to.Transport.Reliable() && !tx.e.Connected(to) || !to.Transport.Reliable() && !tx.rport {
		to = to.At(tx.viaPort)
	}
	if err := tx.e.write(wire, to); err != nil {
		tx.e.opt.Log.Debug("response not sent", "to", to.Remote, "err", err)
	}
}
