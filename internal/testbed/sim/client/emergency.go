package client

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// maxNews bounds what is kept for AwaitNews; the latest stays.
const maxNews = 64

// Notify sends a group an emergency notification with the indicators of info: an
// alert, or the cancelling of one (TS 24.379 12.1.1). More may be a location report.
func (c *Client) Notify(ctx context.Context, group string, info body.Info, more ...body.Part) error {
	info.RequestURI, info.ClientID = c.id(group), c.clientID
	return c.sendMessage(ctx, append(body.Parts{info.Part()}, more...)...)
}

// Modify sends a re-INVITE with the indicators of info: an upgrade, or the
// cancelling of one (10.1.1.2.1.3 to 10.1.1.2.1.5).
func (call *Call) Modify(ctx context.Context, info body.Info) error {
	c := call.client
	info.RequestURI, info.ClientID = c.id(cmp.Or(call.Group, call.Peer)), c.clientID
	_, err := call.reinvite(ctx, body.Parts{call.local(call.leg.Peer()).Part(), info.Part()})
	return err
}

// local returns the client's SDP, in the form of the other side's.
func (call *Call) local(peer body.Session) body.Session {
	session := call.leg.Local().Answering(peer)
	call.state.read(func() { session.Version += call.holds })
	return session
}

func (call *Call) reinvite(ctx context.Context, parts body.Parts) (*sip.Response, error) {
	for {
		const requestPending = 491
		res, err := call.dialog.Send(ctx, sip.INVITE, parts, call.client.contact())
		if res == nil || res.StatusCode != requestPending {
			return res, err
		}
		select {
		case <-time.After(rand.N(4 * sip.T1)): // RFC 3261 14.1
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (call *Call) reinvited(r *agent.Request) {
	offer, err := agent.Session(r)
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusNotAcceptableHere, Warning: err.Error()})
		return
	}
	call.leg.SetPeer(offer)
	if call.dialog.Accept(call.ctx, r, body.Parts{call.local(offer).Part()}, call.client.contact()) == nil {
		call.client.note(r)
	}
}

func (c *Client) note(r *agent.Request) {
	parts, _ := agent.Parts(r) // with none, there is no news
	if info, err := parts.Info(); err == nil {
		c.state.update(func() { c.news = append(c.news[max(0, len(c.news)+1-maxNews):], info) })
	}
}

// AwaitNews takes the oldest mcptt-info of an INVITE, re-INVITE or MESSAGE that
// matches, and waits for one if need be.
func (c *Client) AwaitNews(ctx context.Context, matches func(body.Info) bool) (body.Info, error) {
	var info body.Info
	err := c.state.await(ctx, func() bool {
		i := slices.IndexFunc(c.news, matches)
		if i >= 0 {
			info, c.news = c.news[i], slices.Delete(slices.Clone(c.news), i, i+1)
		}
		return i >= 0
	})
	if err != nil {
		return info, fmt.Errorf("no such news came: %w", err)
	}
	return info, nil
}
