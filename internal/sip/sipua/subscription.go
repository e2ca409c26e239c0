package sipua

import (
	"strings"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// forever is the longest Expires, in seconds. The server grants what it will.
const forever = "4294967295"

// A Subscription follows some state of the user's at the server (RFC 6665). From
// Start to Stop, it begins again whenever it ends.
type Subscription struct {
	agent *Agent
	SubscriptionOptions

	started  bool
	lost     int // the Agent's count of lost registrations, when it began
	dialog   Dialog
	request  *Request
	next     *loop.Timer
	failures int
}

// SubscriptionOptions say what to subscribe to.
type SubscriptionOptions struct {
	Event, Accept string
	Body          func() []mimebody.Part // of the first SUBSCRIBE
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
	s.dialog, s.lost = Dialog{Sequence: NewSequence()}, a.registrationsLost
	a.subscriptions[s.dialog.CallID] = s
	req := a.NewServiceRequest(s.dialog.Sequence, sipmsg.SUBSCRIBE, a.Identity)
	mimebody.Attach(req, s.Body()...)
	s.send(req)
}

func (s *Subscription) end() {
	s.request.Abandon()
	if s.next.Stop(); s.dialog.Sequence != nil {
		delete(s.agent.subscriptions, s.dialog.CallID)
	}
}

func (s *Subscription) beginLater() {
	s.end()
	s.next = s.agent.opt.Scope.After(s.agent.BackOff(&s.failures), s.begin)
}

func (s *Subscription) send(req *sipmsg.Message) {
	a := s.agent
	req.Add("Contact", a.opt.Contact().String())
	req.Add("Event", s.Event)
	req.Add("Expires", forever)
	req.Add("Accept", s.Accept)
	s.request = a.Send(s.dialog.Sequence, req, func(resp sipstack.Response) {
		if s.request = nil; !resp.Success() {
			s.beginLater()
			return
		}
		if s.dialog.remote == "" {
			s.dialog = a.dialogFrom(s.dialog.Sequence, resp.Message)
		}
		s.refreshWithin(resp.Get("Expires"))
	})
}

func (s *Subscription) refreshWithin(seconds string) {
	if granted, _ := sipmsg.Seconds(seconds); granted > 0 && s.dialog.remote != "" {
		s.next.Stop()
		s.next = s.agent.opt.Scope.After(RefreshAfter(granted), func() {
			s.failures = 0
			s.send(s.dialog.request(sipmsg.SUBSCRIBE))
		})
	}
}

func (s *Subscription) notified(tx *sipstack.ServerTx) {
	req := tx.Request
	tx.Respond(req.Response(200))
	cseq, _ := req.CSeq()
	inOrder := cseq >= s.dialog.remoteCSeq
	s.dialog.remoteCSeq = max(cseq, s.dialog.remoteCSeq)
	state, params := sipmsg.CutParams(req.Get("Subscription-State"))
	if expires, _ := params.Get("expires"); strings.EqualFold(state, "terminated") {
		s.beginLater()
	} else {
		s.refreshWithin(expires)
	}
	if inOrder {
		s.Notified(req)
	}
}
