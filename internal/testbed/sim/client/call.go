package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/media"
)

// ErrEnded is the error of a step that the end of its call cut short.
var ErrEnded = errors.New("the call has ended")

// A Call is a client's part in a call. One goroutine at a time may take
// its steps; any may ask what it has heard.
type Call struct {
	Group  string // as the system gave it, if the call came in
	Caller string // likewise
	Peer   string // the other user of a private call

	// Replaces is the called user's name for a call that announces a transfer.
	Replaces string

	client *Client
	dialog *agent.Dialog
	leg    *media.Leg
	ctx    context.Context // ends when the call begins to
	stop   context.CancelCauseFunc
	done   chan struct{}
	ending sync.Once
	voice  voice

	preEstablished *PreEstablishedSession // the pre-established session that carries it, if any
	ringing        bool                   // under the client's monitor
	named          bool                   // likewise; its answer has named it for a transfer
	decision       chan int               // the status that the user answers with

	state     monitor
	floor     floorState
	reception Reception
	duplex    bool   // there is no floor control
	rang      bool   // the called user has been alerted
	identity  string // that Connect gave
	holds     uint64 // offers that have put it on hold or taken it off
}

// newCall opens media ports for the call, unless it is in a pre-established session.
func (c *Client) newCall(group, caller string, preEstablished *PreEstablishedSession) (*Call, error) {
	call := &Call{
		Group: group, Caller: caller, client: c, preEstablished: preEstablished,
		done: make(chan struct{}), decision: make(chan int, 1), voice: newVoice(c.config.Name),
	}
	if group == "" {
		call.Peer = caller
	}
	call.reception.Frames = map[string]int{}
	call.ctx, call.stop = context.WithCancelCause(context.Background())
	var err error
	c.state.update(func() {
		if err = c.ctx.Err(); err == nil && c.call != nil {
			err = errors.New("the client is in a call already")
		}
		if preEstablished != nil {
			call.leg, call.dialog = preEstablished.leg, preEstablished.dialog
		} else if err == nil {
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
	return c.callGroup(ctx, group, body.Info{}, false)
}

// CallAndRequestFloor is Call with an implicit floor request (6.4). RequestFloor
// then waits for the outcome.
func (c *Client) CallAndRequestFloor(ctx context.Context, group string) (*Call, error) {
	return c.callGroup(ctx, group, body.Info{}, true)
}

// CallAs is Call with the session type and the indicators of kind.
func (c *Client) CallAs(ctx context.Context, group string, kind body.Info) (*Call, error) {
	return c.callGroup(ctx, group, kind, false)
}

// CallAdHoc makes a group of some users, and calls it (17.2.2.1.1).
func (c *Client) CallAdHoc(ctx context.Context, users ...string) (*Call, error) {
	return c.originate(ctx, callRequest{info: body.Info{SessionType: body.AdHoc}, users: users})
}

// RejoinAdHoc goes back into an ad hoc group call that the client has left, by its
// session identity (17.2.5.1.1). Both calls are on demand.
func (c *Client) RejoinAdHoc(ctx context.Context, left *Call) (*Call, error) {
	info := body.Info{SessionType: body.AdHoc, RequestURI: c.id(left.Group)}
	return c.originate(ctx, callRequest{group: left.Group, info: info, session: new(left.dialog.Target())})
}

func (c *Client) callGroup(ctx context.Context, group string, info body.Info, implicitRequest bool) (*Call, error) {
	info.SessionType, info.RequestURI = cmp.Or(info.SessionType, body.Prearranged), c.id(group)
	return c.originate(ctx, callRequest{group: group, info: info, implicitRequest: implicitRequest})
}

// A callRequest describes a call to originate: to a group, or to users.
type callRequest struct {
	group                      string
	users                      []string
	info                       body.Info
	answerMode, privAnswerMode string
	implicitRequest, duplex    bool

	// With either, the call is on demand.
	session  *sip.Uri // to rejoin
	replaces string
}

// originate starts a call, in the pre-established session if there is one.
func (c *Client) originate(ctx context.Context, req callRequest) (*Call, error) {
	var preEstablished *PreEstablishedSession
	if req.session == nil && req.replaces == "" {
		c.state.read(func() { preEstablished = c.preEstablished })
	}
	call, err := c.newCall(req.group, c.config.Name, preEstablished)
	if err != nil {
		return nil, err
	}
	if req.info.ClientID, call.Peer = c.clientID, ""; req.info.SessionType == body.Private && len(req.users) > 0 {
		call.Peer = req.users[0]
	}
	if preEstablished != nil {
		err = call.refer(ctx, req)
	} else {
		err = call.invite(ctx, req)
	}
	if err != nil {
		call.end()
		return nil, err
	}
	return call, nil
}

func (call *Call) invite(ctx context.Context, req callRequest) error {
	c, offer := call.client, call.leg.Local()
	if offer.ImplicitRequest = req.implicitRequest; req.duplex {
		offer.Floor = netip.AddrPort{}
	}
	parts, headers := body.Parts{offer.Part(), req.info.Part()}, append(agent.AcceptMCPTT(), c.contact(), preferMCPTT)
	var ids []string
	for _, user := range req.users {
		ids = append(ids, c.id(user))
	}
	if ids != nil {
		parts = append(parts, body.List(ids...))
	}
	if req.answerMode != "" {
		headers = append(headers, agent.Header{Name: "Answer-Mode", Value: req.answerMode})
	}
	if req.privAnswerMode != "" {
		headers = append(headers, agent.Header{Name: "Priv-Answer-Mode", Value: req.privAnswerMode})
	}
	if req.replaces != "" {
		headers = append(headers, agent.Header{Name: "Replaces", Value: req.replaces})
	}
	path := c.pathToServer()
	path.Target = *cmp.Or(req.session, &path.Target)
	call.dialog = c.agent.NewDialog(path, call.handle)
	context.AfterFunc(call.ctx, call.dialog.Close)
	res, err := call.dialog.Invite(ctx, func() { call.state.update(func() { call.rang = true }) }, parts, headers...)
	if err != nil {
		return err
	}
	answer, err := agent.Session(res)
	if err != nil {
		return errors.Join(fmt.Errorf("the answer is of no use: %w", err), call.HangUp(ctx))
	}
	parts, _ = agent.Parts(res) // Session has read them
	info, _ := parts.Info()     // only first-to-answer, ad hoc and announcing calls have one
	call.Replaces = info.Replaces
	call.Group, call.Peer = cmp.Or(call.Group, agent.NameIn(info.CallingGroup)), cmp.Or(call.Peer, agent.NameIn(info.CalledParty))
	call.start(answer, req.implicitRequest && answer.ImplicitRequest)
	return nil
}

// answer takes a call on demand (6.2.3).
func (c *Client) answer(r *agent.Request) {
	if !c.giveWayTo(r) {
		r.Reply(sip.StatusCallTransactionDoesNotExists)
		return
	}
	call, offer := c.offered(r, nil)
	if call == nil {
		return
	}
	var err error
	if call.dialog, err = r.OpenDialog(call.handle); err != nil {
		call.end()
		r.Refuse(agent.StatusError{Status: sip.StatusBadRequest, Warning: err.Error()})
		return
	}
	context.AfterFunc(call.ctx, call.dialog.Close)
	call.start(offer, false)
	if !call.commence(r, offer) {
		return
	}
	var preEstablished *PreEstablishedSession
	if c.state.read(func() { preEstablished = c.preEstablished }); preEstablished != nil && preEstablished.dialog.NamedBy(r, "Replaces") {
		_ = preEstablished.Release(call.ctx) // RFC 3891; it is gone whatever the answer
	}
	c.state.update(func() { c.answered = call })
}

// offered returns the call that r offers, or refuses r and returns nil.
func (c *Client) offered(r *agent.Request, preEstablished *PreEstablishedSession) (*Call, body.Session) {
	offer, err := agent.Session(r)
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusNotAcceptableHere, Warning: err.Error()})
		return nil, offer
	}
	parts, _ := agent.Parts(r) // Session has read them
	info, _ := parts.Info()    // a call that does not say whose it is will do
	call, err := c.newCall(agent.NameIn(info.CallingGroup), agent.NameIn(info.CallingUser), preEstablished)
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusBusyHere, Warning: err.Error()})
		return nil, offer
	}
	c.note(r)
	return call, offer
}

// commence answers r, after asking the user if the mode is manual. It reports
// whether the call goes on.
func (call *Call) commence(r *agent.Request, offer body.Session) bool {
	if strings.EqualFold(cmp.Or(agent.Token(r, "Priv-Answer-Mode"), agent.Token(r, "Answer-Mode")), "Manual") {
		if status := call.ring(r); status != sip.StatusOK {
			call.end()
			r.Reply(status)
			return false
		}
	}
	parts := append(body.Parts{call.leg.Local().Answering(offer).Part()}, call.nameFor(r)...)
	if call.dialog.Accept(call.ctx, r, parts, call.client.contact()) != nil {
		call.end()
		return false
	}
	return true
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
		call.duplex = peer.FullDuplex()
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
	if call.preEstablished != nil {
		return call.referAway(ctx)
	}
	res, err := call.dialog.Send(ctx, sip.BYE, nil)
	if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists {
		return nil // the system's own BYE crossed it
	}
	return err
}

// Done is closed when the call has ended, and the client is free for another.
func (call *Call) Done() <-chan struct{} { return call.done }

func (call *Call) end() { call.endFor(ErrEnded) }

func (call *Call) endFor(cause error) {
	call.ending.Do(func() {
		call.state.update(func() { call.stop(cause) })
		if call.preEstablished == nil {
			call.leg.Close()
		}
		c := call.client
		c.state.update(func() {
			if c.held == call {
				c.held = nil
			} else {
				c.call = nil
			}
		})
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
