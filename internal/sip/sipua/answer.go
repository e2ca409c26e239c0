package sipua

import (
	"strings"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// unacked is a 2xx of ours, which is sent again until its ACK comes (RFC 3261 13.3.1.4).
type unacked struct {
	cseq     uint32
	offered  bool // so the ACK has the answer
	connects bool // it is the user's answer to a call
	timer    *loop.Timer
}

// Take has an INVITE of the peer's wait for the user: the first, or a re-INVITE that
// brings a call. If the peer cancels it, it is declined, and cancelled is called.
func (s *Session) Take(tx *sipstack.ServerTx, cancelled func()) {
	if s.invited = tx; !s.confirmed {
		s.dialog = s.agent.dialogFor(tx.Request)
		s.agent.sessions[s.dialog.CallID] = s
	}
	tx.OnCancel = func(*sipmsg.Message) {
		s.agent.opt.Scope.Run(func() {
			s.Decline(487, "")
			cancelled()
		})
	}
}

// Unanswered returns the INVITE that waits for the user, or nil.
func (s *Session) Unanswered() *sipmsg.Message {
	if s.invited == nil {
		return nil
	}
	return s.invited.Request
}

// Ring sends a provisional response to the INVITE that waits.
func (s *Session) Ring(status int) {
	resp := s.dialog.response(s.invited.Request, status)
	resp.Add("Require", "timer")
	s.addCapabilities(resp)
	s.invited.Respond(resp)
}

// Decline refuses the INVITE that waits, if one does, with a warning text if one is given.
func (s *Session) Decline(status int, warning string) {
	if s.invited == nil {
		return
	}
	resp := s.dialog.response(s.invited.Request, status)
	if warning != "" {
		resp.Add("Warning", "399 mcpttgw "+sipmsg.Quote(warning))
	}
	s.invited.Respond(resp)
	s.invited = nil
}

// Answer accepts the INVITE that waits. With an error, its offer has been refused.
func (s *Session) Answer() error {
	tx := s.invited
	s.invited = nil
	if err := s.agree(tx); err != nil {
		return err
	}
	s.confirmed, s.unacked.connects = true, true
	if !s.unacked.offered {
		s.owner.Connected()
	}
	return nil
}

// agree answers an INVITE or an UPDATE.
func (s *Session) agree(tx *sipstack.ServerTx) error {
	req := tx.Request
	resp, offer := s.dialog.response(req, 200), s.sdpOf(req)
	sdp, more, err := s.owner.Answer(req, offer)
	if err != nil {
		tx.Respond(req.Refusal(488, err.Error()))
		return err
	}
	if offer == "" && req.Method == sipmsg.INVITE {
		sdp = s.owner.Offer()
	}
	if sdp != "" {
		mimebody.Attach(resp, append([]mimebody.Part{SDP(sdp)}, more...)...)
	}
	s.dialog.retarget(req)
	s.timer.noteAllow(req)
	s.addCapabilities(resp)
	s.timer.grant(s, req, resp)
	tx.Respond(resp)
	if cseq, method := req.CSeq(); method == sipmsg.INVITE {
		s.stopResending()
		s.unacked = &unacked{cseq: cseq, offered: offer == ""}
		s.resend(tx, resp, s.agent.T1, 0)
	}
	return nil
}

func (s *Session) resend(tx *sipstack.ServerTx, resp *sipmsg.Message, gap, waited time.Duration) {
	t1 := s.agent.T1
	s.unacked.timer = s.agent.opt.Scope.After(gap, func() {
		if waited += gap; waited >= 64*t1 {
			s.Fail("the server never acknowledged the answer", true)
			s.sendOwedBye()
			return
		}
		tx.Respond(resp)
		s.resend(tx, resp, min(2*gap, 8*t1), waited)
	})
}

func (s *Session) stopResending() {
	if s.unacked != nil {
		s.unacked.timer.Stop()
		s.unacked = nil
	}
}

// handle takes a request within the dialog.
func (s *Session) handle(tx *sipstack.ServerTx) {
	req := tx.Request
	cseq, _ := req.CSeq()
	if req.Method == sipmsg.ACK {
		s.acknowledged(req, cseq)
		return
	}
	if cseq < s.dialog.remoteCSeq {
		tx.Reject(req.Refusal(500, "the CSeq is out of order"))
		return
	}
	s.dialog.remoteCSeq = cseq
	if s.closed {
		s.handleClosed(tx)
		return
	}
	switch req.Method {
	case sipmsg.BYE:
		tx.Respond(req.Response(200))
		s.Decline(487, "")
		s.Close()
		s.owner.Released(req)
	case sipmsg.INVITE, sipmsg.UPDATE:
		s.modified(tx)
	case "INFO":
		s.informed(tx)
	case sipmsg.MESSAGE:
		s.agent.opt.Message(tx)
	case sipmsg.OPTIONS:
		tx.Respond(req.Response(200))
	default:
		resp := req.Response(405)
		resp.Add("Allow", Allow)
		tx.Respond(resp)
	}
}

// handleClosed takes a request that comes while the BYE waits for the peer's ACK.
func (s *Session) handleClosed(tx *sipstack.ServerTx) {
	if tx.Request.Method == sipmsg.BYE {
		tx.Respond(tx.Request.Response(200))
		s.forget()
		return
	}
	tx.Respond(tx.Request.Response(481))
	s.sendOwedBye() // the peer has the 2xx
}

// informed follows RFC 6086 4.2.2.
func (s *Session) informed(tx *sipstack.ServerTx) {
	req, known := tx.Request, s.agent.opt.InfoPackage
	if name, _ := sipmsg.CutParams(req.Get("Info-Package")); name != "" && !strings.EqualFold(name, known) {
		resp := req.Response(469)
		resp.Add("Recv-Info", known)
		tx.Respond(resp)
		return
	}
	tx.Respond(req.Response(200))
	s.owner.Received(req)
}

func (s *Session) modified(tx *sipstack.ServerTx) {
	req := tx.Request
	switch invite := req.Method == sipmsg.INVITE; {
	case s.invited != nil:
		resp := req.Refusal(500, "the call is not yet answered")
		resp.Add("Retry-After", "1")
		tx.Respond(resp)
	case (s.inviting != nil || s.unacked != nil && s.unacked.offered) && (invite || s.sdpOf(req) != ""):
		tx.Respond(req.Response(491))
	case RefuseExtensions(tx), invite && s.owner.Reinvited(tx):
	case s.agree(tx) == nil:
		s.owner.Received(req)
	}
}

func (s *Session) acknowledged(ack *sipmsg.Message, cseq uint32) {
	u := s.unacked
	if u == nil || u.cseq != cseq {
		return
	}
	if s.stopResending(); s.closed {
		s.sendOwedBye()
		return
	}
	if u.offered {
		if err := s.accept(ack); err != nil {
			s.Fail("the server's answer cannot be used: "+err.Error(), false)
			return
		}
		if u.connects {
			s.owner.Connected()
		}
	}
	s.SendQueued()
}
