package client

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/sim/agent"
	"mcpttgw/internal/sim/body"
)

var presenceEvent = agent.Header{Name: "Event", Value: "presence"}

// Affiliate makes groups the user's only ones (TS 24.379 9.2.1.2), and returns
// once a NOTIFY has confirmed it (9.2.1.3).
func (c *Client) Affiliate(ctx context.Context, groups ...string) error {
	self := c.id(c.config.Name)
	info := body.Info{RequestURI: self}.Part()
	if err := c.subscribe(ctx, info); err != nil {
		return err
	}
	tuple, expires := body.Tuple{ClientID: c.clientID}, uint32(0)
	for _, name := range groups {
		tuple.Affiliations, expires = append(tuple.Affiliations, body.Affiliation{Group: c.id(name)}), agent.Forever
	}
	wanted := body.Presence{User: self, Clients: []body.Tuple{tuple}, PublishID: rand.Text()}
	_, err := c.toServer(nil).Send(ctx, sip.PUBLISH, body.Parts{info, wanted.Part()},
		preferMCPTT, presenceEvent, agent.Seconds("Expires", expires))
	if err != nil {
		return err
	}

	var held []body.Affiliation
	err = c.state.await(ctx, func() bool {
		held = c.ownAffiliations()
		pending := slices.ContainsFunc(held, func(a body.Affiliation) bool { return a.Status != body.Affiliated })
		return c.presence.PublishID == wanted.PublishID && !pending
	})
	if err != nil {
		return fmt.Errorf("no NOTIFY confirmed the affiliation: %w", err)
	}
	for _, name := range groups {
		if !slices.Contains(held, body.Affiliation{Group: c.id(name), Status: body.Affiliated}) {
			return fmt.Errorf("the system does not affiliate %s to %q: there is no such group, or %[1]s is not a member", c.config.Name, name)
		}
	}
	return nil
}

func (c *Client) ownAffiliations() []body.Affiliation {
	for _, tuple := range c.presence.Clients {
		if tuple.ClientID == c.clientID {
			return tuple.Affiliations
		}
	}
	return nil
}

func (c *Client) subscribe(ctx context.Context, info body.Part) error {
	var subscribed bool
	c.state.update(func() { subscribed, c.subscribed = c.subscribed, true })
	if subscribed {
		return nil
	}
	dialog := c.toServer(c.notified)
	_, err := dialog.Send(ctx, sip.SUBSCRIBE, body.Parts{info}, c.contact(), preferMCPTT, presenceEvent,
		agent.Header{Name: "Accept", Value: body.PresenceType}, agent.Seconds("Expires", agent.Forever))
	if err != nil {
		dialog.Close()
		c.state.update(func() { c.subscribed = false })
	}
	return err
}

func (c *Client) notified(r *agent.Request) {
	if r.Method != sip.NOTIFY {
		r.Reply(sip.StatusNotImplemented)
		return
	}
	parts, _ := agent.Parts(r) // with no parts, Presence fails
	presence, err := parts.Presence()
	c.state.update(func() {
		if err == nil {
			c.presence = presence
		}
		if agent.Token(r, "Subscription-State") == "terminated" {
			c.subscribed = false
		}
	})
	r.Reply(sip.StatusOK)
}
