package ptt

import (
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sipmsg"
)

type group = config.Group

// groups returns those that the client affiliates to.
func (c *Client) groups() []group { return c.cfg.PTT.Groups }

func (c *Client) group(id string) (group, bool) {
	i := slices.IndexFunc(c.groups(), func(g group) bool { return same(g.ID, id) })
	if i < 0 {
		return group{}, false
	}
	return c.groups()[i], true
}

// selected returns the group that the button is for.
func (c *Client) selected() group {
	if g, ok := c.group(c.memory.Selected); ok {
		return g
	}
	return c.groups()[0]
}

// groupNamed finds a group by its URI or its user part. With no name, it is the selected one.
func (c *Client) groupNamed(name string) (group, error) {
	if name == "" {
		return c.selected(), nil
	}
	var names []string
	for _, g := range c.groups() {
		uri, _ := sipmsg.ParseURI(g.ID)
		if same(g.ID, name) || same(g.ID, "sip:"+name) || uri.User == name {
			return g, nil
		}
		names = append(names, uri.User)
	}
	return group{}, fmt.Errorf("%q is not one of the client's groups (%s): add it to ptt.groups", name, strings.Join(names, ", "))
}

// selectGroup leaves the chat group that was selected. A prearranged call goes on.
func (c *Client) selectGroup(g group) {
	old := c.selected()
	if g != old {
		c.memory.Selected = g.ID
		c.remember()
		c.opt.Log.Info("A group is selected.", "group", g.ID)
		if k := c.callWith(old.ID); k != nil && k.kind == chat && k.priority == normal {
			k.leave()
		}
	}
	c.chat.left = false
	c.keepChat(true)
}
