package ptt

import (
	"errors"
	"slices"
	"time"

	"mcpttgw/internal/report/command"
)

// An ad hoc group exists only for its call, so the client is invited to it as to
// any group (17.2.2.1.2), and can get back in only by the session's identity.

// adhocEmergency is what such a group has for <emergency-ind> (F.1.3).
const adhocEmergency = "adhoc-emergency-ind"

func (c *Client) adhocOrders() orders {
	return orders{"call rejoin": func(command.Request) error { return c.rejoinAdhoc() }}
}

// noteLeaving keeps the way back into an ad hoc call, in place of any earlier one.
func (k *call) noteLeaving() {
	if k.kind != adhoc || !k.session.confirmed {
		return
	}
	c := k.c
	c.rejoins = append(slices.DeleteFunc(c.rejoins, func(r rejoin) bool { return r.left }),
		rejoin{peer: k.peer, kind: adhoc, identity: k.session.dialog.target, since: time.Now(), left: true})
}

// rejoinAdhoc follows 17.2.5.1.1 at the user's wish.
func (c *Client) rejoinAdhoc() error {
	i := slices.IndexFunc(c.rejoins, func(r rejoin) bool { return r.left })
	if i < 0 {
		return errors.New("no ad hoc group call has been left")
	}
	r := c.rejoins[i]
	if c.callWith(r.peer) != nil {
		return errors.New("the client is already in that call")
	}
	return c.callAdhoc(r)
}

func (c *Client) callAdhoc(r rejoin) error {
	_, err := c.start(&call{kind: adhoc, peer: r.peer, rejoin: &r})
	return err
}
