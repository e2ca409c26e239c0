package sipua

import (
	"io"
	"strings"

	"github.com/icholy/digest"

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
	challenged int // how many times
	cancelled  bool
}

type challenge struct {
	digest.Challenge
	header string // that answers it
	uses   int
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
	for _, ch := range r.challenges {
		ch.uses++
		credentials, err := digest.Digest(&ch.Challenge, digest.Options{
			Method: req.Method, URI: req.URI, Count: ch.uses,
			Username: a.Credentials.Username, Password: a.Credentials.Password,
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(req.Body)), nil },
		})
		if err == nil { // as CanDigest has promised
			req.Add(ch.header, credentials.String())
		}
	}
	r.sent = req
	r.tx = a.opt.Core.Send(req, func(resp sipstack.Response) {
		if !resp.Provisional() {
			a.opt.Scope.Run(func() { r.answered(resp) })
		}
	})
}

func (r *Request) answered(resp sipstack.Response) {
	if !r.cancelled && r.takeChallenge(resp.Message) {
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
	r.agent.opt.Core.Send(ack, nil)
}

// takeChallenge reports whether resp is a challenge that is worth answering. Of
// several algorithms it takes the first that it knows (RFC 8760 2.4).
func (r *Request) takeChallenge(resp *sipmsg.Message) bool {
	asks, answers := "WWW-Authenticate", "Authorization"
	if resp.Status == 407 {
		asks, answers = "Proxy-Authenticate", "Proxy-Authorization"
	} else if resp.Status != 401 {
		return false
	}
	if r.challenged++; r.challenged > maxChallenges {
		return false
	}
	for _, value := range resp.Values(asks) {
		ch, err := digest.ParseChallenge(value)
		if err != nil {
			continue
		}
		for i, qop := range ch.QOP {
			ch.QOP[i] = strings.TrimSpace(qop)
		}
		if digest.CanDigest(ch) {
			return r.addChallenge(&challenge{Challenge: *ch, header: answers})
		}
	}
	return false
}

// addChallenge reports whether a challenge is new. One that comes again means that
// the password is wrong, unless it says that only the nonce was stale.
func (r *Request) addChallenge(ch *challenge) bool {
	for i, old := range r.challenges {
		if old.Realm == ch.Realm && old.header == ch.header {
			r.challenges[i] = ch
			return ch.Stale
		}
	}
	r.challenges = append(r.challenges, ch)
	return true
}
