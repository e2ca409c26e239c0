package ptt

import "mcpttgw/internal/sys/loop"

// ofGroup reports whether the call is of a group that outlasts it.
func (k *call) ofGroup() bool { return k.kind == prearranged || k.kind == chat }

// callGroup returns the group's call, which it starts if there is none.
func (c *Client) callGroup(g group, wish call) (*call, error) {
	if k := c.callWith(g.ID); k != nil {
		k.alsoTell(wish.outcome)
		return k, nil
	}
	wish.kind, wish.peer, wish.fullDuplex = prearranged, g.ID, false // a group always has floor control
	if g.Chat {
		wish.kind = chat
	}
	return c.start(&wish)
}

// A chatRoom keeps the client in the selected group's call, if that is a chat
// group: nobody is invited to those.
type chatRoom struct {
	left     bool // by the user's wish
	failures int
	timer    *loop.Timer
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
