package client

import (
	"context"
	"crypto/rand"
	"fmt"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// Aliases is the status of each of a user's functional aliases, by name.
type Aliases map[string]string

// Activate asks for names as the user's only functional aliases, or with none
// deactivates all (TS 24.379 9A.2.1.2). It returns what the NOTIFY says.
func (c *Client) Activate(ctx context.Context, names ...string) (Aliases, error) {
	return c.publishAliases(ctx, names, false)
}

// TakeOver is Activate, also for aliases that another user has.
func (c *Client) TakeOver(ctx context.Context, names ...string) (Aliases, error) {
	return c.publishAliases(ctx, names, true)
}

func (c *Client) publishAliases(ctx context.Context, names []string, takeOver bool) (Aliases, error) {
	if err := c.subscribe(ctx, &c.aliases, body.AliasStatusRequest); err != nil {
		return nil, err
	}
	tuple, id := body.Tuple{ClientID: c.clientID, TakeOver: takeOver}, rand.Text()
	for _, name := range names {
		tuple.Aliases = append(tuple.Aliases, body.Alias{ID: c.id(name)})
	}
	if err := c.publish(ctx, body.Presence{Clients: []body.Tuple{tuple}, AliasPublishID: id}, len(names) > 0); err != nil {
		return nil, err
	}
	return c.AwaitAliases(ctx, func(Aliases) bool { return c.aliases.latest.AliasPublishID == id })
}

// AwaitAliases waits until the latest NOTIFY about aliases matches (9A.2.1.3).
func (c *Client) AwaitAliases(ctx context.Context, matches func(Aliases) bool) (Aliases, error) {
	var aliases Aliases
	err := c.state.await(ctx, func() bool {
		aliases = Aliases{}
		for _, a := range c.own(c.aliases).Aliases {
			aliases[agent.NameIn(a.ID)] = a.Status
		}
		return matches(aliases)
	})
	if err != nil {
		return aliases, fmt.Errorf("no such NOTIFY about functional aliases came: %w", err)
	}
	return aliases, nil
}
