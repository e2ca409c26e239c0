package ptt

import (
	"cmp"
	"errors"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
)

// A callType is a value of <session-type>.
type callType string

const (
	prearranged      callType = "prearranged"
	chat             callType = "chat"
	adhoc            callType = "adhoc"
	private          callType = "private"
	firstToAnswer    callType = "first-to-answer"
	ambientListening callType = "ambient-listening"
)

// A call is an MCPTT call of the client's, from the user's wish or the server's
// INVITE to its end.
type call struct {
	c       *Client
	session *session

	kind      callType
	peer      string // the group, or the other user
	caller    string // "" if it is the user
	priority  priority
	asked     priority // by an upgrade that has had no answer
	broadcast bool
	history   history // of its forwarding

	callerAlias, calledAlias string

	// What its first INVITE is to ask for, besides.
	peers        []string // of a first-to-answer call, until one answers
	extra        mcpttinfo.Params
	headers      [][2]string
	toAlias      bool   // peer is a functional alias
	commencement string // "", "auto", "manual" or "forced"
	fullDuplex   bool
	outcome      func(up bool) // if set, is called once, unless starting the call gives an error

	placed  bool        // its first INVITE has been sent or received
	pressed bool        // the button has been pressed for it
	rejoin  *rejoin     // that it carries on from
	retried bool        // after a refusal that affiliating again may mend
	timer   *loop.Timer // of its ringing, or before that retry
}

func (c *Client) allCalls() []*call { return slices.Clone(c.calls) }

// callWith returns the call with a peer, or nil.
func (c *Client) callWith(peer string) *call {
	return c.findCall(func(k *call) bool { return same(k.peer, peer) })
}

func (c *Client) findCall(match func(*call) bool) *call {
	if i := slices.IndexFunc(c.calls, match); i >= 0 {
		return c.calls[i]
	}
	return nil
}

var errBusy = errors.New("the client has as many calls as ptt.calls allows, and none is less important")

// add makes room for a call and gives it a session. The least important call
// gives way to one that matters more, and to any of the user's own that is no less urgent.
func (c *Client) add(k *call) error {
	k.c = c
	waits := k.isPrivate() && k.caller != ""
	for _, least := range []*call{k.rival(false), k.rival(waits)} {
		if least != nil && compareCalls(k, least) <= 0 && (k.caller != "" || k.priority < least.urgency()) {
			return errBusy
		}
	}
	k.displace(k.rival(waits))
	var err error
	if k.session, err = c.newSession(k); err != nil {
		return err
	}
	c.calls = append(c.calls, k)
	k.setPriority(k.priority)
	return nil
}

// rival returns the call that would have to give way, or nil if there is room.
// Private calls that ring are counted apart, so that one which nobody answers
// costs no other call.
func (k *call) rival(ringing bool) *call {
	others := slices.DeleteFunc(k.c.allCalls(), func(other *call) bool {
		return other == k || (other.isPrivate() && other.ringing()) != ringing
	})
	if len(others) < k.c.cfg.PTT.Calls {
		return nil
	}
	return slices.MinFunc(others, compareCalls)
}

func (k *call) displace(least *call) {
	if least != nil && least.urgency() <= k.urgency() {
		k.c.notify("The call with " + least.peer + " gives way to that with " + k.peer + ".")
		least.leave()
	}
}

// compareCalls orders calls by importance: emergency first, then imminent peril,
// broadcast, the selected group, and the groups as configured. The configuration
// places private and ad hoc calls among the last two.
func compareCalls(a, b *call) int {
	c := a.c
	rank := func(k *call) int {
		i := slices.IndexFunc(c.groups(), func(g group) bool { return same(g.ID, k.peer) })
		switch {
		case k.broadcast:
			return 4
		case !k.ofGroup():
			return map[config.Rank]int{config.AboveGroups: 3, config.BelowSelected: 1, config.BelowGroups: -len(c.groups()) - 1}[c.cfg.PTT.Private.Rank]
		case same(k.peer, c.selected().ID):
			return 2
		case i < 0:
			return -len(c.groups())
		}
		return -i
	}
	return cmp.Or(cmp.Compare(a.urgency(), b.urgency()), cmp.Compare(rank(a), rank(b)))
}

// urgency is the call's priority, or the user's emergency from when it is asked for.
func (k *call) urgency() priority {
	if k.asked == emergency && k.c.memory.Emergency {
		return emergency
	}
	return k.priority
}

func (k *call) setPriority(p priority) {
	k.priority = p
	kind := talk.KindNormal
	switch {
	case p == emergency:
		kind = talk.KindEmergency
	case p == imminentPeril:
		kind = talk.KindImminentPeril
	case k.broadcast:
		kind = talk.KindBroadcast
	}
	k.session.media.SetKind(kind)
}

func (k *call) ringing() bool { return k.session.invited != nil }

// settle tells whoever wished for the call what has come of it.
func (k *call) settle(up bool) {
	if outcome := k.outcome; outcome != nil {
		k.outcome = nil
		outcome(up)
	}
}

// alsoTell adds the outcome of a wish for a call that already exists.
func (k *call) alsoTell(outcome func(up bool)) {
	switch earlier := k.outcome; {
	case outcome == nil:
	case k.session.confirmed:
		outcome(true)
	case earlier == nil:
		k.outcome = outcome
	default:
		k.outcome = func(up bool) { earlier(up); outcome(up) }
	}
}

// leave ends the call at both ends.
func (k *call) leave() {
	k.noteLeaving()
	k.session.hangUp()
	k.remove()
}

func (k *call) remove() {
	c := k.c
	k.timer.Stop()
	c.calls = slices.DeleteFunc(c.calls, func(other *call) bool { return other == k })
	if c.buttons.call == k {
		c.buttons.call = nil
		if k.session.confirmed && c.buttons.down() {
			c.engine.Play(talk.ToneRevoked) // or the user would talk on to nobody
		}
	}
	if k.rejoin != nil {
		k.rejoin.finish(c)
	}
	k.retrieveHeld()
	k.settle(false)
}

func (k *call) lost(why string, broken bool) {
	c := k.c
	k.remove()
	if why == "" {
		c.opt.Log.Info("The call has ended.", "peer", k.peer)
	} else {
		c.notify("The call with " + k.peer + " has ended: " + why + ".")
	}
	switch {
	case broken && k.session.confirmed:
		c.rejoinLater(k, false)
	case k.emergencyUnheard():
		c.callAgain(k)
	case c.condition(k.peer) == imminentPeril: // it ends with its call
		c.setCondition(k.peer, normal)
	}
	c.keepChat(false)
}

// released passes on the reason that the server gives (11.1.1.2.1.2, 11.1.4).
func (k *call) released(body content) { k.lost(clip(body.info.Text("release-reason")), false) }

func (k *call) heard(body content) { k.c.emergencyNews(body.info, k.peer) }

func (k *call) mediaEvent(e talk.Event) {
	switch e.Kind {
	case talk.EventDenied:
		k.c.notify("The floor is denied: " + e.Text + ".")
	case talk.EventRevoked:
		k.c.notify("The floor is revoked: " + e.Text + ".")
	case talk.EventNoAnswer:
		k.c.notify("The floor control server does not answer.")
		k.session.invite(invitation{}) // to find out whether the call still exists
	case talk.EventBurstOver:
		if k.broadcast && k.caller == "" {
			k.leave()
		}
	default:
	}
}
