package ptt

import (
	"slices"
	"time"
)

// rejoinWithin is how long a normal call may be thought to go on without us.
const rejoinWithin = 10 * time.Minute

// A rejoin is a group call to get into when service returns (10.1.1.2.4.1).
type rejoin struct {
	group    string
	identity string // of the MCPTT session; "" for a call that never began
	priority priority
	since    time.Time
	old      *dialog // that the server may still have
}

// suspendStrandedCalls ends the calls whose address the gateway has lost.
func (c *Client) suspendStrandedCalls() {
	for _, k := range c.allCalls() {
		if !k.session.stranded() {
			continue
		}
		c.notify("The call with " + k.peer + " is cut off: the uplink is lost.")
		k.session.close()
		k.remove()
		if k.session.confirmed || k.priority == emergency {
			c.rejoinLater(k, true)
		}
	}
	c.update()
}

// rejoinLater notes a call that has been cut off. With owed, it has had no BYE.
func (c *Client) rejoinLater(k *call, owed bool) {
	if k.broadcast && k.caller == "" {
		return
	}
	r := rejoin{group: k.peer, since: time.Now()}
	if c.memory.Emergency && max(k.priority, k.asked) == emergency {
		r.priority = emergency
	}
	if k.session.confirmed {
		r.identity = k.session.dialog.target
		if owed {
			r.old = &k.session.dialog
		}
	}
	c.wantCall(r)
}

func (c *Client) wantCall(r rejoin) {
	c.forgetRejoin(r.group)
	c.rejoins = append(c.rejoins, r)
	c.opt.Loop.After(firstRetry*c.cfg.SIP.T1, c.resume)
}

// owesEmergency reports whether the user's emergency call to a group has yet to
// reach the server. Getting into a normal call of that group does not settle that.
func (c *Client) owesEmergency(group string) bool {
	k := c.callWith(group)
	return c.memory.Emergency && (k != nil && (k.asked == emergency || !k.placed && k.priority == emergency) ||
		slices.ContainsFunc(c.rejoins, func(r rejoin) bool { return same(r.group, group) && r.priority == emergency }))
}

func (c *Client) forgetRejoin(group string) {
	c.rejoins = slices.DeleteFunc(c.rejoins, func(r rejoin) bool {
		if same(r.group, group) {
			r.finish(c)
		}
		return same(r.group, group)
	})
}

// finish ends the old dialog. That waits for the new one, so that the server does
// not end the call for want of members.
func (r *rejoin) finish(c *Client) {
	if r.old != nil && c.path.Up() {
		c.bye(*r.old)
	}
	r.old = nil
}

// resume does all that has waited for the client to be ready.
func (c *Client) resume() {
	if !c.ready() {
		return
	}
	rejoins := c.rejoins
	c.rejoins = nil
	for _, r := range rejoins {
		g, known := c.group(r.group)
		wanted := r.priority == emergency && c.memory.Emergency || r.identity != "" && time.Since(r.since) < rejoinWithin
		if !known || !wanted || c.callWith(g.ID) != nil {
			r.finish(c)
		} else if _, err := c.callGroup(g, call{rejoin: &r}); err != nil {
			r.finish(c)
			c.notify("The call of " + g.ID + " cannot be rejoined: " + err.Error() + ".")
		}
	}
	for _, k := range c.allCalls() {
		if !k.timer.Pending() {
			k.place()
		}
	}
	c.keepChat(true)
	c.update()
}

// checkCalls asks the server whether it still has the calls, after it has been
// out of reach.
func (c *Client) checkCalls() {
	for _, k := range c.calls {
		if k.session.confirmed {
			k.session.invite(invitation{})
		}
	}
}
