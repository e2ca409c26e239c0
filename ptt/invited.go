package ptt

import (
	"cmp"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/talk"
)

// This file has what is common to every call that the client is invited to.

// ringFor is how long a call rings.
const ringFor = 30 * time.Second

// invited takes a call's INVITE (10.1.1.2.1.2, 10.1.2.2.1.6, 11.1.1.2.1.2, 17.2.2.1.2).
// That is also how the server brings the client into a call that is under way.
func (c *Client) invited(tx *sipstack.ServerTx, body content) {
	req, info := tx.Request, body.info
	from, _ := sipmsg.ParseAddress(req.Get("From"))
	k := &call{
		kind: callType(strings.ToLower(info.Text(mcpttinfo.SessionType))), peer: info.Text(mcpttinfo.CallingGroup),
		caller: cmp.Or(info.Text(mcpttinfo.CallingUser), from.URI.Identity()), broadcast: info.True(mcpttinfo.Broadcast),
		callerAlias: info.Text(mcpttinfo.Alias), priority: priorityIn(info), placed: true,
	}
	k.kind, k.peer = cmp.Or(k.kind, prearranged), cmp.Or(k.peer, from.URI.Identity())
	switch {
	case k.kind == ambientListening: // 11.1.6.2.1.2 step 2
		c.notify("Ambient listening by " + k.caller + " is refused.")
		tx.Reject(req.Response(480))
		return
	case k.isPrivate():
		k.readPrivate(req, info)
	case !k.ofGroup() && k.kind != adhoc:
		tx.Reject(req.Refusal(488, "the client does not support this type of call"))
		return
	}
	if req.ToTag() == "" && c.sessions[req.CallID()] != nil {
		tx.Reject(req.Response(482)) // by another branch (RFC 3261 8.2.2.2)
		return
	}
	if k.isPrivate() && c.giveWayTo(req) { // the user has been told of this transfer
		k.commencement = commenceAuto
	}
	if c.tooBusyFor(k) {
		c.notify("A call from " + k.peer + " is missed: the user is in another call.")
		tx.Reject(req.Refusal(486, "the client is busy"))
		return
	}
	owed := c.owesEmergency(k.peer)
	if old := c.callWith(k.peer); old != nil && old.beingSetUp() && !old.yieldsTo(k) {
		tx.Reject(req.Refusal(486, "the client is already joining this call"))
		return
	} else if old != nil {
		old.leave() // the server has lost it, or it yields
	}
	if err := c.add(k); err != nil {
		c.notify("A call from " + k.peer + " is missed: " + err.Error() + ".")
		tx.Reject(req.Refusal(486, "the client is busy"))
		return
	}
	c.forgetRejoin(k.peer)
	k.session.take(tx)
	k.readHistory(info)
	if k.priority < c.condition(k.peer) { // its end went unheard
		c.setCondition(k.peer, k.priority)
	}
	c.emergencyNews(info, k.peer)
	switch {
	case k.isPrivate():
		k.commencePrivate(body.sdp())
	case owed && k.priority != emergency:
		k.upgrade(emergency)
	case k.priority == normal && c.answersManually(req):
		k.startRinging(183)
	case k.kind == adhoc:
		c.notify("The ad hoc group call " + k.peer + " of " + k.caller + " is joined.")
		k.announce()
	default:
		k.answer()
	}
}

func (k *call) beingSetUp() bool { return k.placed && !k.session.confirmed }

// yieldsTo reports whether a call that is being set up gives way to another from
// its peer. The user's call to a group need not, since it leads into the same call.
func (k *call) yieldsTo(other *call) bool {
	return (k.ringing() || k.isPrivate()) && other.priority > k.urgency()
}

// answersManually follows 10.1.1.2.1.2 steps 7 and 8: the server's wish comes first.
func (c *Client) answersManually(req *sipmsg.Message) bool {
	mode, _ := sipmsg.CutParams(req.Get("Answer-Mode"))
	return strings.EqualFold(mode, "Manual") || c.cfg.PTT.ManualAnswer && !strings.EqualFold(mode, "Auto")
}

// announce answers with one ring, since the button may now be for another call
// than the user expects.
func (k *call) announce() {
	k.c.engine.Play(talk.ToneRing)
	k.answer()
}

func (k *call) startRinging(status int) {
	k.session.ring(status)
	k.ring(time.Now().Add(ringFor))
}

func (k *call) ring(until time.Time) {
	c := k.c
	if time.Now().After(until) {
		k.session.decline(480, "")
		k.session.close()
		k.lost("it was not answered", false)
		c.update()
		return
	}
	c.engine.Play(talk.ToneRing)
	k.timer = c.opt.Loop.After(3*time.Second, func() { k.ring(until) })
}

func (k *call) answer() {
	k.timer.Stop()
	invite := k.session.invited.Request
	if err := k.session.answer(); err != nil {
		k.lost("the server's offer cannot be used: "+err.Error(), false)
		return
	}
	k.c.opt.Log.Info("The call is up.", "peer", k.peer, "caller", k.caller, "priority", k.priority)
	k.c.standing.giveWayTo(invite)
	if k.isPrivate() {
		k.displace(k.rival(false))
		k.c.calledBack(k)
	}
	k.settle(true)
}
