package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// A Commencement is how the called user's client is to answer. With none, the
// called user's own setting holds.
type Commencement string

// The commencement modes.
const (
	Automatic Commencement = "Auto"
	Manual    Commencement = "Manual"
	Forced    Commencement = "Forced"
)

// Private describes a private or a first-to-answer call.
type Private struct {
	To           []string  // names of users, or with Info.ToAlias of one functional alias
	Info         body.Info // the session type is private unless it says otherwise
	Commencement Commencement
	FullDuplex   bool
	RequestFloor bool   // implicitly
	Replaces     string // from the request for an announced transfer
}

// CallPrivately returns once the call is answered (TS 24.379 11.1.1.2). Told who
// has a functional alias, it calls that user.
func (c *Client) CallPrivately(ctx context.Context, p Private) (*Call, error) {
	req := callRequest{users: p.To, info: p.Info, answerMode: string(p.Commencement), duplex: p.FullDuplex, implicitRequest: p.RequestFloor, replaces: p.Replaces}
	req.info.SessionType, req.info.ForwardingSequence = cmp.Or(req.info.SessionType, body.Private), cmp.Or(req.info.ForwardingSequence, "0")
	if p.Commencement == Forced {
		req.answerMode, req.privAnswerMode = "", string(Automatic)
	}
	call, err := c.originate(ctx, req)
	const multipleChoices = 300
	if why, ok := errors.AsType[*agent.StatusError](err); ok && why.Status == multipleChoices && len(p.To) == 1 {
		choice, err := why.Parts.Info()
		if err != nil {
			return nil, fmt.Errorf("reading who has the functional alias: %w", err)
		}
		req.users, req.info.ToAlias, req.info.CalledAlias = []string{agent.NameIn(choice.RequestURI)}, "", c.id(p.To[0])
		return c.originate(ctx, req)
	}
	return call, err
}

// FollowForwarding waits for the request to forward p, makes p the call that it
// asks for, places that and reports the outcome (11.1.9.2.2).
func (c *Client) FollowForwarding(ctx context.Context, p *Private) (*Call, error) {
	request, err := c.AwaitNews(ctx, func(i body.Info) bool { return i.RequestType == body.ForwardRequest })
	if err != nil {
		return nil, err
	}
	target, history := cmp.Or(request.ForwardingTarget, request.CalledParty), *cmp.Or(p.Info.History, &body.History{})
	entry := body.Forwarded{
		URI: request.CallingUser, Sequence: len(history.Immediate) + len(history.Other) + 1,
		By: request.ForwardedBy, ByAlias: request.ForwardedByAlias, Target: target, TargetIsAlias: request.TargetIsAlias,
	}
	list := &history.Other
	if request.ForwardingReason == "immediate" {
		list = &history.Immediate
	}
	*list = append(slices.Clone(*list), entry)
	p.To, p.Info.ToAlias = []string{agent.NameIn(target)}, body.False
	p.Info.Forwarding, p.Info.ForwardingSequence, p.Info.History = body.True, strconv.Itoa(entry.Sequence), &history

	call, err := c.CallPrivately(ctx, *p)
	outcome := body.Info{ResponseType: body.ForwardResponse, CalledParty: target, ForwardingOutcome: body.Success}
	if err != nil {
		outcome.ForwardingOutcome = body.Fail
	}
	_ = c.Send(ctx, outcome, agent.NameIn(request.CallingUser)) // a user whose profile forwards may well be away
	return call, err
}

// ring returns the status that ends the ringing.
func (call *Call) ring(r *agent.Request) int {
	c := call.client
	if !r.OnCancel(call.end) {
		return sip.StatusRequestTerminated
	}
	r.Reply(sip.StatusRinging, c.contact())
	c.state.update(func() { call.ringing = true })
	defer c.state.update(func() { call.ringing = false })
	select {
	case status := <-call.decision:
		return status
	case <-call.ctx.Done():
		return sip.StatusRequestTerminated
	}
}

// Ringing waits for a call in manual commencement mode, to Accept or Decline.
func (c *Client) Ringing(ctx context.Context) (*Call, error) {
	var call *Call
	if err := c.state.await(ctx, func() bool {
		call = c.call
		return call != nil && call.ringing
	}); err != nil {
		return nil, fmt.Errorf("no call rang: %w", err)
	}
	return call, nil
}

// Accept answers a call that rings. The client's Answered tells when it is up.
func (call *Call) Accept() { call.decide(sip.StatusOK) }

// Decline refuses a call that rings (6.2.3.2.1).
func (call *Call) Decline() { call.decide(sip.StatusTemporarilyUnavailable) }

func (call *Call) decide(status int) {
	select {
	case call.decision <- status:
	default: // the first decision holds
	}
}

// Rang reports whether the system said that the called user was being alerted.
func (call *Call) Rang() (rang bool) {
	call.state.read(func() { rang = call.rang })
	return rang
}
