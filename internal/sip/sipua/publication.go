package sipua

import (
	"strings"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// A Publication keeps some state of the user's at the server (RFC 3903). Its owner
// says what that is at each Publish, refreshes included.
type Publication struct {
	agent *Agent
	PublicationOptions

	etag    string
	request *Request
	next    *loop.Timer
}

// PublicationOptions say what is published.
type PublicationOptions struct {
	Event string
	// Renew asks the owner to Publish again: the state is about to expire, or the
	// server has forgotten it.
	Renew func()
	// Subscription, if set, tells what the server makes of the
	// state. It is started, renewed and reset with the Publication.
	Subscription *Subscription
}

// NewPublication returns a Publication that waits for Publish.
func (a *Agent) NewPublication(opt PublicationOptions) *Publication {
	return &Publication{agent: a, PublicationOptions: opt}
}

// Publish sends the state, in place of any PUBLISH that is under way or due. done gets
// the final response, unless that says that the server has forgotten the state.
func (p *Publication) Publish(done func(sipstack.Response), body ...mimebody.Part) {
	p.send(forever, done, body)
}

// Remove is Publish with "Expires: 0".
func (p *Publication) Remove(done func(sipstack.Response), body ...mimebody.Part) {
	p.send("0", done, body)
}

// Withdraw has the server forget the state, if it has any, and resets the
// Publication without waiting for the answer.
func (p *Publication) Withdraw() {
	if p.etag != "" {
		s := NewSequence()
		p.agent.Send(s, p.newRequest(s, "0"), nil)
	}
	p.Reset()
}

func (p *Publication) newRequest(s *Sequence, expires string) *sipmsg.Message {
	req := p.agent.NewServiceRequest(s, sipmsg.PUBLISH, p.agent.Identity)
	req.Add("Event", p.Event)
	req.Add("Expires", expires)
	if p.etag != "" {
		req.Add("SIP-If-Match", p.etag)
	}
	return req
}

func (p *Publication) send(expires string, done func(sipstack.Response), body []mimebody.Part) {
	if p.Pause(); p.Subscription != nil {
		p.Subscription.Start()
	}
	s, modifies := NewSequence(), p.etag != ""
	req := p.newRequest(s, expires)
	mimebody.Attach(req, body...)
	p.request = p.agent.Send(s, req, func(resp sipstack.Response) {
		p.request, p.etag = nil, ""
		if resp.Status == 412 && modifies { // a server that has lost the state has lost the subscription too
			p.Reset()
			p.Renew()
			return
		}
		if resp.Success() && expires != "0" {
			p.etag = strings.Clone(resp.Get("SIP-ETag"))
			if granted, _ := sipmsg.Seconds(resp.Get("Expires")); granted > 0 && !p.next.Pending() {
				p.RenewAfter(RefreshAfter(granted))
			}
		}
		done(resp)
	})
}

// RenewAfter sets when Renew is next called.
func (p *Publication) RenewAfter(wait time.Duration) {
	p.next.Stop()
	p.next = p.agent.opt.Scope.After(wait, p.Renew)
}

// UnderWay reports whether a PUBLISH awaits its response.
func (p *Publication) UnderWay() bool { return p.request != nil }

// Pause gives up the PUBLISH that is under way or due. The next still modifies the
// state that the server has.
func (p *Publication) Pause() {
	p.request.Abandon()
	p.next.Stop()
	p.request = nil
}

// Reset forgets all that the server has been told.
func (p *Publication) Reset() {
	p.Pause()
	if p.etag = ""; p.Subscription != nil {
		p.Subscription.Stop()
	}
}
