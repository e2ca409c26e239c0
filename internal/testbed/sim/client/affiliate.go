package client

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"

	"mcpttgw/internal/testbed/sim/body"
)

// Affiliate makes groups the user's only ones (TS 24.379 9.2.1.2), and returns
// once a NOTIFY has confirmed it (9.2.1.3).
func (c *Client) Affiliate(ctx context.Context, groups ...string) error {
	if err := c.subscribe(ctx, &c.affiliations, ""); err != nil {
		return err
	}
	tuple := body.Tuple{ClientID: c.clientID}
	for _, name := range groups {
		tuple.Affiliations = append(tuple.Affiliations, body.Affiliation{Group: c.id(name)})
	}
	wanted := body.Presence{Clients: []body.Tuple{tuple}, PublishID: rand.Text()}
	if err := c.publish(ctx, wanted, len(groups) > 0); err != nil {
		return err
	}

	var held []body.Affiliation
	err := c.state.await(ctx, func() bool {
		held = c.own(c.affiliations).Affiliations
		pending := slices.ContainsFunc(held, func(a body.Affiliation) bool { return a.Status != body.Affiliated })
		return c.affiliations.latest.PublishID == wanted.PublishID && !pending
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
