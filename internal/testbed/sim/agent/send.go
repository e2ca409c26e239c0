package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/body"
)

const (
	largeRequest = 1300            // bytes (RFC 3261 18.1.1)
	tcpPatience  = time.Second     // before a large request goes by UDP after all
	cancelGrace  = 2 * time.Second // for the final response to a cancelled INVITE
)

// Send sends a request and returns its final response. It answers challenges,
// acknowledges a 2xx to an INVITE, and cancels an INVITE when ctx ends. With a
// failure response comes an error that wraps a *StatusError.
func (d *Dialog) Send(ctx context.Context, method sip.RequestMethod, parts body.Parts, headers ...Header) (*sip.Response, error) {
	return d.send(ctx, method, parts, headers, nil)
}

// Invite is Send for an INVITE, and calls ringing for each 180 or 183.
func (d *Dialog) Invite(ctx context.Context, ringing func(), parts body.Parts, headers ...Header) (*sip.Response, error) {
	return d.send(ctx, sip.INVITE, parts, headers, ringing)
}

func (d *Dialog) send(ctx context.Context, method sip.RequestMethod, parts body.Parts, headers []Header, ringing func()) (*sip.Response, error) {
	headers = slices.Concat(headers, d.agent.config.Headers)
	var challenges []*challenge
	for {
		req := d.build(method, d.nextCSeq(), parts, headers)
		for _, c := range challenges {
			if err := c.answer(req); err != nil {
				return nil, err
			}
		}
		res, err := d.transact(ctx, req, ringing)
		if err != nil {
			return nil, fmt.Errorf("%s to %s: %w", method, req.Destination(), err)
		}
		if res.IsSuccess() {
			return res, nil
		}
		next := d.agent.challengeIn(res)
		if next == nil || slices.ContainsFunc(challenges, func(c *challenge) bool { return c.header == next.header }) {
			return res, fmt.Errorf("%s refused: %w", method, refusalIn(res))
		}
		challenges = append(challenges, next)
	}
}

func (d *Dialog) nextCSeq() uint32 {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.cseq++
	return d.cseq
}

func (d *Dialog) build(method sip.RequestMethod, cseq uint32, parts body.Parts, headers []Header) *sip.Request {
	d.mu.Lock()
	defer d.mu.Unlock()
	local := d.agent.Addr()
	req := sip.NewRequest(method, d.path.Target)
	req.AppendHeader(&sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Host: local.Addr().String(), Port: int(local.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.GenerateBranch()}, {K: "rport"}},
	})
	req.AppendHeader(new(sip.MaxForwardsHeader(70)))
	for _, route := range d.path.Routes {
		req.AppendHeader(sip.NewHeader("Route", route))
	}
	to := &sip.ToHeader{Address: d.path.To}
	if d.remoteTag != "" {
		to.Params.Add("tag", d.remoteTag)
	}
	req.AppendHeader(&sip.FromHeader{Address: d.path.From, Params: sip.HeaderParams{{K: "tag", V: d.key.localTag}}})
	req.AppendHeader(to)
	req.AppendHeader(new(sip.CallIDHeader(d.key.callID)))
	req.AppendHeader(&sip.CSeqHeader{SeqNo: cseq, MethodName: method})
	fill(req, parts, headers, []Header{{"User-Agent", d.agent.config.Product}})
	req.SetDestination(d.path.Hop.Addr.String())
	d.agent.setTransport(req, d.path.Hop.Transport)
	return req
}

// setTransport sets a request's transport. A datagram leaves from the listening
// socket, and a connection from any port of the same address.
func (a *Agent) setTransport(req *sip.Request, transport string) {
	req.SetTransport(transport)
	req.Via().Transport = transport
	req.Laddr = sip.Addr{IP: a.Addr().Addr().AsSlice()}
	if transport == UDP {
		req.Laddr.Port = int(a.Addr().Port())
	}
}

func (a *Agent) start(ctx context.Context, req *sip.Request) (tx *sip.ClientTx, err error) {
	defer a.sweep()
	err = a.config.Network.Do(func() error { // it may have to connect
		if a.config.LargeByTCP && req.Transport() == UDP && len(req.String()) > largeRequest {
			soon, cancel := context.WithTimeout(ctx, tcpPatience)
			defer cancel()
			a.setTransport(req, TCP)
			if tx, err = a.transactions.Request(soon, req); err == nil {
				return nil
			}
			a.setTransport(req, UDP)
		}
		tx, err = a.transactions.Request(ctx, req)
		return err
	})
	return tx, err
}

func (d *Dialog) transact(ctx context.Context, req *sip.Request, ringing func()) (*sip.Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	tx, err := d.agent.start(ctx, req)
	if err != nil {
		return nil, err
	}
	res, err := final(ctx, tx, ringing)
	if req.IsInvite() && err != nil && ctx.Err() != nil {
		// A 2xx may cross the CANCEL, and then the caller has a call to end.
		if crossing := d.agent.cancel(req, tx); crossing != nil && crossing.IsSuccess() {
			res, err = crossing, nil
		}
	}
	if err != nil {
		tx.Terminate()
		return nil, err
	}
	if res.IsSuccess() && (req.IsInvite() || req.Method == sip.SUBSCRIBE) {
		d.establish(res)
	}
	if res.IsSuccess() && req.IsInvite() {
		ack := d.build(sip.ACK, req.CSeq().SeqNo, nil, nil)
		send := func(*sip.Response) {
			defer d.agent.sweep()
			// If it is lost, the peer repeats its answer.
			_ = d.agent.config.Network.Do(func() error { return d.agent.transport.WriteMsg(ack.Clone()) })
		}
		tx.OnRetransmission(send)
		send(res)
	}
	return res, nil
}

func final(ctx context.Context, tx *sip.ClientTx, ringing func()) (*sip.Response, error) {
	for {
		select {
		case res := <-tx.Responses():
			if !res.IsProvisional() {
				return res, nil
			}
			if ringing != nil && (res.StatusCode == sip.StatusRinging || res.StatusCode == sip.StatusSessionInProgress) {
				ringing()
			}
		case <-tx.Done():
			if err := tx.Err(); errors.Is(err, sip.ErrTransactionTransport) {
				return nil, err
			}
			return nil, errors.New("no answer")
		case <-ctx.Done():
			return nil, fmt.Errorf("no answer: %w", context.Cause(ctx))
		}
	}
}

// cancel sends CANCEL, and returns the INVITE's final response if one comes.
func (a *Agent) cancel(invite *sip.Request, tx *sip.ClientTx) *sip.Response {
	ctx, stop := context.WithTimeout(context.Background(), cancelGrace)
	defer stop()
	req := sip.NewRequest(sip.CANCEL, invite.Recipient)
	for _, name := range []string{"Via", "Max-Forwards", "Route", "From", "To", "Call-ID"} {
		sip.CopyHeaders(name, invite, req)
	}
	req.AppendHeader(&sip.CSeqHeader{SeqNo: invite.CSeq().SeqNo, MethodName: sip.CANCEL})
	req.SetBody(nil)
	req.SetDestination(invite.Destination())
	a.setTransport(req, invite.Transport())
	cancelTx, err := a.start(ctx, req)
	if err != nil {
		return nil
	}
	defer cancelTx.Terminate()
	go final(ctx, cancelTx, nil) //nolint:errcheck // a response that nobody reads blocks its transaction
	res, _ := final(ctx, tx, nil)
	return res
}
