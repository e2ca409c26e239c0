package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Send sends the request or response in info to users, through the system: a
// call-back, a transfer, a forwarding, a change of group or a remotely initiated
// call (TS 24.379 10.1.4, 10.1.5, 11.1.5, 11.1.7 to 11.1.9). They get it by AwaitNews.
func (c *Client) Send(ctx context.Context, info body.Info, users ...string) error {
	var ids []string
	for _, name := range users {
		ids = append(ids, c.id(name))
	}
	return c.sendMessage(ctx, info.Part(), body.List(ids...))
}

// ReportLocation says where the user is (13.3.4.2).
func (c *Client) ReportLocation(ctx context.Context, report body.Report) error {
	return c.sendMessage(ctx, body.Location{Report: &report}.Part())
}

func (c *Client) sendMessage(ctx context.Context, parts ...body.Part) error {
	_, err := c.toServer(nil).Send(ctx, sip.MESSAGE, parts, append(agent.AcceptMCPTT(), preferMCPTT)...)
	return err
}

// AwaitLocationMessage takes the oldest location configuration or request (13.3.2, 13.3.3).
func (c *Client) AwaitLocationMessage(ctx context.Context) (body.Location, error) {
	return awaitDocument(ctx, c, body.Parts.Location)
}

// AwaitRegroup takes the oldest notice of a regroup (16.2.1.3, 16.2.1.4).
func (c *Client) AwaitRegroup(ctx context.Context) (body.Regroup, error) {
	return awaitDocument(ctx, c, body.Parts.Regroup)
}

// awaitDocument takes the oldest MESSAGE that read can read, and waits for one if need be.
func awaitDocument[T body.Location | body.Regroup](ctx context.Context, c *Client, read func(body.Parts) (T, error)) (document T, err error) {
	err = c.state.await(ctx, func() bool {
		for i, parts := range c.messages {
			if found, err := read(parts); err == nil {
				document, c.messages = found, slices.Delete(c.messages, i, i+1)
				return true
			}
		}
		return false
	})
	if err != nil {
		return document, fmt.Errorf("no such MESSAGE came: %w", err)
	}
	return document, nil
}

func (c *Client) messaged(r *agent.Request) {
	parts, err := agent.Parts(r)
	if err != nil {
		r.Refuse(agent.StatusError{Status: sip.StatusBadRequest, Warning: err.Error()})
		return
	}
	c.state.update(func() { c.messages = append(c.messages[max(0, len(c.messages)+1-maxNews):], parts) })
	c.note(r)
	r.Reply(sip.StatusOK)
}
