package ptt

import (
	"cmp"
	"errors"
	"slices"
	"strconv"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
)

// This file has private call forwarding (11.1.9). The server forwards nothing: it
// tells the caller whom to call instead.

const (
	forwardRequest  = "forward-private-call-request"
	forwardResponse = "forward-private-call-response"
	forwardOutcome  = "forwarding-call-outcome"

	warnForwarded = "175"
)

func (c *Client) forwardOrders() orders {
	return orders{
		"call forward":       func(o command.Request) error { return c.forwardRinging(o.Arg(0), false) },
		"call forward-alias": func(o command.Request) error { return c.forwardRinging(o.Arg(0), true) },
	}
}

// forwardRinging follows 11.1.9.2.1. The call rings on until the server has taken the request.
func (c *Client) forwardRinging(name string, toAlias bool) error {
	target, err := c.userNamed(name)
	if err != nil {
		return err
	}
	k := c.findCall(func(k *call) bool { return k.ringing() && k.kind == private })
	switch {
	case k == nil:
		return errors.New("no private call is ringing")
	case k.history.spent:
		return errors.New("the call has been forwarded as often as is allowed")
	case same(target, k.caller) || same(target, c.cfg.Identity.MCPTTID):
		return errors.New("a call can only be forwarded to a third user")
	}
	c.tell(k.caller, "Forwarding the call to "+target, mcpttinfo.Params{
		mcpttinfo.RequestType: forwardRequest, forwardingReason: forwardedByHand,
		forwardedBy: cmp.Or(k.history.called, c.cfg.Identity.MCPTTID), forwardedByAlias: k.history.alias,
		targetAsGiven: target, mcpttinfo.ToAlias: strconv.FormatBool(toAlias),
		mcpttinfo.CalledParty: target, // where servers before version 18.6 look for it
	}, func(taken bool) {
		if taken && k.ringing() {
			k.session.decline(480, warnForwarded+" call is forwarded")
			k.session.close()
			k.remove()
		}
	})
	return nil
}

func (c *Client) forwardMessage(tx *sipstack.ServerTx, body content) bool {
	switch info := body.info; {
	case typeIs(info, mcpttinfo.RequestType, forwardRequest, "forwarding-private-call-request"):
		c.toldToForward(tx, info)
	case typeIs(info, mcpttinfo.ResponseType, forwardResponse, "forwarding-private-call-response"):
		tx.Respond(tx.Request.Response(200))
		call := "The call from " + clip(info.Text(mcpttinfo.CallingUser))
		if typeIs(info, forwardOutcome, redirectSucceeded) {
			c.notify(call + " was forwarded to " + clip(info.Text(mcpttinfo.CalledParty)) + ".")
		} else {
			c.notify(call + " could not be forwarded.")
		}
	default:
		return false
	}
	return true
}

// A refusal is a call of the user's that has just been refused. The request to
// forward it travels apart from the refusal, and may come second.
type refusal struct {
	call      *call
	announced bool          // by the warning, so that the request is due
	outcome   func(up bool) // the call's, which waits for it then
	timer     *loop.Timer
}

// maxRefusals is how many are kept.
const maxRefusals = 16

// awaitForwarding takes the refusal of a call, and reports whether it says that
// the call is forwarded (11.1.1.2.1.1). One who forwards by hand need not say so.
func (k *call) awaitForwarding(resp sipstack.Response) bool {
	c := k.c
	if len(c.redirections.refused) >= maxRefusals {
		c.giveUpOn(c.redirections.refused[0])
	}
	r := &refusal{call: k, announced: resp.Status == 480 && warns(resp, warnForwarded)}
	if r.announced {
		r.outcome, k.outcome = k.outcome, nil
	}
	r.timer = c.opt.Loop.After(16*c.cfg.SIP.T1, func() { // time for four repeats of a lost MESSAGE
		c.giveUpOn(r)
		c.update()
	})
	c.redirections.refused = append(c.redirections.refused, r)
	return r.announced
}

func (c *Client) forgetRefusal(r *refusal) {
	r.timer.Stop()
	c.redirections.refused = slices.DeleteFunc(c.redirections.refused, func(other *refusal) bool { return other == r })
}

func (c *Client) giveUpOn(r *refusal) {
	if c.forgetRefusal(r); r.announced {
		c.forwardingFailed("The call to "+r.call.peer+" failed: it is forwarded, but the server has not said to whom.", r.outcome)
		c.reportForwarding(r.call.peer, "", false)
	}
}

func (c *Client) forwardingFailed(notice string, outcome func(up bool)) {
	c.notify(notice)
	c.engine.Play(talk.ToneDenied)
	if outcome != nil {
		outcome(false)
	}
}

// takeForwarded finds the call of the user's that a request is about, and ends it
// if it still rings. Its outcome is then that of the call which takes its place.
func (c *Client) takeForwarded(by, byAlias string) (k *call, outcome func(up bool)) {
	named := func(k *call) bool { return same(k.peer, by) || same(k.peer, byAlias) }
	k = c.findCall(func(k *call) bool {
		return k.kind == private && k.caller == "" && k.beingSetUp() && named(k)
	})
	if k != nil {
		outcome, k.outcome = k.outcome, nil
		k.leave()
		return k, outcome
	}
	for _, matches := range []func(*refusal) bool{
		func(r *refusal) bool { return named(r.call) },
		func(r *refusal) bool { return r.announced }, // an alias was called, or the user has another ID by now
	} {
		for _, r := range slices.Backward(c.redirections.refused) {
			if matches(r) {
				c.forgetRefusal(r)
				return r.call, r.outcome
			}
		}
	}
	return nil, nil
}

// toldToForward follows 11.1.9.2.2. Only a call that the user has placed is
// forwarded, or anybody could have the client call anybody.
func (c *Client) toldToForward(tx *sipstack.ServerTx, info *mcpttinfo.Document) {
	from, ok := requiredURI(tx, mcpttinfo.CallingUser, cmp.Or(info.Text(mcpttinfo.CallingUser), info.Text(forwardedBy)))
	if !ok {
		return
	}
	named, asGiven, isAlias := cmp.Or(info.Text(targetID), info.Text(mcpttinfo.CalledParty)), info.Text(mcpttinfo.Root(targetAsGiven)), targetIsAlias
	if info.True(earlierTargetIsAlias) { // such a server resolves an alias only in the called party
		named, asGiven, isAlias = cmp.Or(info.Text(mcpttinfo.CalledParty), named), cmp.Or(asGiven, info.Text(targetID)), earlierTargetIsAlias
	}
	target, ok := requiredURI(tx, targetID, named)
	if !ok {
		return
	}
	tx.Respond(tx.Request.Response(200))
	entry := mcpttinfo.Params{
		mcpttinfo.EntryURI: from, forwardingReason: reasonNamed(info.Text(forwardingReason)),
		forwardedBy: cmp.Or(sipURI(info.Text(forwardedBy)), from), forwardedByAlias: sipURI(info.Text(forwardedByAlias)),
		targetID: target, targetAsGiven: sipURI(asGiven),
	}
	if info.Has(isAlias) {
		entry[targetIsAlias] = strconv.FormatBool(info.True(isAlias))
	}
	old, earlier := c.takeForwarded(entry[forwardedBy], entry[forwardedByAlias])
	outcome := func(up bool) {
		c.reportForwarding(from, target, up)
		if earlier != nil {
			earlier(up)
		}
	}
	switch {
	case old == nil:
		c.notify(from + " asks to forward a call that is not being made. It is refused.")
		outcome(false)
	case len(old.history.steps) >= c.cfg.PTT.Redirect.MaxForwardings:
		c.forwardingFailed("The call to "+old.peer+" failed: it is forwarded more often than ptt.max_forwardings allows.", outcome)
	default:
		c.notify("The call to " + old.peer + " is forwarded to " + target + ".")
		h := old.history.extend(entry)
		c.redirect(old, target, call{history: h, extra: h.params(), outcome: outcome})
	}
}

func (c *Client) reportForwarding(user, target string, up bool) {
	c.tell(user, "Telling "+user+" of the forwarding", mcpttinfo.Params{
		mcpttinfo.ResponseType: forwardResponse, mcpttinfo.CalledParty: target, forwardOutcome: outcomeText(up),
	}, nil)
}
