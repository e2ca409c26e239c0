package ptt

import (
	"slices"

	"mcpttgw/internal/sys/loop"
)

// A groupChange is a remote change of the selected group (10.1.4.2.2), until it
// has an outcome.
type groupChange struct {
	remoteRequest

	added bool // the group is the client's only for this change
	limit *loop.Timer
}

func (c *Client) changeGroup(r remoteRequest) {
	if !c.cfg.PTT.Remote.Select {
		c.notify(r.from + " may not select " + r.about + " from afar: ptt.remote_select is off.")
		c.tellOutcome(r, false)
		return
	}
	c.finishChange("a later change has replaced it")
	_, known := c.group(r.about)
	change := &groupChange{remoteRequest: r, added: !known}
	c.remote.change = change
	required := r.info.True("affiliation-required")
	if !known {
		c.give(givenGroup{ID: r.about, By: byChange})
	}
	if !known || required {
		c.affiliation.renew()
	}
	if !required || c.regroup(r.about) != nil {
		c.finishChange("")
		return
	}
	change.limit = c.opt.Loop.After(64*c.cfg.SIP.T1, func() {
		c.finishChange("the server has not confirmed the affiliation")
		c.update()
	})
}

// followChange takes a NOTIFY's news of the affiliations. Only that which answers
// the latest PUBLISH can say that one has failed.
func (c *Client) followChange(latest bool) {
	if c.remote.change == nil {
		return
	}
	switch state := c.affiliation.state(group{ID: c.remote.change.about}); {
	case state == "affiliated":
		c.finishChange("")
	case state == "none" && latest:
		c.finishChange("the server has not affiliated the client to it")
	}
}

// finishChange ends the change that is under way, if any. With no failure it selects
// the group, and gives up that of an earlier change.
func (c *Client) finishChange(failure string) {
	change := c.remote.change
	if change == nil {
		return
	}
	c.remote.change = nil
	change.limit.Stop()
	if failure != "" {
		if change.added {
			c.rearrange(func() { c.takeBack(change.about, byChange) })
		}
		c.notify(change.from + " has failed to select " + change.about + " from afar: " + failure + ".")
	} else {
		c.rearrange(func() {
			c.choose(change.about)
			for _, g := range slices.Clone(c.memory.Given) {
				if !same(g.ID, change.about) {
					c.takeBack(g.ID, byChange)
				}
			}
		})
		c.notify(change.from + " has selected " + change.about + " from afar.")
	}
	c.tellOutcome(change.remoteRequest, failure == "")
}
