package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtp"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/media"
)

// A PreEstablishedSession is that of TS 24.379 clause 8. While a client has one,
// its calls start with a REFER or a Connect.
type PreEstablishedSession struct {
	client *Client
	dialog *agent.Dialog
	leg    *media.Leg
	done   chan struct{}
	ending sync.Once
}

// PreEstablish sets up a pre-established session (8.2.1). Its offer has ICE
// candidates, but the client makes no connectivity checks.
func (c *Client) PreEstablish(ctx context.Context) (*PreEstablishedSession, error) {
	leg, err := media.Open(c.config.Network, netip.AddrPortFrom(c.agent.Addr().Addr(), 0))
	if err != nil {
		return nil, err
	}
	s := &PreEstablishedSession{client: c, leg: leg, done: make(chan struct{})}
	s.dialog = c.toServer(s.handle)
	context.AfterFunc(c.ctx, s.end)
	res, err := s.dialog.Send(ctx, sip.INVITE, body.Parts{s.offer().Part()}, append(agent.AcceptMCPTT(), c.contact(), preferMCPTT)...)
	if err != nil {
		s.end()
		return nil, err
	}
	answer, err := agent.Session(res)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the answer is of no use: %w", err), s.Release(ctx))
	}
	leg.SetPeer(answer)
	c.state.update(func() { c.preEstablished = s })
	inCall := func(f func(*Call)) {
		if call := s.call(); call != nil {
			f(call)
		}
	}
	leg.Start(media.Receiver{
		Voice: func(packet *rtp.Packet) { inCall(func(call *Call) { call.hear(packet) }) },
		Stray: func(from, expected netip.AddrPort) { inCall(func(call *Call) { call.stray(from, expected) }) },
		Floor: s.receive,
	})
	return s, nil
}

func (s *PreEstablishedSession) offer() body.Session {
	offer := s.leg.Local()
	offer.Candidates = []string{offer.Voice.Addr().String()}
	return offer
}

// call returns the call that s carries, or nil.
func (s *PreEstablishedSession) call() (call *Call) {
	s.client.state.read(func() {
		if current := s.client.call; current != nil && current.preEstablished == s {
			call = current
		}
	})
	return call
}

// Release ends the session, and any call in it (8.4.1.1).
func (s *PreEstablishedSession) Release(ctx context.Context) error {
	defer s.end()
	_, err := s.dialog.Send(ctx, sip.BYE, nil)
	return err
}

// Done is closed when the session has ended.
func (s *PreEstablishedSession) Done() <-chan struct{} { return s.done }

func (s *PreEstablishedSession) end() {
	s.ending.Do(func() {
		s.leg.Close()
		s.dialog.Close()
		if call := s.call(); call != nil {
			call.end()
		}
		s.client.state.update(func() {
			if s.client.preEstablished == s {
				s.client.preEstablished = nil
			}
		})
		close(s.done)
	})
}

func (s *PreEstablishedSession) handle(r *agent.Request) {
	switch r.Method {
	case sip.BYE:
		s.end()
		r.Reply(sip.StatusOK)
	case sip.INVITE:
		s.reinvited(r)
	default:
		r.Reply(sip.StatusNotImplemented)
	}
}

// reinvited takes a call in manual commencement mode, or news of the call or the session.
func (s *PreEstablishedSession) reinvited(r *agent.Request) {
	c := s.client
	parts, _ := agent.Parts(r) // with none, Session fails
	if info, _ := parts.Info(); info.SessionType != "" {
		if call, offer := c.offered(r, s); call != nil && call.commence(r, offer) && call.awaitConnect(call.ctx) == nil {
			c.state.update(func() { c.answered = call })
		}
		return
	}
	offer, err := parts.Session()
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusNotAcceptableHere, Warning: err.Error()})
		return
	}
	s.leg.SetPeer(offer)
	if s.dialog.Accept(c.ctx, r, body.Parts{s.offer().Answering(offer).Part()}, c.contact()) == nil {
		c.note(r)
	}
}

// receive follows TS 24.380 9.2.2, and passes floor control on to the call.
func (s *PreEstablishedSession) receive(m floor.Message) {
	call, code := s.call(), floor.Accepted
	switch {
	case m.Type == floor.Connect:
		code = s.connect(call, m)
	case m.Type == floor.Disconnect && call != nil:
		call.disconnected(m)
	case m.Type != floor.Disconnect:
		if call != nil {
			call.receiveFloor(m)
		}
		return
	}
	if m.WantAck {
		_ = s.leg.SendFloor(floor.New(floor.Acknowledgement, code)) // the server repeats, if it is lost
	}
}

func (s *PreEstablishedSession) connect(call *Call, m floor.Message) floor.ReasonCode {
	identity, _ := floor.Get[floor.SessionIdentity](m)
	streams, _ := floor.Get[floor.MediaStreams](m)
	group, _ := floor.Get[floor.GroupIdentity](m)
	if call == nil {
		caller, _ := floor.Get[floor.InvitingUser](m)
		var err error
		if call, err = s.client.newCall(agent.NameIn(string(group)), agent.NameIn(string(caller)), s); err != nil {
			return floor.Busy
		}
		defer s.client.state.update(func() { s.client.answered = call })
	}
	code := floor.Accepted
	call.state.update(func() {
		if call.identity == "" {
			call.identity, call.duplex, call.Group = identity.URI, streams.Control == 0, cmp.Or(call.Group, agent.NameIn(string(group)))
		} else if call.identity != identity.URI {
			code = floor.Busy
		}
	})
	return code
}

func (call *Call) disconnected(m floor.Message) {
	if warning, ok := floor.Get[floor.WarningText](m); ok {
		call.endFor(fmt.Errorf("%w: %q", ErrEnded, warning))
	}
	call.end()
}

func (call *Call) awaitConnect(ctx context.Context) error {
	if err := call.await(ctx, func() bool { return call.identity != "" }); err != nil {
		return fmt.Errorf("no Connect came: %w", cmp.Or(context.Cause(call.ctx), err))
	}
	return nil
}

// refer originates a call in the session (10.1.1.2.2.1, 11.1.1.2.2.1).
func (call *Call) refer(ctx context.Context, req callRequest) error {
	s, c := call.preEstablished, call.client
	offer, names := s.offer(), req.users
	offer.ImplicitRequest, offer.NoFloorControl = req.implicitRequest, req.duplex
	if req.group != "" {
		names, req.info.RequestURI = []string{req.group}, ""
	}
	var entries []string
	for _, name := range names {
		entries = append(entries, body.Referral{
			URI: c.id(name), AnswerMode: req.answerMode, PrivAnswerMode: req.privAnswerMode, Parts: body.Parts{offer.Part(), req.info.Part()},
		}.String())
	}
	if req.implicitRequest {
		call.state.update(func() { call.floor.state = pendingRequest })
	}
	id := rand.Text() + "@" + c.config.Domain
	if err := s.send(ctx, "cid:"+id, body.Parts{body.List(entries...)}, agent.Header{Name: "Content-ID", Value: "<" + id + ">"}); err != nil {
		return err
	}
	return call.awaitConnect(ctx)
}

// referAway leaves the call and keeps the session (6.2.5.2).
func (call *Call) referAway(ctx context.Context) error {
	var identity string
	call.state.read(func() { identity = call.identity })
	err := call.preEstablished.send(ctx, identity+";method=BYE", nil)
	if why, ok := errors.AsType[*agent.StatusError](err); ok && why.Status == sip.StatusCallTransactionDoesNotExists {
		return nil // the system's Disconnect crossed it
	}
	return err
}

// send sends a REFER, which is outside the session's dialog and names it.
func (s *PreEstablishedSession) send(ctx context.Context, referTo string, parts body.Parts, headers ...agent.Header) error {
	c, target := s.client, s.dialog.Target()
	path := agent.Path{From: agent.URI(c.config.Name, c.config.Domain), To: target, Target: target, Hop: c.proxy()}
	c.state.read(func() { path.Routes = c.serviceRoute })
	headers = append(headers, c.contact(), preferMCPTT, s.dialog.Naming("Target-Dialog"),
		agent.Header{Name: "Refer-To", Value: "<" + referTo + ">"},
		agent.Header{Name: "Refer-Sub", Value: "false"}, agent.Header{Name: "Supported", Value: "norefersub"})
	_, err := c.agent.NewDialog(path, nil).Send(ctx, sip.REFER, parts, headers...)
	return err
}
