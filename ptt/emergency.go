package ptt

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/talk"
)

// A priority is how urgent a call is, or the condition that a group is in. It
// stands for the standard's MEG and MIG states; those that wait for a response
// are the request under way.
type priority int

const (
	normal priority = iota
	imminentPeril
	emergency
)

func (p priority) String() string { return [...]string{"normal", "imminent_peril", "emergency"}[p] }

func (p priority) text() string { return [...]string{"normal", "imminent peril", "emergency"}[p] }

// indicator returns the element that asks for p, or cancels it.
func (p priority) indicator() string {
	if p == emergency {
		return mcpttinfo.Emergency
	}
	return mcpttinfo.ImminentPeril
}

func priorityIn(info *mcpttinfo.Document) priority {
	switch {
	case info.True(mcpttinfo.Emergency), info.True(adhocEmergency):
		return emergency
	case info.True(mcpttinfo.ImminentPeril):
		return imminentPeril
	}
	return normal
}

// resourcePriority follows 6.2.8.1.15.
func (c *Client) resourcePriority(p priority) [][2]string {
	cfg := c.cfg.PTT
	return [][2]string{{"Resource-Priority", [...]string{cfg.NormalPriority, cfg.PerilPriority, cfg.EmergencyPriority}[p]}}
}

// askPriority follows 6.2.8.1.1 and 6.2.8.1.9. An alert goes by MESSAGE, so that
// it does not depend on a call. Even so the server refuses an emergency that has
// no <alert-ind> (6.3.3.1.17).
func askPriority(params mcpttinfo.Params, p priority) {
	if p != normal {
		params[p.indicator()] = mcpttinfo.True
	}
	if p == emergency {
		params[mcpttinfo.Alert] = mcpttinfo.False
	}
}

func (c *Client) condition(group string) priority { return c.conditions[identity(group)] }

// setCondition notes the condition of a group, which is also that of its call.
func (c *Client) setCondition(group string, p priority) {
	k := c.callWith(group)
	if k != nil {
		k.setPriority(p)
	}
	if _, known := c.group(group); known && p != normal {
		c.conditions[identity(group)] = p
	} else {
		delete(c.conditions, identity(group))
	}
}

// emergencyGroup returns the group that an emergency goes to when none is named.
func (c *Client) emergencyGroup(name string) (group, error) {
	return c.groupNamed(cmp.Or(name, c.cfg.PTT.EmergencyGroup))
}

// EmergencyButton does what the emergency button is configured to.
func (c *Client) EmergencyButton() {
	if c.engine == nil {
		return
	}
	g, _ := c.emergencyGroup("") // the configuration has it among the groups
	c.engine.Play(talk.ToneAlert)
	if c.cfg.PTT.EmergencyButton != config.RaiseCall {
		c.raiseAlert(g)
	}
	if c.cfg.PTT.EmergencyButton != config.RaiseAlert {
		if err := c.raise(g, emergency); err != nil {
			c.notify("The emergency call cannot be made: " + err.Error() + ".")
		}
	}
	c.update()
}

// enterEmergency sets the MCPTT emergency state, for a call with a peer.
func (c *Client) enterEmergency(peer string) {
	if c.declaredTo = peer; !c.memory.Emergency {
		c.memory.Emergency = true
		c.remember()
	}
}

// raise starts a priority call, or upgrades the group's call to one. An emergency
// call that is asked for with no service is made when service returns.
func (c *Client) raise(g group, p priority) error {
	if p == emergency {
		c.enterEmergency(g.ID)
	}
	switch k := c.callWith(g.ID); {
	case k != nil:
		k.upgrade(p)
		return nil
	case p == emergency && !c.Authorised():
		c.notify("The emergency call will be made when service returns.")
		c.wantCall(rejoin{peer: g.ID, kind: prearranged, priority: emergency, since: time.Now()})
		return nil
	}
	_, err := c.callGroup(g, call{priority: p})
	return err
}

// upgrade follows 10.1.1.2.1.3, 10.1.2.2.1.4 and 11.1.1.2.1.5.
func (k *call) upgrade(p priority) {
	c := k.c
	switch {
	case p < k.priority:
		return
	case !k.placed:
		k.setPriority(p)
		return
	}
	if k.asked = max(k.asked, p); k.ringing() {
		k.answer()
	}
	params := k.params()
	askPriority(params, p)
	c.addAlias(params)
	k.session.invite(invitation{
		implicit: c.buttons.call == k && !k.session.media.State().Transmitting,
		headers:  c.resourcePriority(p), parts: append([]mimebody.Part{infoPart(params)}, c.locationParts(p)...),
		done: func(resp sipstack.Response, _ error) {
			if !passing(resp) && resp.Status != 481 && k.asked == p { // after a 481 it needs a new call
				k.asked = normal
			}
			if passing(resp) && p == emergency {
				k.upgradeLater()
			}
			if !resp.Success() {
				c.engine.Play(talk.ToneDenied)
				c.notify("The call is not raised to " + p.text() + ": " + describe(resp) + ".")
			} else if c.showWarning(resp); p == emergency || !warns(resp, warnInfoPending) {
				c.setCondition(k.peer, max(p, k.priority))
			}
		},
	})
	c.locator.called(k)
}

// upgradeLater asks again for an emergency that the server has not decided on.
func (k *call) upgradeLater() {
	c := k.c
	k.timer.Stop()
	k.timer = c.opt.Loop.After(firstRetry*c.cfg.SIP.T1, func() {
		if k.priority != emergency && k.urgency() == emergency {
			k.upgrade(emergency)
		}
	})
}

// urgentPeer returns the group or the other user that a name stands for. With no
// name, that is the most urgent call's.
func (c *Client) urgentPeer(name string) (string, error) {
	if k := c.target(); name == "" && k != nil && k.priority != normal {
		return k.peer, nil
	}
	g, err := c.emergencyGroup(name)
	if user, _ := c.userNamed(name); err != nil && c.callWith(user) != nil {
		return user, nil
	}
	return g.ID, err
}

// cancel ends the user's emergency and alert, and the condition of a group or a
// private call (6.2.8.1.3, 6.2.8.1.11, 6.2.8.3.6, 12.1.1.5).
func (c *Client) cancel(name string) error {
	peer, err := c.urgentPeer(name)
	if err != nil {
		return err
	}
	k, p := c.callWith(peer), c.condition(peer)
	if k != nil {
		p, k.asked = max(p, k.priority), normal
	}
	if p == normal && !c.memory.Emergency && c.memory.Alert == noAlert {
		return errors.New("there is no emergency, imminent peril or alert to cancel")
	}
	c.memory.Emergency = false
	c.cancelAlert()

	done := func(resp sipstack.Response, _ error) {
		if resp.Success() {
			c.setCondition(peer, normal)
		} else {
			c.notify("The " + p.text() + " is not cancelled: " + describe(resp) + ".")
		}
		c.update()
	}
	switch {
	case p == normal:
	case k != nil && !k.placed:
		k.setPriority(normal)
	case k != nil:
		params := k.params()
		params[p.indicator()] = mcpttinfo.False
		k.session.invite(invitation{headers: c.resourcePriority(normal), parts: []mimebody.Part{infoPart(params)}, done: done})
	case p == imminentPeril: // it ends with its call
		c.setCondition(peer, normal)
	default:
		params := mcpttinfo.Params{mcpttinfo.RequestURI: peer, mcpttinfo.ClientID: c.id, mcpttinfo.Emergency: mcpttinfo.False}
		c.sendMessage(params, func(resp sipstack.Response) { done(resp, nil) })
	}
	return nil
}

// emergencyNews takes what the server says of a group's condition and of alerts,
// in an INVITE, a re-INVITE, an INFO or a MESSAGE (10.1.1.2.1.6, 6.2.8.1.13, 12.1.1.3).
func (c *Client) emergencyNews(info *mcpttinfo.Document, group string) {
	c.alertNews(info, group)
	if group == "" {
		return
	}
	k, old, where := c.callWith(group), c.condition(group), " on "+group
	if k != nil && k.isPrivate() {
		where = " in the call with " + group
	}
	if k != nil && !k.ringing() {
		old = k.priority
	}
	now := max(old, priorityIn(info))
	if now != normal && info.False(now.indicator()) || now == emergency && info.False(adhocEmergency) {
		now = priorityIn(info)
	}
	c.setCondition(group, now)
	by := ""
	if user := info.Text(mcpttinfo.CallingUser); user != "" {
		by = ", by " + user
	}
	switch {
	case now > old:
		c.engine.Play(talk.ToneAlert)
		c.notify("An " + now.text() + " is declared" + where + by + ".")
	case now < old:
		c.notify("The " + old.text() + where + " is cancelled" + by + ".")
	}
	if old == emergency && now != emergency && c.memory.Emergency && !c.emergencyOutlasts(k) {
		c.memory.Emergency = false // or the next press would declare it again
		c.remember()
	}
}

// emergencyOutlasts reports whether the user's emergency goes on, now that one has
// been cancelled. ended is the call of that, if it has one.
func (c *Client) emergencyOutlasts(ended *call) bool {
	own := c.callWith(c.declaredTo)
	switch {
	case c.memory.Alert != noAlert, c.condition(c.declaredTo) == emergency, c.owesEmergency(c.declaredTo),
		own != nil && own.priority == emergency:
		return true
	case ended != nil && !ended.ofGroup(): // the other user has no say over an emergency in a group
		return slices.Contains(slices.Collect(maps.Values(c.conditions)), emergency)
	}
	return false
}

func (c *Client) emergencyMessage(tx *sipstack.ServerTx, body content) bool {
	info := body.info
	if !info.Has(mcpttinfo.Alert) && !info.Has(mcpttinfo.Emergency) && !info.Has(mcpttinfo.ImminentPeril) {
		return false
	}
	tx.Respond(tx.Request.Response(200))
	c.emergencyNews(info, info.Text(mcpttinfo.CallingGroup))
	return true
}
