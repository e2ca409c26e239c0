package ptt

import (
	"errors"
	"slices"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/talk"
)

// buttons are all that can be pressed to talk, each by the name of its source.
// The microphone is keyed while any is held.
type buttons struct {
	held  map[string]bool
	stuck map[string]bool // held past the limit, and ignored until released
	call  *call           // that the press is for
	limit *loop.Timer
}

func (b *buttons) down() bool { return len(b.held) > 0 }

var (
	errNoClient = errors.New("the gateway has no client of its own: add [ptt] to its configuration")
	errStuck    = errors.New("the button was held past ptt.talk_limit: release it first")
)

// Press presses a push-to-talk button, which source names.
func (c *Client) Press(source string) error {
	b := &c.buttons
	switch {
	case c.engine == nil:
		return errNoClient
	case b.stuck[source]:
		return errStuck
	case b.down() && b.call != nil:
		b.held[source] = true
		return nil
	}
	defer c.update()
	c.stopRemoteCall()
	k, err := c.pressed()
	if err != nil {
		c.engine.Play(talk.ToneDenied)
		c.notify("The button does nothing: " + err.Error() + ".")
		return err
	}
	b.held[source], b.call = true, k
	b.limit.Stop()
	b.limit = c.opt.Loop.After(c.cfg.PTT.TalkLimit, c.timeOut)
	return nil
}

// pressed does what a press is for, and returns the call to talk in, if any.
func (c *Client) pressed() (*call, error) {
	k := c.target()
	if ringing := c.mostUrgentRinging(); ringing != nil && (k == nil || k.urgency() <= ringing.priority) {
		ringing.answer()
		return nil, nil // this press only answers
	}
	if k == nil {
		c.chat.left = false
		return c.callGroup(c.selected(), call{pressed: true})
	}
	if k.openMicrophone() {
		return nil, nil
	}
	k.pressed = true
	c.setFocus(k)
	k.session.media.Press()
	return k, nil
}

// mostUrgentRinging returns the call to answer first, or nil.
func (c *Client) mostUrgentRinging() *call {
	ringing := slices.DeleteFunc(c.allCalls(), func(k *call) bool { return !k.ringing() })
	if len(ringing) == 0 {
		return nil
	}
	return slices.MaxFunc(ringing, compareCalls)
}

// target returns the call that a press is for: the most important of those that
// are urgent, private, ad hoc or the selected group's. Others are only listened to.
func (c *Client) target() *call {
	candidates := slices.DeleteFunc(c.allCalls(), func(k *call) bool {
		return k.ringing() || k.held() || k.urgency() == normal && k.ofGroup() && !same(k.peer, c.selected().ID)
	})
	if len(candidates) == 0 {
		return nil
	}
	return slices.MaxFunc(candidates, compareCalls)
}

// foremost returns the call that the user thinks of being in: a private or ad hoc
// one that the button is for, or else the one that is heard.
func (c *Client) foremost() *call {
	if k := c.target(); k != nil && !k.ofGroup() {
		return k
	}
	return c.focus
}

// Release undoes Press.
func (c *Client) Release(source string) {
	b := &c.buttons
	if b.stuck[source] {
		if delete(b.stuck, source); len(b.stuck) == 0 {
			c.opt.Health.Report(health.Button.Working("The button is released."))
		}
	}
	if delete(b.held, source); !b.down() {
		c.unkey()
	}
}

func (c *Client) unkey() {
	b := &c.buttons
	b.limit.Stop()
	if b.call != nil {
		b.call.session.media.Release()
		b.call = nil
	}
	c.update()
}

// timeOut frees the channel from a button that is stuck, or sat on.
func (c *Client) timeOut() {
	b := &c.buttons
	for source := range b.held {
		b.stuck[source] = true
	}
	clear(b.held)
	c.unkey()
	c.engine.Play(talk.ToneTimeout)
	c.opt.Health.Report(health.Button.Failed("button_stuck", "The button has been held for "+c.cfg.PTT.TalkLimit.String()+
		", and is ignored until it is released.", "Release it. If nobody holds it, check its cable for a short."))
}

// Activity is what the client is doing, as lamps can show it.
type Activity struct {
	Transmit, Receive bool
	Waiting           bool // for a call or the floor
	Emergency         bool
	Ringing           bool
}

// update follows every event. It gives the speaker to the call that should have
// it, and tells the lamps.
func (c *Client) update() {
	if c.engine == nil {
		return
	}
	c.yieldRemoteCall()
	a := Activity{Emergency: c.memory.Emergency || len(c.alerts.received) > 0}
	var talking *call
	var active []*call
	for _, k := range c.calls {
		state := k.session.media.State()
		asking := state.Floor == "requesting" || state.Floor == "queued" || k.pressed && !k.session.confirmed
		// A full duplex call talks all the time, and must still give way to one that matters more.
		open := k.session.confirmed && k.openMicrophone() && !k.held()
		if asking || state.Floor == "talking" && !open {
			talking = k
		}
		receiving := state.Receiving || state.Floor == "listening"
		if receiving || open {
			active = append(active, k)
		}
		a.Receive = a.Receive || receiving
		a.Transmit = a.Transmit || state.Transmitting
		a.Waiting = a.Waiting || asking || k.isPrivate() && k.caller == "" && !k.session.confirmed
		a.Emergency = a.Emergency || k.priority != normal
		a.Ringing = a.Ringing || k.ringing()
	}
	switch {
	case c.buttons.call != nil:
		c.setFocus(c.buttons.call)
	case talking != nil: // the last words are still going out
		c.setFocus(talking)
	case len(active) > 0:
		c.setFocus(slices.MaxFunc(active, compareCalls))
	case !slices.Contains(c.calls, c.focus): // else the last words are still being played
		c.setFocus(c.findCall(func(*call) bool { return true }))
	}
	if a != c.shown {
		c.shown = a
		if c.opt.Terminal.Show(a); c.opt.Show != nil {
			c.opt.Show(a)
		}
	}
}

func (c *Client) setFocus(k *call) {
	switch k {
	case c.focus:
	case nil:
		c.engine.Focus(nil)
	default:
		c.engine.Focus(k.session.media)
	}
	c.focus = k
}
