package ptt

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/talk"
)

// This file has what is common to every call that the client places.

var errNoService = errors.New("the gateway is not in service: see mcpttgw status")

// start places a new call. While the user is in an emergency, that is an
// emergency call (6.2.8.1.1, 6.2.8.3.2).
func (c *Client) start(k *call) (*call, error) {
	if c.memory.Emergency {
		k.priority = emergency
	}
	err := errNoService
	if c.Authorised() {
		err = c.add(k)
	}
	if err != nil {
		return nil, err
	}
	if k.priority == emergency {
		c.enterEmergency(k.peer)
	}
	k.session.terms.NoFloor = k.fullDuplex
	if k.pressed = k.pressed && !k.fullDuplex; k.pressed {
		c.setFocus(k)
		k.session.media.Press()
	}
	k.place()
	c.locator.called(k)
	return k, nil
}

// place sends the call's INVITE (10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1), if the
// client is ready to. Otherwise resume does.
func (k *call) place() {
	c := k.c
	if k.placed || !c.ready() {
		return
	}
	k.placed = true
	inv := invitation{implicit: k.pressed, peers: k.peers, headers: slices.Clone(k.headers), done: k.answered}
	if inv.peers == nil {
		inv.peers = []string{k.peer}
	}
	params := k.params()
	if k.broadcast {
		params[mcpttinfo.Broadcast] = mcpttinfo.True
	}
	if k.isPrivate() {
		k.askPrivate(&inv, params)
	}
	askPriority(params, k.priority)
	c.addAlias(params)
	maps.Copy(params, k.extra)
	inv.parts = append([]mimebody.Part{infoPart(params)}, c.locationParts(k.priority)...)
	if p := max(k.priority, c.condition(k.peer)); p != normal {
		inv.headers = append(inv.headers, c.resourcePriority(p)...)
	}
	if k.rejoin != nil && (k.kind == adhoc || k.kind == prearranged && !k.retried) {
		inv.uri = k.rejoin.identity
	}
	k.session.invite(inv)
}

// params are those of each of the call's INVITEs.
func (k *call) params() mcpttinfo.Params {
	params := mcpttinfo.Params{mcpttinfo.SessionType: string(k.kind)}
	if !k.isPrivate() {
		params[mcpttinfo.RequestURI], params[mcpttinfo.ClientID] = k.peer, k.c.id
	}
	return params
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
	if k.isPrivate() && err == nil && k.noteAnswer(resp) { // it is forwarded
		k.leave()
		return
	}
	switch {
	case err != nil: // the session ends, and says why
	case resp.Success():
		if k.kind == firstToAnswer && k.learnPeer(resp, mcpttinfo.CalledParty) {
			c.notify("The call is answered by " + k.peer + ".")
		}
		c.opt.Log.Info("The call is up.", "peer", k.peer, "priority", k.priority)
		c.showWarning(resp)
		c.setCondition(k.peer, max(k.priority, c.condition(k.peer)))
		if k.kind == chat {
			c.chat.failures = 0
		}
		if k.rejoin != nil {
			k.rejoin.finish(c)
		}
		k.settle(true)
	case resp.Status == 300 && k.toAlias && k.learnPeer(resp, mcpttinfo.RequestURI):
		k.placed = false // to the user who has the alias
		k.place()
	case k.ofGroup() && !k.retried && warns(resp, warnNotAffiliated):
		k.retried, k.placed = true, false
		c.affiliation.renew()
		k.timer = c.opt.Loop.After(2*c.cfg.SIP.T1, k.place)
	case k.ofGroup() && !k.retried && k.rejoin != nil && k.rejoin.identity != "" && (k.priority == emergency || k.pressed):
		k.retried, k.placed = true, false // the call is over, but the user needs one
		k.place()
	case k.ofGroup() && !k.retried && k.retarget(resp):
		k.retried, k.placed = true, false
		k.place()
	default:
		c.notify("The call to " + k.peer + " failed: " + describe(resp) + ".")
		if k.pressed || k.priority != normal || k.isPrivate() {
			c.engine.Play(talk.ToneDenied)
		}
		k.leave()
		if k.urgency() == emergency && passing(resp) {
			c.rejoinLater(k, false)
		} else if k.priority != emergency && k.emergencyUnheard() { // only the lesser call is refused
			c.callAgain(k)
		}
		c.keepChat(false)
	}
}

// passing reports whether a failure is of the network, and not the server's decision.
func passing(resp sipstack.Response) bool {
	return resp.Local() || slices.Contains([]int{408, 500, 502, 503, 504}, resp.Status)
}
