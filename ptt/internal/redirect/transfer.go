package redirect

import (
	"errors"
	"strconv"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/forwarding"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
)

// This file has private call transfer (11.1.8), for all three of its users.

const (
	transferRequest  = "transfer-private-call-request"
	transferResponse = "transfer-private-call-response"
	transferOutcome  = "transfer-call-outcome"
)

// A transfer is the one that the user is making.
type transfer struct {
	call     *call.Call  // that is handed over
	target   *call.Call  // in which it is announced, if it is
	replaces string      // the target's name for that call
	asked    bool        // so the outcome is due
	limit    *loop.Timer // of the wait for it
}

func (s *Service) transferCommands() command.List {
	return command.List{{
		Name: "call transfer", Args: "USER", Topic: command.Redirection, Help: "hand the private call over to another user",
		Run: s.withUser(func(target string) error { return s.transferTo(target, false) }),
	}, {
		Name: "call transfer-alias", Args: "ALIAS", Topic: command.Redirection, Help: "hand it over to whoever has a functional alias",
		Run: s.withUser(func(target string) error { return s.transferTo(target, true) }),
	}, {
		Name: "call announce", Args: "USER", Topic: command.Redirection, Help: "call a user to announce a transfer, which call transfer completes",
		Run: s.withUser(s.announceTransfer),
	}}
}

// transferable returns the private call that can be handed over to target: the one
// that is heard, if there is a choice.
func (s *Service) transferable(target string) (*call.Call, error) {
	can := func(k *call.Call) bool { return k != nil && k.IsPrivate() && k.Up() && !ua.Same(k.Peer, target) }
	if s.agent.IsUser(target) {
		return nil, errors.New("a call can only be transferred to a third user")
	}
	if can(s.calls.Focused()) {
		return s.calls.Focused(), nil
	}
	if k := s.calls.Find(can); k != nil {
		return k, nil
	}
	return nil, errors.New("there is no private call with another user to transfer")
}

// announceTransfer follows 11.1.8.2.3. The call is on hold for as long as that
// with the target lasts.
func (s *Service) announceTransfer(target string) error {
	t := &s.transfer
	k, err := s.transferable(target)
	if err != nil {
		return err
	}
	announced := mcpttinfo.Params{leg.TransferAnnounced: mcpttinfo.True}
	other := s.calls.With(target)
	switch {
	case t.asked:
		return errors.New("the call with " + t.call.Peer + " is being transferred")
	case t.target != nil:
		return errors.New("a transfer to " + t.target.Peer + " is being announced: complete it, or end that call")
	case other != nil && (!other.IsPrivate() || !other.Up()):
		return errors.New("the call with " + target + " is not a private call that is up")
	case other != nil:
		announced[mcpttinfo.SessionType] = string(other.Kind)
		s.calls.Reinvite(other, announced, func(resp sipstack.Response, _ error) { s.reannounced(other, resp) })
	case s.calls.Full():
		return errors.New("announcing a transfer takes one more call than ptt.calls allows")
	default:
		if other, err = s.calls.Originate(call.Request{Kind: leg.Private, Peer: target, Extra: announced, FullDuplex: k.OpenMicrophone()}); err != nil {
			return err
		}
	}
	*t = transfer{call: k, target: other}
	s.calls.Hold(k, true)
	return nil
}

// reannounced takes the response of a target with whom there was a call already (step 3).
func (s *Service) reannounced(k *call.Call, resp sipstack.Response) {
	t := &s.transfer
	if resp.Success() {
		s.noteReplaces(k, resp.Message)
	}
	if t.target == k && t.replaces == "" {
		s.agent.Notify("The transfer failed: " + k.Peer + " does not take an announced one.")
		s.retrieveHeld(k)
	}
}

// noteReplaces takes a 2xx of the user to whom a transfer is announced.
func (s *Service) noteReplaces(k *call.Call, answer *sipmsg.Message) {
	if t := &s.transfer; t.target == k {
		t.replaces = sipua.ParseReplaces(s.agent.Read(answer).Info.Text(leg.ReplacesValue))
		s.agent.Notify(k.Peer + " has answered. Announce the call of " + t.call.Peer + ", then transfer it.")
	}
}

// retrieveHeld follows the end of any call. If that was the announcement, the user is
// back in the call on hold. If it was the call to hand over, the transfer is off.
func (s *Service) retrieveHeld(k *call.Call) {
	switch t := &s.transfer; k {
	case t.call:
		t.limit.Stop()
		*t = transfer{}
	case t.target:
		if t.target, t.replaces = nil, ""; !t.asked { // or else it has been replaced, and the outcome follows
			s.calls.Hold(t.call, false)
		}
	}
}

// transferTo follows 11.1.8.2.1.
func (s *Service) transferTo(target string, toAlias bool) error {
	t := &s.transfer
	switch {
	case !s.agent.Authorised:
		return ua.ErrNoService
	case t.target == nil:
		k, err := s.transferable(target)
		if err != nil {
			return err
		}
		if t.asked && t.call != k {
			return errors.New("the call with " + t.call.Peer + " is being transferred")
		}
		t.call = k
	case !ua.Same(t.target.Peer, target):
		return errors.New("a transfer to " + t.target.Peer + " is being announced: complete it, or end that call")
	case !t.target.Up():
		return errors.New(target + " has not answered yet")
	}
	k := t.call
	if t.asked = true; t.target != nil && t.replaces == "" {
		s.calls.Leave(t.target) // the new call cannot take its place (11.1.8.2.3 step 2d)
	}
	s.awaitOutcome()
	s.agent.MessageUser(k.Peer, "Transferring the call to "+target, mcpttinfo.Params{
		mcpttinfo.RequestType: transferRequest, mcpttinfo.CalledParty: target,
		mcpttinfo.ToAlias: strconv.FormatBool(toAlias), leg.ReplacesValue: t.replaces,
	}, func(taken bool) {
		if !taken && t.call == k {
			s.transferFailed()
		}
	})
	return nil
}

// awaitOutcome allows for the new call to ring. An outcome that is lost must not
// leave the call on hold.
func (s *Service) awaitOutcome() {
	t := &s.transfer
	t.limit.Stop()
	t.limit = s.agent.Scope.After(64*s.agent.Config.SIP.T1+call.RingTime, func() {
		s.agent.Notify("The transfer of the call with " + t.call.Peer + " has had no outcome.")
		s.transferFailed()
	})
}

func (s *Service) transferFailed() {
	t := &s.transfer
	t.limit.Stop()
	if t.asked = false; t.target == nil && t.call.Held() {
		s.calls.Hold(t.call, false)
	}
}

func (s *Service) transferMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	switch info := body.Info; {
	case ua.HasValue(info, mcpttinfo.RequestType, transferRequest):
		s.toldToTransfer(tx, info)
	case ua.HasValue(info, mcpttinfo.ResponseType, transferResponse):
		if from, ok := ua.Sender(tx, info); ok {
			tx.Respond(tx.Request.Response(200))
			s.transferred(from, ua.HasValue(info, transferOutcome, ua.Succeeded))
		}
	default:
		return false
	}
	return true
}

// transferred takes the outcome. It ends only a call that the user asked to transfer.
func (s *Service) transferred(user string, succeeded bool) {
	t := &s.transfer
	ours := t.asked && ua.Same(t.call.Peer, user)
	if !succeeded {
		s.agent.Notify("The call with " + user + " could not be transferred.")
		if ours {
			s.transferFailed()
		}
		return
	}
	s.agent.Notify("The call with " + user + " is transferred.")
	if target := t.target; ours {
		if s.calls.Leave(t.call); target != nil {
			s.calls.Leave(target)
		}
	}
}

// toldToTransfer follows 11.1.8.2.2. Only the peer of a private call can ask for it.
func (s *Service) toldToTransfer(tx *sipstack.ServerTx, info *mcpttinfo.Document) {
	from, ok := ua.Sender(tx, info)
	if !ok {
		return
	}
	target, ok := ua.RequireURI(tx, mcpttinfo.CalledParty, info.Text(mcpttinfo.CalledParty))
	if !ok {
		return
	}
	r := call.Request{History: forwarding.History{Transferred: true}, Extra: mcpttinfo.Params{forwarding.TransferIndicator: mcpttinfo.True}}
	if value := info.Text(mcpttinfo.Root(leg.ReplacesValue)); value != "" {
		// F.1.3 can be read to leave out the names of the tags.
		if value = sipua.ParseReplaces(value); value == "" {
			tx.Respond(tx.Request.Refusal(400, leg.ReplacesValue+" does not name a dialog"))
			return
		}
		r.Headers = [][2]string{{"Replaces", value}}
	}
	tx.Respond(tx.Request.Response(200))
	r.Outcome = func(up bool) {
		s.agent.MessageUser(from, "Telling "+from+" of the transfer", mcpttinfo.Params{
			mcpttinfo.ResponseType: transferResponse, mcpttinfo.CalledParty: target, transferOutcome: ua.Outcome(up),
		}, nil)
	}
	old := s.calls.Find(func(k *call.Call) bool { return k.IsPrivate() && k.Up() && ua.Same(k.Peer, from) })
	if old == nil || s.calls.With(target) != nil {
		s.agent.Notify(from + " asks for a transfer to " + target + ", which does not fit the calls that are up. It is refused.")
		r.Outcome(false)
		return
	}
	s.agent.Notify(from + " transfers the call to " + target + ".")
	if s.calls.Full() {
		s.calls.Leave(old) // rather than a call that has no part in this
	}
	s.redirect(old, target, r)
}
