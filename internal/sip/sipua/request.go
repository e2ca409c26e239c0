package sipua

import (
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// maxChallenges is how many are answered for one request.
const maxChallenges = 4

// A Sequence is the requests that share a Call-ID and count up one CSeq.
type Sequence struct {
	CallID string
	Tag    string // the user's own
	cseq   uint32
}

// NewSequence returns a Sequence with a new Call-ID.
func NewSequence() *Sequence { return &Sequence{CallID: sipmsg.NewToken(), Tag: sipmsg.NewToken()} }

// NewRequest returns a request from the user's public identity.
func (a *Agent) NewRequest(s *Sequence, method, uri, to string) *sipmsg.Message {
	req := sipmsg.NewRequest(method, uri)
	req.Add("Max-Forwards", "70")
	req.Add("From", "<"+a.Identity+">;tag="+s.Tag)
	req.Add("To", "<"+to+">")
	req.Add("Call-ID", s.CallID)
	req.SetCSeq(s.cseq, method)
	return req
}

// NewServiceRequest returns a request to the Server, by the ServiceRoute.
func (a *Agent) NewServiceRequest(s *Sequence, method, to string) *sipmsg.Message {
	req := a.NewRequest(s, method, a.Server, to)
	req.Set("Route", a.ServiceRoute...)
	req.Add("P-Preferred-Identity", "<"+a.Identity+">")
	req.Add("P-Preferred-Service", a.opt.Service)
	return req
}

// A Request is on its way, through any challenges that it meets.
type Request struct {
	agent    *Agent
	sequence *Sequence
	message  *sipmsg.Message
	done     func(sipstack.Response)

	tx         *sipstack.ClientTx
	sent       *sipmsg.Message // the latest form of the message
	challenges []*challenge
	challenged int  // how many times
	ringing    bool // it has had a provisional response from the far end
	cancelled  bool
}

// Send sends req with the next CSeq of s. done, if set, gets its final response, or
// for an INVITE every 2xx.
func (a *Agent) Send(s *Sequence, req *sipmsg.Message, done func(sipstack.Response)) *Request {
	r := &Request{agent: a, sequence: s, message: req, done: done}
	a.requests[r] = true
	r.send()
	return r
}

func (r *Request) send() {
	a, req := r.agent, r.message.Clone()
	r.sequence.cseq++
	req.SetCSeq(r.sequence.cseq, req.Method)
	req.RouteStrictly()
	for _, ch := range r.challenges {
		req.Delete(ch.header) // the first REGISTER's, which only names the user
	}
	for _, ch := range r.challenges {
		ch.answer(req, a.Credentials)
	}
	r.sent = req
	r.tx = a.opt.Core.Send(req, func(resp sipstack.Response) {
		if resp.Provisional() {
			r.ringing = r.ringing || resp.Status > 100
		} else {
			a.opt.Scope.Run(func() { r.answered(resp) })
		}
	})
}

func (r *Request) answered(resp sipstack.Response) {
	if !r.cancelled && r.takeChallenges(resp.Message) {
		r.send()
		return
	}
	if a := r.agent; r.cancelled { // the CANCEL may yet be sent again, so Close must still find it
		a.opt.Scope.After(64*a.T1, func() { delete(a.requests, r) })
	} else {
		delete(a.requests, r)
	}
	if r.done != nil {
		r.done(resp)
	}
	if failed := r.agent.opt.Failed; failed != nil && resp.Status >= 400 {
		failed(r.message, resp)
	}
}

// Challenged reports whether the Request has met a challenge. A nil Request has not.
func (r *Request) Challenged() bool { return r != nil && r.challenged > 0 }

// Abandon makes sure that done is not called. A nil Request needs none.
func (r *Request) Abandon() {
	if r != nil {
		delete(r.agent.requests, r)
		r.tx.Abandon()
	}
}

// cancel gives up an INVITE. Its final response still comes.
func (r *Request) cancel() {
	r.cancelled = true
	r.tx.Cancel()
}

// acknowledge sends the ACK of a 2xx, with its INVITE's credentials (RFC 3261 13.2.2.4).
func (r *Request) acknowledge(d *Dialog, resp *sipmsg.Message) {
	ack := d.request(sipmsg.ACK)
	cseq, _ := resp.CSeq()
	ack.SetCSeq(cseq, sipmsg.ACK)
	for _, ch := range r.challenges {
		ack.Set(ch.header, r.sent.Values(ch.header)...)
	}
	ack.RouteStrictly()
	r.agent.opt.Core.Send(ack, nil)
}
