package sipua

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// A Session is an INVITE dialog. It knows SIP, and leaves the media and the meaning
// of bodies to its Owner. This file has the requests that it sends, and answer.go
// those that it takes.
type Session struct {
	agent *Agent
	owner Owner

	dialog    Dialog
	outgoing  bool // so the Call-ID is ours
	confirmed bool
	closed    bool
	owesBye   bool // it is closed, and its BYE waits for the peer's ACK

	inviting *Request           // an INVITE of ours
	queue    []Invitation       // those that wait for it
	invited  *sipstack.ServerTx // an INVITE of the peer's that waits for the user
	unacked  *unacked           // our 2xx
	timer    sessionTimer
	retry    *loop.Timer
}

// An Owner is what a Session is for.
type Owner interface {
	// Offer returns the SDP for a refresh, or for the 2xx to an INVITE that had none.
	Offer() string
	// Answer returns the answer to the peer's offer, and what else its request calls
	// for in the 2xx. If offer is "", so is the answer.
	Answer(req *sipmsg.Message, offer string) (answer string, more []mimebody.Part, err error)
	// Accept takes the answer to the latest offer.
	Accept(answer string) error
	// Connected says that a call is set up, and its offer is answered.
	Connected()

	// Reinvited may take over a re-INVITE, and reports whether it has.
	Reinvited(*sipstack.ServerTx) bool
	// Received takes an INFO, or a re-INVITE or an UPDATE that has been accepted.
	Received(*sipmsg.Message)

	// Closed follows every end of the Session, and comes before the next two.
	Closed()
	// Released takes the peer's BYE.
	Released(*sipmsg.Message)
	// Lost says that the Session has failed. With peerUnaware, the peer may think that the
	// call goes on.
	Lost(why string, peerUnaware bool)
}

// NewSession returns a Session that waits for Invite or Take.
func (a *Agent) NewSession(owner Owner) *Session {
	return &Session{agent: a, owner: owner, dialog: Dialog{Sequence: NewSequence()}, timer: sessionTimer{interval: a.SessionExpires}}
}

// Dialog returns the Session's dialog, which outlasts Close.
func (s *Session) Dialog() *Dialog { return &s.dialog }

// Confirmed reports whether the first INVITE has had a 2xx. Close does not change that.
func (s *Session) Confirmed() bool { return s.confirmed }

// Closed reports whether the Session has ended.
func (s *Session) Closed() bool { return s.closed }

// An Invitation is an INVITE to send, the first or a later one.
type Invitation struct {
	URI     string // of the first; "" for the Agent's Server
	Headers [][2]string
	// Body is called as the INVITE is sent. Its first part is the offer.
	Body func() []mimebody.Part
	// Wanted, if set, is asked when the INVITE's turn comes, and says whether it is still to be sent.
	Wanted func() bool
	// Patience, if set, is how long the INVITE may go unanswered before it is cancelled.
	Patience time.Duration
	// MayRing lifts that limit once the callee is ringing.
	MayRing bool
	// Again, if set, says whether a refusal calls for the INVITE once more, with a new Body.
	Again func(sipstack.Response) bool
	// Done, if set, gets the final response. With an error, its answer was unusable,
	// and the Session is about to be Lost.
	Done func(sipstack.Response, error)
}

// Invite sends an INVITE as soon as no other is under way (RFC 3261 14.1).
func (s *Session) Invite(inv Invitation) {
	s.queue = append(s.queue, inv)
	s.SendQueued()
}

// SendQueued sends the next INVITE, if no other is under way. The Session calls it by
// itself, except after Decline, whose caller may first want to queue another.
func (s *Session) SendQueued() {
	if s.closed || s.inviting != nil || s.invited != nil || s.unacked != nil || s.retry.Pending() {
		return
	}
	for len(s.queue) > 0 && s.queue[0].Wanted != nil && !s.queue[0].Wanted() {
		s.queue = s.queue[1:]
	}
	if len(s.queue) == 0 {
		return
	}
	inv := s.queue[0]
	s.queue = s.queue[1:]
	req := s.dialog.request(sipmsg.INVITE)
	if !s.confirmed {
		req = s.firstInvite(inv.URI)
	}
	s.addCapabilities(req)
	s.timer.ask(req)
	for _, h := range inv.Headers {
		req.Add(h[0], h[1])
	}
	mimebody.Attach(req, inv.Body()...)
	answered := false
	var sent *Request
	sent = s.agent.Send(s.dialog.Sequence, req, func(resp sipstack.Response) {
		if resp.Success() && !s.acknowledge(sent, resp.Message) || answered {
			return
		}
		answered, s.inviting = true, nil
		if !s.closed {
			s.answered(inv, resp)
		}
	})
	s.inviting = sent
	if inv.Patience > 0 {
		s.agent.opt.Scope.After(inv.Patience, func() {
			if !answered && (!inv.MayRing || !sent.ringing) {
				sent.cancel()
			}
		})
	}
}

func (s *Session) firstInvite(uri string) *sipmsg.Message {
	a := s.agent
	req := a.NewServiceRequest(s.dialog.Sequence, sipmsg.INVITE, cmp.Or(uri, a.Server))
	req.URI = cmp.Or(uri, a.Server)
	for _, value := range a.opt.AcceptContact {
		req.Add("Accept-Contact", value)
	}
	a.sessions[s.dialog.CallID], s.outgoing = s, true
	return req
}

func (s *Session) addCapabilities(m *sipmsg.Message) {
	m.Add("Contact", s.agent.opt.Contact().String())
	m.Add("Allow", Allow)
	m.Add("Supported", "timer")
	m.Add("Supported", "replaces")
	m.Add("Recv-Info", s.agent.opt.InfoPackage)
}

// acknowledge answers a 2xx, and reports whether it is of the session's dialog.
// One that is not, being a second fork's or too late, is ended at once.
func (s *Session) acknowledge(invite *Request, resp *sipmsg.Message) bool {
	if !s.confirmed && !s.closed {
		s.dialog = s.agent.dialogFrom(s.dialog.Sequence, resp)
	}
	if d := &s.dialog; resp.ToTag() == d.RemoteTag() && d.remote != "" {
		d.retarget(resp)
		invite.acknowledge(d, resp)
		return true
	}
	stray := s.agent.dialogFrom(new(*s.dialog.Sequence), resp)
	invite.acknowledge(&stray, resp)
	s.agent.Bye(&stray)
	return false
}

func (s *Session) answered(inv Invitation, resp sipstack.Response) {
	first := !s.confirmed
	var err error
	s.timer.noteAllow(resp.Message)
	switch {
	case resp.Success():
		s.confirmed = true
		if err = s.accept(resp.Message); err == nil {
			s.timer.granted(s, resp.Message, "uac")
		}
		if err == nil && first {
			s.owner.Connected()
		}
	case s.timer.tooSmall(resp.Message), inv.Again != nil && inv.Again(resp):
		s.queue = slices.Insert(s.queue, 0, inv)
		s.SendQueued()
		return
	case resp.Status == 491 && !first:
		s.queue = slices.Insert(s.queue, 0, inv)
		s.retry = s.agent.opt.Scope.After(s.afterGlare(), s.SendQueued)
		return
	}
	if inv.Done != nil {
		inv.Done(resp, err)
	}
	switch {
	case err != nil:
		s.Fail("the server's answer cannot be used: "+err.Error(), false)
	case !first:
		s.failIfGone(resp)
	}
	s.SendQueued()
}

// failIfGone ends the Session if a response says that its dialog has (RFC 3261 12.2.1.2).
func (s *Session) failIfGone(resp sipstack.Response) {
	if resp.Status == 481 || resp.Status == 408 {
		s.Fail("the server no longer has the call", true)
	}
}

// afterGlare returns the wait of RFC 3261 14.1, which has the two ends take turns.
func (s *Session) afterGlare() time.Duration {
	t1 := s.agent.T1
	if s.outgoing {
		return 8*t1 - s.agent.opt.Scope.Random(19*t1/5)
	}
	return s.agent.opt.Scope.Random(4 * t1)
}

// accept takes the answer in a message.
func (s *Session) accept(m *sipmsg.Message) error {
	answer := s.sdpOf(m)
	if answer == "" {
		return errors.New("it has no SDP")
	}
	return s.owner.Accept(answer)
}

// sdpOf returns a message's session description, or "".
func (s *Session) sdpOf(m *sipmsg.Message) string {
	if body, err := mimebody.Parse(m.Get("Content-Type"), m.Body, s.agent.BodyParts); err == nil {
		if parts := body.Find(sdpedit.ContentType); parts != nil {
			return parts[0].Content
		}
	}
	return ""
}

// SDP returns a session description as the part of a body.
func SDP(text string) mimebody.Part { return mimebody.Part{Type: sdpedit.ContentType, Content: text} }

// HangUp ends the Session at both ends. An INVITE of the peer's that waits for the
// user is its owner's to Decline.
func (s *Session) HangUp() {
	switch {
	case s.closed:
		return
	case s.unacked != nil && s.unacked.connects: // RFC 3261 15
		s.owesBye = true
	case s.confirmed:
		s.agent.Bye(&s.dialog)
	case s.inviting != nil:
		s.inviting.cancel()
	}
	s.Close()
}

// Fail hangs up, and tells the Owner that the Session is lost.
func (s *Session) Fail(why string, peerUnaware bool) {
	if !s.closed {
		s.HangUp()
		s.owner.Lost(why, peerUnaware)
	}
}

// Close ends the Session at this end.
func (s *Session) Close() {
	s.closed = true
	s.owner.Closed()
	s.timer.stop()
	if s.retry.Stop(); !s.owesBye {
		s.forget()
	}
}

func (s *Session) sendOwedBye() {
	if s.owesBye {
		s.forget()
		s.agent.Bye(&s.dialog)
	}
}

func (s *Session) forget() {
	s.owesBye = false
	s.stopResending()
	if s.agent.sessions[s.dialog.CallID] == s {
		delete(s.agent.sessions, s.dialog.CallID)
	}
}
