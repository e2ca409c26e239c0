package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Passed is one user's request or response that the system sends on to another.
type Passed struct {
	From, To string
	Type     string // its <request-type> or <response-type>
}

func (Passed) event() {}

func (e Passed) String() string {
	return fmt.Sprintf("passes a %s from %s to %s", e.Type, e.From, e.To)
}

// A userMessage is a MESSAGE on its way from one user to another.
type userMessage struct {
	from, to *subscriber
	body.Info
}

// A relayRule is how the system treats one type of userMessage.
type relayRule struct {
	needs   Permission // of the sender; a response needs none
	warning string     // if that is withheld
	prepare func(*System, *userMessage) *agent.StatusError
}

const mayNotTransfer = "170 user not authorised to make a private call transfer request"

// relayRuleFor knows the types of TS 24.379 10.1.4, 10.1.5, 11.1.5 and 11.1.7 to 11.1.9.
func relayRuleFor(messageType string) (p relayRule, known bool) {
	p, known = map[string]relayRule{
		body.CallBackRequest:          {MayAskCallBack, "151 user not authorised to make a private call call-back request", nil},
		body.CallBackCancelRequest:    {MayCancelCallBack, "152 user not authorised to make a private call call-back cancel request", nil},
		body.GroupChangeRequest:       {MayChangeGroupRemotely, "155 user not authorised to change user's selected group", (*System).aboutGroup},
		body.RemoteGroupCallRequest:   {MayStartGroupCallRemotely, "157 user not authorised to request a remotely initiated group call", (*System).aboutGroup},
		body.RemotePrivateCallRequest: {MayStartPrivateCallRemotely, "158 user not authorised to request a remotely initiated private call", nil},
		body.TransferRequest:          {MayTransfer, mayNotTransfer, (*System).prepareTransfer},
		body.ForwardRequest:           {MayForwardManually, "173 user not authorised to make a private call forwarding request", (*System).prepareForwarding},

		body.GroupChangeResponse:       {prepare: (*System).aboutGroup},
		body.RemoteGroupCallResponse:   {prepare: (*System).aboutGroup},
		body.CallBackResponse:          {},
		body.CallBackCancelResponse:    {},
		body.RemotePrivateCallResponse: {},
		body.TransferResponse:          {},
		body.ForwardResponse:           {},
	}[messageType]
	return p, known
}

// relayMessage sends a MESSAGE on to the one user in its resource list, and gives the
// sender that user's answer.
func (s *System) relayMessage(r *agent.Request, from *subscriber, parts body.Parts, info body.Info) *agent.StatusError {
	messageType := cmp.Or(info.RequestType, info.ResponseType)
	p, known := relayRuleFor(messageType)
	if !known {
		return refusal(sip.StatusNotImplemented, "this type of request or response is not simulated")
	}
	if !from.allows(p.needs) {
		return refusal(sip.StatusForbidden, p.warning)
	}
	listed, _ := parts.List() // one that cannot be read names nobody
	if len(listed) != 1 {
		return noCalledParty()
	}
	e := userMessage{from, s.served(listed[0]), info}
	if e.to == nil {
		return refusal(sip.StatusNotFound, "the user has no binding")
	}
	if e.CallingUser = from.id; p.prepare != nil {
		if why := p.prepare(s, &e); why != nil {
			return why
		}
	}
	s.config.Observe(Passed{from.Name, e.to.Name, messageType})
	outcome := s.message(e.to, e.Info)
	s.work.Go(func() {
		err := <-outcome
		if err == nil {
			r.Reply(sip.StatusOK)
			return
		}
		why, refused := errors.AsType[*agent.StatusError](err)
		if !refused {
			why = refusal(sip.StatusTemporarilyUnavailable, "the user does not answer")
		}
		s.locked(func() { s.refuse(r, why) })
	})
	return nil
}

// aboutGroup is the controlling function's part in a remote change of group
// (10.1.4.4) and in a remotely initiated group call (10.1.5.4).
func (s *System) aboutGroup(e *userMessage) *agent.StatusError {
	e.CallingGroup = e.RequestURI
	g := s.groups[e.CallingGroup]
	switch {
	case e.RequestType == "" || slices.Contains(e.to.affiliations, g):
	case e.RequestType == body.GroupChangeRequest && g != nil && slices.Contains(g.Members, e.to.Name):
		e.AffiliationRequired = body.True
	default:
		return refusal(sip.StatusForbidden, "120 user is not affiliated to this group")
	}
	return nil
}

// prepareTransfer follows 11.1.8.3 and 11.1.8.4.
func (s *System) prepareTransfer(e *userMessage) *agent.StatusError {
	allowed := func(name string) bool { return s.id(name) == e.CalledParty }
	if len(e.from.TransferTargets) > 0 && !slices.ContainsFunc(e.from.TransferTargets, allowed) {
		return refusal(sip.StatusForbidden, mayNotTransfer)
	}
	if why := s.setCalledParty(e, e.CalledParty); why != nil {
		return why
	}
	e.to.transferredTo = e.CalledParty
	return nil
}

// prepareForwarding follows 11.1.9.3 and 11.1.9.4. The clauses that send and read
// the request name its target by different elements, so it goes in both.
func (s *System) prepareForwarding(e *userMessage) *agent.StatusError {
	e.ForwardedBy, e.TargetIsAlias = e.from.id, cmp.Or(e.ToAlias, body.False)
	if why := s.setCalledParty(e, cmp.Or(e.OriginalTarget, e.CalledParty)); why != nil {
		return why
	}
	e.ForwardingTarget, e.to.forwardedTo = e.CalledParty, e.CalledParty
	return nil
}

// setCalledParty makes target the called party. For a functional alias, the local
// policy is to take the user who has had it longest.
func (s *System) setCalledParty(e *userMessage, target string) *agent.StatusError {
	if e.ToAlias == body.True {
		holders := s.holdersOf(target)
		if len(holders) == 0 {
			return noCalledParty()
		}
		target, e.ToAlias = holders[0].id, body.False
	}
	if e.CalledParty = target; target == "" {
		return noCalledParty()
	}
	return nil
}
