package ptt

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipmsg"
)

// Do carries out a user's order. It returns once the order is taken; what comes
// of it shows in Status. source names the button, for an order that is about one.
func (c *Client) Do(source string, order command.Request) error {
	if _, err := Commands().Find(order); err != nil {
		return err
	}
	if c.engine == nil {
		return errNoClient
	}
	defer c.update()
	for _, family := range []orders{
		c.buttonOrders(source), c.groupOrders(), c.privateOrders(), c.forwardOrders(), c.transferOrders(), c.callBackOrders(),
		c.adhocOrders(), c.aliasOrders(), c.locationOrders(), c.remoteOrders(),
	} {
		if do, known := family[order.Name]; known {
			return do(order)
		}
	}
	return fmt.Errorf("there is no command %q", order.Name)
}

// orders are what a family of procedures does for each of its verbs.
type orders map[string]func(command.Request) error

func (c *Client) buttonOrders(source string) orders {
	return orders{
		"ptt press":   func(command.Request) error { return c.Press(source) },
		"ptt release": func(command.Request) error { c.Release(source); return nil }, //nolint:unparam // the map sets the type
		"call answer": func(command.Request) error { return c.answerRinging() },
		"call end":    func(o command.Request) error { return c.end(o.Arg(0)) },
	}
}

func (c *Client) groupOrders() orders {
	in := func(find func(string) (group, error), do func(group) error) func(command.Request) error {
		return func(o command.Request) error {
			g, err := find(o.Arg(0))
			if err != nil {
				return err
			}
			return do(g)
		}
	}
	return orders{
		"call select":       in(c.groupNamed, func(g group) error { c.selectGroup(g); return nil }),
		"call group":        in(c.groupNamed, func(g group) error { return c.selectAndCall(g, call{}) }),
		"call broadcast":    in(c.groupNamed, c.broadcast),
		"call peril":        in(c.groupNamed, func(g group) error { return c.raise(g, imminentPeril) }),
		"call emergency":    in(c.emergencyGroup, func(g group) error { return c.raise(g, emergency) }),
		"call alert":        in(c.emergencyGroup, func(g group) error { c.raiseAlert(g); return nil }),
		"call cancel":       func(o command.Request) error { return c.cancel(o.Arg(0)) },
		"call cancel-alert": func(o command.Request) error { return c.withdrawAlert(o.Arg(0)) },
	}
}

func (c *Client) selectAndCall(g group, wish call) error {
	c.selectGroup(g)
	_, err := c.callGroup(g, wish)
	return err
}

func (c *Client) broadcast(g group) error {
	if g.Chat || c.callWith(g.ID) != nil {
		return errors.New("a broadcast needs a prearranged group that has no call going on")
	}
	return c.selectAndCall(g, call{broadcast: true})
}

// SelectGroup selects a group by its place in the configuration, from 0.
func (c *Client) SelectGroup(index int) {
	if c.engine == nil {
		return
	}
	if index < 0 || index >= len(c.groups()) {
		c.notify(fmt.Sprintf("The selector is at position %d, which has no group.", index+1))
		return
	}
	c.selectGroup(c.groups()[index])
	c.update()
}

// NextGroup selects the group after the selected one.
func (c *Client) NextGroup() {
	if c.engine != nil {
		c.SelectGroup((slices.Index(c.groups(), c.chosen()) + 1) % len(c.groups()))
	}
}

func (c *Client) answerRinging() error {
	k := c.mostUrgentRinging()
	if k == nil {
		return errors.New("no call is ringing")
	}
	k.answer()
	return nil
}

// end leaves the call with a peer. With no name, that is the one that is
// ringing, or else the one that is heard.
func (c *Client) end(name string) error {
	k := c.findCall((*call).ringing)
	if name != "" {
		peer, err := c.userNamed(name)
		if err != nil {
			return err
		}
		if g, err := c.groupNamed(name); err == nil {
			peer = g.ID
		}
		k = c.callWith(peer)
	} else if k == nil {
		k = c.foremost()
	}
	if k == nil {
		return errors.New("there is no such call")
	}
	c.chat.left = c.chat.left || same(k.peer, c.selected().ID)
	k.leave()
	return nil
}

func (c *Client) withdrawAlert(name string) error {
	if name != "" {
		user, err := c.userNamed(name)
		if err != nil {
			return err
		}
		return c.cancelAlertOf(user)
	}
	if c.memory.Alert == noAlert {
		return errors.New("there is no alert to cancel")
	}
	c.cancelAlert()
	return nil
}

// userNamed returns the URI of a user, of which the scheme and the gateway's own
// domain may be left out.
func (c *Client) userNamed(name string) (string, error) {
	text := name
	if !strings.Contains(text, "@") {
		own, _ := sipmsg.ParseURI(c.cfg.Identity.MCPTTID)
		text += "@" + own.Host
	}
	if user, _, _ := strings.Cut(text, "@"); !strings.Contains(user, ":") {
		text = "sip:" + text
	}
	uri, err := sipmsg.ParseURI(text)
	if err != nil || !uri.IsSIP() || uri.User == "" || uri.Headers != "" || strings.ContainsAny(text, `"\`) {
		return "", fmt.Errorf("%q is not an MCPTT ID: write it as sip:name@%s", name, c.cfg.Core.Domain)
	}
	return uri.String(), nil
}
