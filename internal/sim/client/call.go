package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/sim/agent"
	"mcpttgw/internal/sim/body"
	"mcpttgw/internal/sim/media"
)

// ErrEnded is the error of a step that the end of its call cut short.
var ErrEnded = errors.New("the call has ended")

// A Call is a client's part in a group call. One goroutine at a time may take
// its steps; any may ask what it has heard.
type Call struct {
	Group  string // as the system gave it, if the call came in
	Caller string // likewise

	client *Client
	dialog *agent.Dialog
	leg    *media.Leg
	ctx    context.Context // ends when the call begins to
	stop   context.CancelCauseFunc
	done   chan struct{}
	ending sync.Once
	voice  voice

	state     monitor
	floor     floorState
	reception Reception
}

func (c *Client) newCall(group, caller string) (*Call, error) {
	call := &Call{Group: group, Caller: caller, client: c, done: make(chan struct{}), voice: newVoice(c.config.Name)}
	call.reception.Frames = map[string]int{}
	call.ctx, call.stop = context.WithCancelCause(context.Background())
	var err error
	c.state.update(func() {
		if err = c.ctx.Err(); err == nil && c.call != nil {
			err = errors.New("the client is in a call already")
		}
		if err == nil {
			call.leg, err = media.Open(c.config.Network, netip.AddrPortFrom(c.agent.Addr().Addr(), c.config.MediaPort))
		}
		if err == nil {
			c.call = call
		}
	})
	return call, err
}

// Call starts a prearranged group call, or joins the one in progress
// (TS 24.379 10.1.1.2.1.1).
func (c *Client) Call(ctx context.Context, group string) (*Call, error) {
	return c.originate(ctx, group, body.Info{}, false)
}

// CallAndRequestFloor is Call with an implicit floor request (6.4). RequestFloor
// then waits for the outcome.
func (c *Client) CallAndRequestFloor(ctx context.Context, group string) (*Call, error) {
	return c.originate(ctx, group, body.Info{}, true)
}

// CallAs is Call with the session type and the indicators of kind.
func (c *Client) CallAs(ctx context.Context, group string, kind body.Info) (*Call, error) {
	return c.originate(ctx, group, kind, false)
}

func (c *Client) originate(ctx context.Context, group string, info body.Info, implicitRequest bool) (*Call, error) {
	call, err := c.newCall(group, c.config.Name)
	if err != nil {
		return nil, err
	}
	offer := call.leg.Local()
	offer.ImplicitRequest = implicitRequest
	info.SessionType, info.RequestURI, info.ClientID = cmp.Or(info.SessionType, body.Prearranged), c.id(group), c.clientID
	call.dialog = c.toServer(call.handle)
	context.AfterFunc(call.ctx, call.dialog.Close)
	res, err := call.dialog.Send(ctx, sip.INVITE, body.Parts{offer.Part(), info.Part()},
		append(agent.AcceptMCPTT(), c.contact(), preferMCPTT)...)
	if err != nil {
		call.end()
		return nil, err
	}
	answer, err := agent.Session(res)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the answer is of no use: %w", err), call.HangUp(ctx))
	}
	call.start(answer, implicitRequest && answer.ImplicitRequest)
	return call, nil
}

// answer takes a call in automatic commencement mode (6.2.3.1.2).
func (c *Client) answer(r *agent.Request) {
	offer, err := agent.Session(r)
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusNotAcceptableHere, Warning: err.Error()})
		return
	}
	parts, _ := agent.Parts(r) // Session has read them
	info, _ := parts.Info()    // a call that does not say whose it is will do
	call, err := c.newCall(agent.NameIn(info.CallingGroup), agent.NameIn(info.CallingUser))
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusBusyHere, Warning: err.Error()})
		return
	}
	if call.dialog, err = r.OpenDialog(call.handle); err != nil {
		call.end()
		r.Refuse(agent.StatusError{Status: sip.StatusBadRequest, Warning: err.Error()})
		return
	}
	context.AfterFunc(call.ctx, call.dialog.Close)
	call.start(offer, false)
	c.note(r)
	if call.dialog.Accept(call.ctx, r, body.Parts{call.leg.Local().Answering(offer).Part()}, c.contact()) != nil {
		call.end()
		return
	}
	c.state.update(func() { c.answered = call })
}

// Answered returns the latest call that the client has answered, once. It waits
// if there is none.
func (c *Client) Answered(ctx context.Context) (*Call, error) {
	var call *Call
	err := c.state.await(ctx, func() bool {
		call, c.answered = c.answered, nil
		return call != nil
	})
	if err != nil {
		return nil, fmt.Errorf("no call came: %w", err)
	}
	return call, nil
}

func (call *Call) start(peer body.Session, requested bool) {
	call.leg.SetPeer(peer)
	call.state.update(func() {
		if call.ctx.Err() != nil {
			return
		}
		if requested {
			call.floor.state = pendingRequest
		}
		call.leg.Start(media.Receiver{Voice: call.hear, Floor: call.receiveFloor, Stray: call.stray})
	})
}

func (call *Call) handle(r *agent.Request) {
	switch r.Method {
	case sip.BYE:
		call.end()
		r.Reply(sip.StatusOK)
	case sip.OPTIONS:
		r.Reply(sip.StatusOK)
	case sip.INVITE:
		call.reinvited(r)
	default:
		r.Reply(sip.StatusNotImplemented)
	}
}

// HangUp leaves the call, unless it has ended.
func (call *Call) HangUp(ctx context.Context) error {
	if call.ctx.Err() != nil {
		return nil
	}
	defer call.end()
	res, err := call.dialog.Send(ctx, sip.BYE, nil)
	if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists {
		return nil // the system's own BYE crossed it
	}
	return err
}

// Done is closed when the call has ended, and the client is free for another.
func (call *Call) Done() <-chan struct{} { return call.done }

func (call *Call) end() {
	call.ending.Do(func() {
		call.state.update(func() { call.stop(ErrEnded) })
		call.leg.Close()
		call.client.state.update(func() { call.client.call = nil })
		close(call.done)
	})
}

// await waits for the call to reach a state, and no longer than the call lasts.
func (call *Call) await(ctx context.Context, holds func() bool) error {
	var reached bool
	err := call.state.await(ctx, func() bool {
		reached = holds()
		return reached || call.ctx.Err() != nil
	})
	if err == nil && !reached {
		return ErrEnded
	}
	return err
}
