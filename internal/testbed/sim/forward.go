package sim

import (
	"cmp"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Forwarding says where a user's private calls go instead (TS 24.379 11.1.9).
type Forwarding struct {
	To         string // the name of a user or a functional alias; "" for none
	ToAlias    bool
	IfNoAnswer bool          // or if the user is not authorised; otherwise at once
	After      time.Duration // TNP1; 20 s by default
}

const (
	tnp1 = 20 * time.Second

	forwardImmediate = "immediate"
	forwardNoAnswer  = "no-answer"
)

// forwardAtOnce follows 11.1.1.3.2, steps 4 and 6, and reports whether it has
// answered the caller.
func (s *System) forwardAtOnce(req callRequest, callee *subscriber) bool {
	if callee.Forward.To == "" || callee.Forward.IfNoAnswer && s.reachable(callee) {
		return false
	}
	s.forward(req, callee, func(why *agent.StatusError) { s.refuse(req.Request, why) })
	return true
}

// forwardIfUnanswered runs TNP1 (6.3.2.5).
func (s *System) forwardIfUnanswered(req callRequest, p *participant) {
	if p == nil || p.user.Forward.To == "" {
		return
	}
	time.AfterFunc(cmp.Or(p.user.Forward.After, tnp1), func() {
		s.locked(func() {
			if p.present() && !p.joined {
				s.forward(req, p.user, func(why *agent.StatusError) {
					p.call.failure = why
					s.dismiss(p, "no answer")
				})
			}
		})
	})
}

// forward refuses a call, and then asks the caller to call the target (6.3.2.6, 11.1.9.4).
func (s *System) forward(req callRequest, by *subscriber, refuse func(*agent.StatusError)) {
	history := cmp.Or(req.info.History, &body.History{})
	reason, exceeded := forwardImmediate, len(history.Immediate) >= s.config.MaxForwardings
	if by.Forward.IfNoAnswer {
		reason, exceeded = forwardNoAnswer, len(history.Other) > 0
	}
	if exceeded {
		refuse(forbidden("174 maximum number of allowed forwardings exceeded"))
		return
	}
	named := s.id(by.Forward.To)
	target, isAlias := named, body.False
	if by.Forward.ToAlias {
		holder := s.holderFor(req.caller, named)
		if holder == nil {
			// The standard has sent its 175 by now, and leaves the caller to wait in vain.
			refuse(noCalledParty())
			return
		}
		target, isAlias = holder.id, body.True
	}
	refuse(refusal(sip.StatusTemporarilyUnavailable, "175 call is forwarded"))
	req.caller.forwardedTo = target
	s.config.Observe(Forwarded{req.caller.Name, by.Name, agent.NameIn(target), reason})
	s.message(req.caller, body.Info{
		RequestType: body.ForwardRequest, ForwardingReason: reason,
		CallingUser: by.id, ForwardedBy: by.id, ForwardedByAlias: req.info.CalledAlias,
		CalledParty: target, ForwardingTarget: target, OriginalTarget: named, TargetIsAlias: isAlias, ToAlias: body.False,
	})
}
