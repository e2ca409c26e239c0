package ptt

import (
	"slices"
	"time"
)

// rejoinWithin is how long a normal call may be thought to go on without us.
const rejoinWithin = 10 * time.Minute

// A rejoin is a call to get into when service returns (10.1.1.2.4.1, 17.2.5.1.1).
type rejoin struct {
	peer     string
	kind     callType
	again    call   // the wish for a private call, which can only be made anew
	left     bool   // by the user, so it waits to be asked for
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
		if k.ringing() {
			k.session.decline(480, "") // or its transaction would never end
		}
		k.session.close()
		k.remove()
		if k.session.confirmed || k.urgency() == emergency {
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
	r := rejoin{peer: k.peer, kind: k.kind, since: time.Now()}
	if k.isPrivate() && !k.session.confirmed && k.caller == "" {
		r.again = call{kind: k.kind, peers: k.peers, toAlias: k.toAlias, commencement: k.commencement}
	}
	if c.memory.Emergency && max(k.priority, k.asked) == emergency {
		r.priority = emergency
	}
	if k.session.confirmed {
		r.identity = k.session.dialog.target
		if owed {
			r.old = &k.session.dialog
		}
	} else if k.kind == adhoc && k.rejoin != nil {
		r.identity = k.rejoin.identity
	}
	c.wantCall(r)
}

// emergencyUnheard reports whether a call has ended before the server had its say on
// the user's emergency: during the upgrade, or with the session that was to carry it.
func (k *call) emergencyUnheard() bool {
	s := k.session
	dropped := s.carrier != nil && s.carrier.closed && s.dialog.target == "" && k.caller == ""
	return k.c.memory.Emergency && (k.asked == emergency || k.priority == emergency && dropped)
}

// callAgain makes a new emergency call at once, in place of one that is over.
func (c *Client) callAgain(k *call) {
	again := call{kind: k.kind, peers: k.peers, toAlias: k.toAlias}
	if k.peers == nil { // a first-to-answer call has found its user
		again.kind = private
	}
	c.wantCall(rejoin{peer: k.peer, kind: k.kind, again: again, priority: emergency, since: time.Now()})
	c.opt.Loop.After(0, c.resume)
}

func (c *Client) wantCall(r rejoin) {
	c.forgetRejoin(r.peer)
	c.rejoins = append(c.rejoins, r)
	c.opt.Loop.After(firstRetry*c.cfg.SIP.T1, c.resume)
}

// owesEmergency reports whether the user's emergency call to a group has yet to
// reach the server. Getting into a normal call of that group does not settle that.
func (c *Client) owesEmergency(group string) bool {
	k := c.callWith(group)
	return c.memory.Emergency && (k != nil && (k.asked == emergency || !k.placed && k.priority == emergency) ||
		slices.ContainsFunc(c.rejoins, func(r rejoin) bool { return same(r.peer, group) && r.priority == emergency }))
}

func (c *Client) forgetRejoin(group string) {
	c.rejoins = slices.DeleteFunc(c.rejoins, func(r rejoin) bool {
		if same(r.peer, group) {
			r.finish(c)
		}
		return same(r.peer, group)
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
		if r.left {
			c.rejoins = append(c.rejoins, r)
		} else if err := c.rejoinNow(r); err != nil {
			r.finish(c)
			c.notify("The call of " + r.peer + " cannot be rejoined: " + err.Error() + ".")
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

// rejoinNow gets into a call, if it is still wanted. A private call ends when either
// user drops out, so only that of the user's own emergency is made again.
func (c *Client) rejoinNow(r rejoin) (err error) {
	g, known := c.group(r.peer)
	owed := r.priority == emergency && c.memory.Emergency
	wanted := owed || r.identity != "" && time.Since(r.since) < rejoinWithin
	switch {
	case !wanted, c.callWith(r.peer) != nil:
		r.finish(c)
	case r.kind == adhoc && r.identity != "":
		err = c.callAdhoc(r)
	case known:
		_, err = c.callGroup(g, call{rejoin: &r})
	case owed && (r.kind == private || r.kind == firstToAnswer):
		r.finish(c)
		_, err = c.callPrivate(r.peer, r.again)
	case owed: // its group is gone
		r.finish(c)
		g, _ = c.emergencyGroup("") // the configuration has it among the groups
		err = c.raise(g, emergency)
	default:
		r.finish(c)
	}
	return err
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
