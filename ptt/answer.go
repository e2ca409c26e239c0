package ptt

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
)

// This file has the requests that a session takes.

// unacked is a 2xx of ours, which is sent again until its ACK comes (RFC 3261 13.3.1.4).
type unacked struct {
	cseq    uint32
	offered bool // so the ACK has the answer
	first   bool
	timer   *loop.Timer
}

// take makes the session that of the peer's first INVITE, which is yet to be answered.
func (s *session) take(tx *sipstack.ServerTx) {
	if s.invited = tx; s.carrier == nil {
		s.dialog = dialogFor(tx.Request, s.c.cfg.Core.PSI)
		s.c.sessions[s.dialog.callID] = s
		s.media.Trace(s.c.opt.Trace, s.dialog.callID)
	}
	tx.OnCancel = func(*sipmsg.Message) {
		s.decline(487, "")
		s.close()
		s.owner.lost("the caller gave up", false)
		s.c.update()
	}
}

// ring says that the user has yet to answer: with 180 in a private call (6.2.3.2.1),
// and 183 in a group call (6.2.3.2.2).
func (s *session) ring(status int) {
	resp := s.dialog.response(s.invited.Request, status)
	resp.Add("Require", "timer")
	s.addCapabilities(resp)
	s.invited.Respond(resp)
}

// decline refuses the peer's first INVITE, with a warning text of 4.4.2 if one is given.
func (s *session) decline(status int, warning string) {
	resp := s.dialog.response(s.invited.Request, status)
	if warning != "" {
		resp.Add("Warning", "399 mcpttgw "+sipmsg.Quote(warning))
	}
	s.invited.Respond(resp)
	s.invited = nil
}

// answer accepts the peer's first INVITE (6.2.3.1.1).
func (s *session) answer(parts ...mimebody.Part) error {
	tx := s.invited
	body, _ := s.c.open(tx.Request) // Handle has checked it
	s.invited = nil
	answerer := cmp.Or(s.carrier, s)
	if err := answerer.agree(tx, body.sdp(), parts...); err != nil {
		s.close()
		return err
	}
	s.confirmed, answerer.unacked.first = true, true
	if !answerer.unacked.offered {
		s.media.Connect()
	}
	s.next()
	return nil
}

// agree answers an INVITE or an UPDATE.
func (s *session) agree(tx *sipstack.ServerTx, offer string, parts ...mimebody.Part) error {
	req := tx.Request
	resp := s.dialog.response(req, 200)
	parts = append(parts, s.announcedParts(req)...)
	if offer != "" {
		answer, err := s.media.Answer(offer)
		if err == nil && s.media.FullDuplex() && !s.terms.NoFloor {
			err = errors.New("it has no floor control, so the microphone would be open")
		}
		if err != nil {
			tx.Respond(req.Refusal(488, err.Error()))
			return err
		}
		mimebody.Attach(resp, append([]mimebody.Part{sdpPart(answer)}, parts...)...)
	} else if req.Method == sipmsg.INVITE {
		mimebody.Attach(resp, append([]mimebody.Part{sdpPart(s.media.Offer(s.terms))}, parts...)...)
	}
	s.dialog.retarget(req)
	s.addCapabilities(resp)
	s.timer.grant(s, req, resp)
	tx.Respond(resp)
	if cseq, method := req.CSeq(); method == sipmsg.INVITE {
		s.stopResending()
		s.unacked = &unacked{cseq: cseq, offered: offer == ""}
		s.resend(tx, resp, s.c.cfg.SIP.T1, 0)
	}
	return nil
}

func (s *session) resend(tx *sipstack.ServerTx, resp *sipmsg.Message, gap, waited time.Duration) {
	t1 := s.c.cfg.SIP.T1
	s.unacked.timer = s.c.opt.Loop.After(gap, func() {
		if waited += gap; waited >= 64*t1 {
			s.fail("the server never acknowledged the answer", true)
			s.c.update()
			return
		}
		tx.Respond(resp)
		s.resend(tx, resp, min(2*gap, 8*t1), waited)
	})
}

func (s *session) stopResending() {
	if s.unacked != nil {
		s.unacked.timer.Stop()
		s.unacked = nil
	}
}

// handle takes a request within the dialog.
func (s *session) handle(tx *sipstack.ServerTx, body content) {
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
	switch req.Method {
	case sipmsg.BYE:
		tx.Respond(req.Response(200))
		if s.invited != nil {
			s.decline(487, "")
		}
		s.close()
		s.owner.released(body)
	case sipmsg.INVITE, sipmsg.UPDATE:
		s.modified(tx, body)
	case "INFO":
		s.informed(tx, body)
	case sipmsg.MESSAGE:
		s.c.messaged(tx, body)
	case sipmsg.OPTIONS:
		tx.Respond(req.Response(200))
	default:
		resp := req.Response(405)
		resp.Add("Allow", allow)
		tx.Respond(resp)
	}
}

// informed follows 6.2.8.1.13 and RFC 6086 4.2.2.
func (s *session) informed(tx *sipstack.ServerTx, body content) {
	req := tx.Request
	if name, _ := sipmsg.CutParams(req.Get("Info-Package")); name != "" && !strings.EqualFold(name, infoPackage) {
		resp := req.Response(469)
		resp.Add("Recv-Info", infoPackage)
		tx.Respond(resp)
		return
	}
	tx.Respond(req.Response(200))
	s.owner.heard(body)
}

func (s *session) modified(tx *sipstack.ServerTx, body content) {
	req := tx.Request
	switch offers := req.Method == sipmsg.INVITE || body.sdp() != ""; {
	case s.ringing():
		resp := req.Refusal(500, "the call is not yet answered")
		resp.Add("Retry-After", "1")
		tx.Respond(resp)
	case offers && (s.inviting != nil || s.unacked != nil && s.unacked.offered):
		tx.Respond(req.Response(491))
	case refuseExtensions(tx), s.c.standing.invited(s, tx, body):
	case s.agree(tx, body.sdp()) == nil:
		s.owner.heard(body)
	}
}

func (s *session) acknowledged(ack *sipmsg.Message, cseq uint32) {
	u := s.unacked
	if u == nil || u.cseq != cseq {
		return
	}
	s.stopResending()
	if u.offered {
		if err := s.accept(ack); err != nil {
			s.fail("the server's answer cannot be used: "+err.Error(), false)
			return
		}
		if u.first {
			s.media.Connect()
		}
	}
	s.next()
}
