package redirect

import (
	"cmp"
	"errors"
	"slices"
	"strconv"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/call"
	"mcpttgw/ptt/internal/forwarding"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/talk"
	"mcpttgw/ptt/internal/ua"
)

// This file has private call forwarding (11.1.9). The server forwards nothing: it
// tells the caller whom to call instead.

const (
	forwardRequest  = "forward-private-call-request"
	forwardResponse = "forward-private-call-response"
	forwardOutcome  = "forwarding-call-outcome"
)

func (s *Service) forwardCommands() command.List {
	return command.List{{
		Name: "call forward", Args: "USER", Topic: command.Redirection, Help: "send the private call that is ringing on to another user",
		Run: s.withUser(func(target string) error { return s.forwardRinging(target, false) }),
	}, {
		Name: "call forward-alias", Args: "ALIAS", Topic: command.Redirection, Help: "send it on to whoever has a functional alias",
		Run: s.withUser(func(target string) error { return s.forwardRinging(target, true) }),
	}}
}

// forwardRinging follows 11.1.9.2.1. The call rings on until the server has taken the request.
func (s *Service) forwardRinging(target string, toAlias bool) error {
	k := s.calls.Find(func(k *call.Call) bool { return k.Ringing() && k.Kind == leg.Private })
	switch {
	case k == nil:
		return errors.New("no private call is ringing")
	case k.History.LimitReached:
		return errors.New("the call has been forwarded as often as is allowed")
	case ua.Same(target, k.Caller) || s.agent.IsUser(target):
		return errors.New("a call can only be forwarded to a third user")
	}
	s.agent.MessageUser(k.Caller, "Forwarding the call to "+target, mcpttinfo.Params{
		mcpttinfo.RequestType: forwardRequest, forwarding.Reason: forwarding.ManualInput,
		forwarding.By: cmp.Or(k.History.Called, s.agent.Config.Identity.MCPTTID), forwarding.ByAlias: k.History.Alias,
		forwarding.TargetAsGiven: target, mcpttinfo.ToAlias: strconv.FormatBool(toAlias),
		mcpttinfo.CalledParty: target, // where servers before version 18.6 look for it
	}, func(taken bool) {
		if taken && k.Ringing() {
			s.calls.Decline(k, 480, leg.Forwarded)
		}
	})
	return nil
}

func (s *Service) forwardMessage(tx *sipstack.ServerTx, body ua.Body) bool {
	switch info := body.Info; {
	case ua.HasValue(info, mcpttinfo.RequestType, forwardRequest, "forwarding-private-call-request"):
		s.toldToForward(tx, info)
	case ua.HasValue(info, mcpttinfo.ResponseType, forwardResponse, "forwarding-private-call-response"):
		tx.Respond(tx.Request.Response(200))
		subject := "The call from " + ua.Clip(info.Text(mcpttinfo.CallingUser))
		if ua.HasValue(info, forwardOutcome, ua.Succeeded) {
			s.agent.Notify(subject + " was forwarded to " + ua.Clip(info.Text(mcpttinfo.CalledParty)) + ".")
		} else {
			s.agent.Notify(subject + " could not be forwarded.")
		}
	default:
		return false
	}
	return true
}

// A refusal is a call of the user's that has just been refused. The request to
// forward it travels apart from the refusal, and may come second.
type refusal struct {
	call      *call.Call
	announced bool          // by the warning, so that the request is due
	outcome   func(up bool) // the call's, which waits for it then
	timer     *loop.Timer
}

// maxRefusals is how many are kept.
const maxRefusals = 16

// awaitForwarding takes the refusal of a call, and reports whether it says that
// the call is forwarded (11.1.1.2.1.1). One who forwards by hand need not say so.
func (s *Service) awaitForwarding(k *call.Call, resp sipstack.Response) bool {
	if len(s.refusals) >= maxRefusals {
		s.giveUpOn(s.refusals[0])
	}
	r := &refusal{call: k, announced: resp.Status == 480 && warning.In(resp.Message, warning.Forwarded)}
	if r.announced {
		r.outcome = k.TakeOutcome()
	}
	r.timer = s.agent.Scope.After(16*s.agent.Config.SIP.T1, func() { // time for four repeats of a lost MESSAGE
		s.giveUpOn(r)
	})
	s.refusals = append(s.refusals, r)
	return r.announced
}

func (s *Service) forgetRefusal(r *refusal) {
	r.timer.Stop()
	s.refusals = slices.DeleteFunc(s.refusals, func(other *refusal) bool { return other == r })
}

func (s *Service) giveUpOn(r *refusal) {
	if s.forgetRefusal(r); r.announced {
		s.forwardingFailed("The call to "+r.call.Peer+" failed: it is forwarded, but the server has not said to whom.", r.outcome)
		s.reportForwarding(r.call.Peer, "", false)
	}
}

func (s *Service) forwardingFailed(notice string, outcome func(up bool)) {
	s.agent.Notify(notice)
	s.agent.Play(talk.ToneDenied)
	if outcome != nil {
		outcome(false)
	}
}

// takeForwarded finds the call of the user's that a request is about, and ends it
// if it still rings. Its outcome is then that of the call which takes its place.
func (s *Service) takeForwarded(by, byAlias string) (k *call.Call, outcome func(up bool)) {
	named := func(k *call.Call) bool { return ua.Same(k.Peer, by) || ua.Same(k.Peer, byAlias) }
	k = s.calls.Find(func(k *call.Call) bool {
		return k.Kind == leg.Private && k.Caller == "" && k.BeingSetUp() && named(k)
	})
	if k != nil {
		outcome = k.TakeOutcome()
		s.calls.Leave(k)
		return k, outcome
	}
	for _, matches := range []func(*refusal) bool{
		func(r *refusal) bool { return named(r.call) },
		func(r *refusal) bool { return r.announced }, // an alias was called, or the user has another ID by now
	} {
		for _, r := range slices.Backward(s.refusals) {
			if matches(r) {
				s.forgetRefusal(r)
				return r.call, r.outcome
			}
		}
	}
	return nil, nil
}

// toldToForward follows 11.1.9.2.2. Only a call that the user has made is
// forwarded, or anybody could have the client call anybody.
func (s *Service) toldToForward(tx *sipstack.ServerTx, info *mcpttinfo.Document) {
	from, ok := ua.RequireURI(tx, mcpttinfo.CallingUser, cmp.Or(info.Text(mcpttinfo.CallingUser), info.Text(forwarding.By)))
	if !ok {
		return
	}
	named, asGiven, isAlias := cmp.Or(info.Text(forwarding.Target), info.Text(mcpttinfo.CalledParty)), info.Text(mcpttinfo.Root(forwarding.TargetAsGiven)), forwarding.TargetIsAlias
	if info.True(forwarding.EarlierTargetIsAlias) { // such a server resolves an alias only in the called party
		named, asGiven, isAlias = cmp.Or(info.Text(mcpttinfo.CalledParty), named), cmp.Or(asGiven, info.Text(forwarding.Target)), forwarding.EarlierTargetIsAlias
	}
	target, ok := ua.RequireURI(tx, forwarding.Target, named)
	if !ok {
		return
	}
	tx.Respond(tx.Request.Response(200))
	entry := mcpttinfo.Params{
		mcpttinfo.EntryURI: from, forwarding.Reason: forwarding.ReasonNamed(info.Text(forwarding.Reason)),
		forwarding.By: cmp.Or(ua.ValidURI(info.Text(forwarding.By)), from), forwarding.ByAlias: ua.ValidURI(info.Text(forwarding.ByAlias)),
		forwarding.Target: target, forwarding.TargetAsGiven: ua.ValidURI(asGiven),
	}
	if info.Has(isAlias) {
		entry[forwarding.TargetIsAlias] = strconv.FormatBool(info.True(isAlias))
	}
	old, earlier := s.takeForwarded(entry[forwarding.By], entry[forwarding.ByAlias])
	outcome := func(up bool) {
		s.reportForwarding(from, target, up)
		if earlier != nil {
			earlier(up)
		}
	}
	switch {
	case old == nil:
		s.agent.Notify(from + " asks to forward a call that is not being made. It is refused.")
		outcome(false)
	case old.History.Count() >= s.agent.Config.PTT.Redirect.MaxForwardings:
		s.forwardingFailed("The call to "+old.Peer+" failed: it is forwarded more often than ptt.max_forwardings allows.", outcome)
	default:
		s.agent.Notify("The call to " + old.Peer + " is forwarded to " + target + ".")
		h := old.History.Extend(entry)
		s.redirect(old, target, call.Request{History: h, Extra: h.Params(), Outcome: outcome})
	}
}

func (s *Service) reportForwarding(user, target string, up bool) {
	s.agent.MessageUser(user, "Telling "+user+" of the forwarding", mcpttinfo.Params{
		mcpttinfo.ResponseType: forwardResponse, mcpttinfo.CalledParty: target, forwardOutcome: ua.Outcome(up),
	}, nil)
}
