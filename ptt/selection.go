package ptt

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sip/sipmsg"
)

type group = config.Group

// A givenGroup is one that the server, and not the configuration, has given the
// client. It is stored: the server does not say it twice.
type givenGroup struct {
	ID   string   `json:"id"`
	Chat bool     `json:"chat"`
	By   giver    `json:"by"`
	For  []string `json:"for,omitempty"` // the client's groups that a regroup stands in for
}

// A giver is the procedure that a group came by.
type giver string

const (
	byChange  giver = "change"  // 10.1.4
	byArea    giver = "area"    // 12.1.1.4
	byRegroup giver = "regroup" // 16.2.1.3
)

// maxGiven bounds the groups of each giver; the latest stay.
const maxGiven = 8

// groups returns all that the client can call. The configured ones come first, so
// that a selector's positions keep their meaning.
func (c *Client) groups() []group {
	all := slices.Clone(c.cfg.PTT.Groups)
	for _, given := range c.memory.Given {
		if !slices.ContainsFunc(all, func(g group) bool { return same(g.ID, given.ID) }) {
			all = append(all, group{ID: given.ID, Chat: given.Chat})
		}
	}
	return all
}

// ownGroups returns those that the client affiliates to. A regroup needs no affiliation.
func (c *Client) ownGroups() []group {
	return slices.DeleteFunc(c.groups(), func(g group) bool {
		return c.regroup(g.ID) != nil && !slices.Contains(c.cfg.PTT.Groups, g)
	})
}

func (c *Client) group(id string) (group, bool) {
	all := c.groups()
	i := slices.IndexFunc(all, func(g group) bool { return same(g.ID, id) })
	if i < 0 {
		return group{}, false
	}
	return all[i], true
}

func (c *Client) give(g givenGroup) {
	c.takeBack(g.ID, g.By)
	alike := slices.DeleteFunc(slices.Clone(c.memory.Given), func(other givenGroup) bool { return other.By != g.By })
	if len(alike) >= maxGiven {
		c.takeBack(alike[0].ID, g.By)
	}
	c.memory.Given = append(c.memory.Given, g)
}

func (c *Client) takeBack(id string, by giver) {
	c.memory.Given = slices.DeleteFunc(c.memory.Given, func(g givenGroup) bool { return g.By == by && same(g.ID, id) })
	if _, known := c.group(id); !known {
		delete(c.conditions, identity(id))
	}
}

// chosen returns the group that was last selected, and still exists.
func (c *Client) chosen() group {
	selected, _ := c.group(c.memory.Selected)
	earlier, _ := c.group(c.memory.Earlier)
	return cmp.Or(selected, earlier, c.cfg.PTT.Groups[0])
}

// selected returns the group that the button is for.
func (c *Client) selected() group { return c.reached(c.chosen()) }

// groupNamed finds a group by its URI or its user part, or the regroup that stands
// in for it. With no name, it is the selected one.
func (c *Client) groupNamed(name string) (group, error) {
	if name == "" {
		return c.selected(), nil
	}
	var names []string
	for _, g := range c.groups() {
		uri, _ := sipmsg.ParseURI(g.ID)
		if same(g.ID, name) || same(g.ID, "sip:"+name) || uri.User == name {
			return c.reached(g), nil
		}
		names = append(names, uri.User)
	}
	return group{}, fmt.Errorf("%q is not one of the client's groups (%s): add it to ptt.groups", name, strings.Join(names, ", "))
}

func (c *Client) selectGroup(g group) {
	if g != c.chosen() {
		c.rearrange(func() { c.choose(g.ID) })
	}
	c.chat.left = false
	c.keepChat(true)
}

func (c *Client) choose(id string) {
	if old := c.chosen(); c.regroup(old.ID) == nil && !same(old.ID, id) {
		c.memory.Earlier = old.ID
	}
	c.memory.Selected = id
}

// rearrange makes a change to the groups or the choice among them, and stores it.
// If the button is then for another group, it leaves the chat group that was
// selected. A prearranged call goes on.
func (c *Client) rearrange(change func()) {
	old, affiliated := c.selected(), c.ownGroups()
	change()
	c.remember()
	if !slices.Equal(affiliated, c.ownGroups()) {
		c.affiliation.renew()
	}
	if g := c.selected(); g != old {
		c.opt.Log.Info("A group is selected.", "group", g.ID)
		if k := c.callWith(old.ID); k != nil && k.kind == chat && k.priority == normal {
			k.leave()
		}
		c.chat.left = false
		c.keepChat(true)
	}
}
