package client

import (
	"context"
	"errors"
	"fmt"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// This file has what an announced transfer (TS 24.379 11.1.8.2.3) needs of calls.

// Hold puts a call on hold (RFC 5359 2.1), which frees the client for another.
func (call *Call) Hold(ctx context.Context) error {
	return call.setDirection(ctx, body.SendOnly, body.ReceiveOnly, &call.client.call, &call.client.held)
}

// Retrieve takes a call off hold.
func (call *Call) Retrieve(ctx context.Context) error {
	return call.setDirection(ctx, body.BothWays, body.BothWays, &call.client.held, &call.client.call)
}

// setDirection offers a media direction, and makes the client's active call its held
// call, or the reverse.
func (call *Call) setDirection(ctx context.Context, offered, want body.Direction, from, to **Call) error {
	if call.preEstablished != nil {
		return errors.New("a call in a pre-established session cannot be held")
	}
	var moved bool
	call.client.state.update(func() {
		if moved = *from == call && *to == nil; moved {
			*from, *to = nil, call
		}
	})
	if !moved {
		return errors.New("the call has ended, or another call is in its way")
	}
	call.state.update(func() { call.holds++ })
	offer := call.local(call.leg.Peer())
	offer.Direction = offered
	res, err := call.reinvite(ctx, body.Parts{offer.Part()})
	if err != nil {
		return err
	}
	answer, err := agent.Session(res)
	if err != nil {
		return fmt.Errorf("the answer is of no use: %w", err)
	}
	if call.leg.SetPeer(answer); answer.Direction != want {
		return fmt.Errorf("the answer has the direction %q, not %q", answer.Direction, want)
	}
	return nil
}

// nameFor returns what the 200 to r adds if that announces a transfer (6.2.3.1.1 step 7a).
func (call *Call) nameFor(r *agent.Request) body.Parts {
	parts, _ := agent.Parts(r) // with none, it announces nothing
	if info, _ := parts.Info(); info.TransferAnnounced != body.True {
		return nil
	}
	name := call.dialog.OwnName()
	call.client.state.update(func() { call.named = true })
	return body.Parts{body.Info{Replaces: name}.Part()}
}

// giveWayTo hangs up the announcing call that r replaces. It reports false if r's
// Replaces header names neither that nor the pre-established session (RFC 3891 3).
func (c *Client) giveWayTo(r *agent.Request) bool {
	var old *Call
	var preEstablished *PreEstablishedSession
	c.state.read(func() {
		if preEstablished = c.preEstablished; c.call != nil && c.call.named {
			old = c.call
		}
	})
	if old != nil && old.dialog.NamedBy(r, "Replaces") {
		_ = old.HangUp(c.ctx) // it is gone whatever the answer
		return true
	}
	return agent.Value(r, "Replaces") == "" || preEstablished != nil && preEstablished.dialog.NamedBy(r, "Replaces")
}
