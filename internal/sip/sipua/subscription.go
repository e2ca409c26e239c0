package sipua

import (
	"cmp"
	"strings"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// forever is the longest Expires, in seconds. The server grants what it will.
const forever = "4294967295"

// registrarExpiry is what a subscription to the registrar asks for (TS 24.229 5.1.1.3).
const registrarExpiry = "600000"

// refreshAtLeast is how often a subscription is refreshed, however long it is granted for.
// A server that has lost it says nothing until then.
const refreshAtLeast = time.Hour

// A Subscription follows some state of the user's at the server (RFC 6665). From
// Start to Stop, it begins again whenever it ends.
type Subscription struct {
	agent *Agent
	SubscriptionOptions

	started  bool
	lost     int  // the Agent's count of lost registrations, when it began
	heard    bool // a NOTIFY has said that this dialog goes on
	dialog   Dialog
	request  *Request
	next     *loop.Timer
	failures int
}

// SubscriptionOptions say what to subscribe to.
type SubscriptionOptions struct {
	Event, Accept string
	Body          func() []mimebody.Part // of the first SUBSCRIBE, if it has one
	// OfRegistrar says that the SIP core serves it, and not the server. Not every core
	// does, so one that ends before it was ever active waits for the next Start.
	OfRegistrar bool
	// Notified takes each NOTIFY that is not out of order. It has been answered.
	Notified func(*sipmsg.Message)
}

// NewSubscription returns a Subscription that waits for Start.
func (a *Agent) NewSubscription(opt SubscriptionOptions) *Subscription {
	return &Subscription{agent: a, SubscriptionOptions: opt}
}

// Started reports whether the Subscription has been started under the present registration.
func (s *Subscription) Started() bool { return s.started && s.lost == s.agent.registrationsLost }

// Start subscribes, unless the Subscription is Started.
func (s *Subscription) Start() {
	if !s.Started() {
		s.Stop()
		s.started, s.failures = true, 0
		s.begin()
	}
}

// Stop forgets the Subscription. The server learns of that from the 481 to its
// next NOTIFY.
func (s *Subscription) Stop() {
	s.started = false
	s.end()
}

func (s *Subscription) begin() {
	a := s.agent
	s.dialog, s.lost, s.heard = Dialog{Sequence: NewSequence()}, a.registrationsLost, false
	a.subscriptions[s.dialog.CallID] = s
	req := a.NewServiceRequest(s.dialog.Sequence, sipmsg.SUBSCRIBE, a.Identity)
	if s.OfRegistrar {
		req.URI = a.Identity
		req.Delete("P-Preferred-Service")
	}
	if s.Body != nil {
		mimebody.Attach(req, s.Body()...)
	}
	s.send(req)
}

func (s *Subscription) end() {
	s.request.Abandon()
	s.request = nil
	if s.next.Stop(); s.dialog.Sequence != nil {
		delete(s.agent.subscriptions, s.dialog.CallID)
	}
}

// beginLater waits for as long as the failures so far call for, or for the seconds that
// the server has asked for.
func (s *Subscription) beginLater(retryAfter string) {
	if s.OfRegistrar && !s.heard {
		s.Stop()
		return
	}
	s.end()
	s.next = s.agent.opt.Scope.After(max(s.agent.BackOff(&s.failures), RetryAfter(retryAfter)), s.begin)
}

func (s *Subscription) send(req *sipmsg.Message) {
	a := s.agent
	req.Add("Contact", a.opt.Contact().String())
	req.Add("Event", s.Event)
	if s.OfRegistrar {
		req.Add("Expires", registrarExpiry)
	} else {
		req.Add("Expires", forever)
	}
	req.Add("Accept", s.Accept)
	s.request = a.Send(s.dialog.Sequence, req, func(resp sipstack.Response) {
		if s.request = nil; !resp.Success() {
			s.beginLater(resp.Get("Retry-After"))
			return
		}
		if s.dialog.remote == "" {
			s.dialog = a.dialogFrom(s.dialog.Sequence, resp.Message)
		}
		s.refreshWithin(cmp.Or(resp.Get("Expires"), forever))
	})
}

func (s *Subscription) refreshWithin(seconds string) {
	if granted, _ := sipmsg.Seconds(seconds); granted > 0 && s.dialog.remote != "" {
		s.next.Stop()
		s.next = s.agent.opt.Scope.After(min(RefreshAfter(granted), refreshAtLeast), func() {
			s.failures = 0
			s.Refresh()
		})
	}
}

// Refresh has the server tell the state again, if the Subscription is set up. If the
// server no longer has it, it begins anew.
func (s *Subscription) Refresh() {
	if s.dialog.remote != "" && s.agent.subscriptions[s.dialog.CallID] == s && s.request == nil {
		s.send(s.dialog.request(sipmsg.SUBSCRIBE))
	}
}

// has reports whether a request with the Subscription's Call-ID is one of its NOTIFYs.
// The notifier's tag is not compared, since some change it.
func (s *Subscription) has(req *sipmsg.Message) bool {
	event, _ := sipmsg.CutParams(req.Get("Event"))
	tag := req.ToTag()
	return req.Method == sipmsg.NOTIFY && (tag == s.dialog.Tag || tag == "") && (event == "" || strings.EqualFold(event, s.Event))
}

func (s *Subscription) notified(tx *sipstack.ServerTx) {
	req, d := tx.Request, &s.dialog
	tx.Respond(req.Response(200))
	cseq, _ := req.CSeq()
	if cseq < d.remoteCSeq {
		return
	}
	if d.remote == "" { // it has overtaken the 2xx (RFC 6665 4.4.1)
		d.Target, d.route = s.agent.Server, req.List("Record-Route")
		d.local, d.remote = "<"+s.agent.Identity+">;tag="+d.Tag, req.Get("From")
	}
	d.remoteCSeq = cseq
	d.retarget(req)
	if state, params := sipmsg.CutParams(req.Get("Subscription-State")); strings.EqualFold(state, "terminated") {
		s.beginLater(params.Text("retry-after"))
	} else {
		s.heard = true
		s.refreshWithin(params.Text("expires"))
	}
	s.Notified(req)
}
