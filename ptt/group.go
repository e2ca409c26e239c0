package ptt

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/mcpttinfo"
	"mcpttgw/internal/mimebody"
	"mcpttgw/internal/serial"
	"mcpttgw/internal/sipmsg"
	"mcpttgw/internal/sipstack"
	"mcpttgw/ptt/internal/talk"
)

var errNoService = errors.New("the gateway is not in service: see mcpttgw status")

// callGroup returns the group's call, which it starts if there is none. While
// the user is in an emergency, that is an emergency call (6.2.8.1.1).
func (c *Client) callGroup(g group, wish call) (*call, error) {
	if k := c.callWith(g.ID); k != nil {
		return k, nil
	}
	if !c.Authorised() {
		return nil, errNoService
	}
	k := &wish
	k.kind, k.peer = prearranged, g.ID
	if g.Chat {
		k.kind = chat
	}
	if c.memory.Emergency {
		k.priority = emergency
	}
	if err := c.add(k); err != nil {
		return nil, err
	}
	if k.pressed {
		c.setFocus(k)
		k.session.media.Press()
	}
	k.place()
	return k, nil
}

// place sends the call's INVITE (10.1.1.2.1.1, 10.1.2.2.1.1), if the client is
// ready to. Otherwise resume does.
func (k *call) place() {
	c := k.c
	if k.placed || !c.ready() {
		return
	}
	k.placed = true
	params := k.params()
	if k.broadcast {
		params[mcpttinfo.Broadcast] = mcpttinfo.True
	}
	askPriority(params, k.priority)
	inv := invitation{implicit: k.pressed, parts: []mimebody.Part{infoPart(params)}, done: k.answered}
	if p := max(k.priority, c.condition(k.peer)); p != normal {
		inv.headers = c.resourcePriority(p)
	}
	if k.rejoin != nil && k.kind == prearranged && !k.retried {
		inv.uri = k.rejoin.identity
	}
	k.session.invite(inv)
}

// params are those of each of the call's INVITEs.
func (k *call) params() mcpttinfo.Params {
	return mcpttinfo.Params{mcpttinfo.SessionType: string(k.kind), mcpttinfo.RequestURI: k.peer, mcpttinfo.ClientID: k.c.id}
}

// Warning codes (4.4.2).
const (
	warnNotAffiliated = "120"
	warnInfoPending   = "149"
)

func warns(resp sipstack.Response, code string) bool {
	return slices.ContainsFunc(warnings(resp), func(text string) bool { return strings.HasPrefix(text, code+" ") })
}

func (k *call) answered(resp sipstack.Response, err error) {
	c := k.c
	switch {
	case err != nil: // the session ends, and says why
	case resp.Success():
		c.opt.Log.Info("The call is up.", "peer", k.peer, "priority", k.priority)
		c.showWarning(resp)
		c.setCondition(k.peer, max(k.priority, c.condition(k.peer)))
		if k.kind == chat {
			c.chat.failures = 0
		}
		if k.rejoin != nil {
			k.rejoin.finish(c)
		}
	case !k.retried && warns(resp, warnNotAffiliated):
		k.retried, k.placed = true, false
		c.affiliation.renew()
		k.timer = c.opt.Loop.After(2*c.cfg.SIP.T1, k.place)
	case !k.retried && k.rejoin != nil && k.rejoin.identity != "" && (k.priority == emergency || k.pressed):
		k.retried, k.placed = true, false // the call is over, but the user needs one
		k.place()
	default:
		c.notify("The call to " + k.peer + " failed: " + describe(resp) + ".")
		if k.pressed || k.priority != normal {
			c.engine.Play(talk.ToneDenied)
		}
		k.leave()
		if k.priority == emergency && passing(resp) {
			c.rejoinLater(k, false)
		}
		c.keepChat(false)
	}
}

// passing reports whether a failure is of the network, and not the server's decision.
func passing(resp sipstack.Response) bool {
	return resp.Local() || slices.Contains([]int{408, 500, 502, 503, 504}, resp.Status)
}

// ringFor is how long a call rings.
const ringFor = 30 * time.Second

// invited takes the INVITE of a group call (10.1.1.2.1.2, 10.1.2.2.1.6). That is
// also how the server brings the client into a call that is under way.
func (c *Client) invited(tx *sipstack.ServerTx, body content) {
	req, info := tx.Request, body.info
	from, _ := sipmsg.ParseAddress(req.Get("From"))
	k := &call{
		kind: callType(strings.ToLower(info.Text(mcpttinfo.SessionType))), peer: info.Text(mcpttinfo.CallingGroup),
		caller: cmp.Or(info.Text(mcpttinfo.CallingUser), from.URI.Identity()), broadcast: info.True(mcpttinfo.Broadcast),
		priority: priorityIn(info), placed: true,
	}
	k.kind, k.peer = cmp.Or(k.kind, prearranged), cmp.Or(k.peer, from.URI.Identity())
	if k.kind != prearranged && k.kind != chat {
		tx.Reject(req.Refusal(488, "the client does not support this type of call"))
		return
	}
	if c.sessions[req.CallID()] != nil {
		tx.Reject(req.Response(482)) // by another branch (RFC 3261 8.2.2.2)
		return
	}
	owed := c.owesEmergency(k.peer)
	if old := c.callWith(k.peer); old != nil && old.placed && !old.session.confirmed {
		tx.Reject(req.Refusal(486, "the client is already joining this call"))
		return
	} else if old != nil {
		old.leave() // the server has lost it
	}
	if err := c.add(k); err != nil {
		c.notify("A call from " + k.peer + " is missed: " + err.Error() + ".")
		tx.Reject(req.Refusal(486, "the client is busy"))
		return
	}
	c.forgetRejoin(k.peer)
	k.session.take(tx)
	if k.priority < c.condition(k.peer) { // its end went unheard
		c.setCondition(k.peer, k.priority)
	}
	c.emergencyNews(info, k.peer)
	switch {
	case owed && k.priority != emergency:
		k.upgrade(emergency)
	case k.priority == normal && c.answersManually(req):
		k.session.ring(183)
		k.ring(time.Now().Add(ringFor))
	default:
		k.answer()
	}
}

// answersManually follows 10.1.1.2.1.2 steps 7 and 8: the server's wish comes first.
func (c *Client) answersManually(req *sipmsg.Message) bool {
	mode, _ := sipmsg.CutParams(req.Get("Answer-Mode"))
	return strings.EqualFold(mode, "Manual") || c.cfg.PTT.ManualAnswer && !strings.EqualFold(mode, "Auto")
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
	if err := k.session.answer(); err != nil {
		k.lost("the server's offer cannot be used: "+err.Error(), false)
		return
	}
	k.c.opt.Log.Info("The call is up.", "peer", k.peer, "caller", k.caller, "priority", k.priority)
}

// A chatRoom keeps the client in the selected group's call, if that is a chat
// group: nobody is invited to those.
type chatRoom struct {
	left     bool // by the user's wish
	failures int
	timer    *serial.Timer
}

func (c *Client) keepChat(now bool) {
	c.chat.timer.Stop()
	g := c.selected()
	switch {
	case !g.Chat || c.chat.left || c.callWith(g.ID) != nil || !c.ready():
	case now && len(c.calls) < c.cfg.PTT.Calls:
		if _, err := c.callGroup(g, call{}); err != nil {
			c.notify("The call of " + g.ID + " cannot be joined: " + err.Error() + ".")
			c.keepChat(false)
		}
	default:
		c.chat.timer = c.opt.Loop.After(c.backOff(&c.chat.failures), func() {
			c.keepChat(true)
			c.update()
		})
	}
}
