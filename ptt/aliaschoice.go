package ptt

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sys/store"
)

// aliasChoices are what the user has chosen, over and above the configuration.
// They are a stored format.
type aliasChoices struct {
	Activated   []string `json:"activated"`
	Deactivated []string `json:"deactivated"` // kept while configured, or until the server has it
	Lost        []string `json:"lost"`        // to another user
	As          *string  `json:"as"`          // nil for the first that is active, and "" for none
}

func (a *aliases) file() store.File[aliasChoices] {
	return store.File[aliasChoices]{Path: filepath.Join(a.c.cfg.StateDir, "aliases.json"), Version: 1}
}

func (a *aliases) recall() (err error) {
	a.chosen, err = loadOrBegin(a.file(), a.c.opt.Log, "the chosen functional aliases", "The chosen functional aliases are lost.")
	return err
}

func (a *aliases) remember() {
	if err := a.file().Save(a.chosen); err != nil {
		a.c.notify("The choice of functional aliases will not outlast a restart: " + err.Error() + ".")
	}
}

func hasAlias(ids []string, id string) bool {
	return slices.ContainsFunc(ids, func(other string) bool { return same(other, id) })
}

func withoutAlias(ids []string, id string) []string {
	return slices.DeleteFunc(ids, func(other string) bool { return same(other, id) })
}

// joinAliases returns each alias of the lists once.
func joinAliases(lists ...[]string) (ids []string) {
	for _, id := range slices.Concat(lists...) {
		if !hasAlias(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// wanted returns the aliases to ask for.
func (a *aliases) wanted() []string {
	return slices.DeleteFunc(joinAliases(a.c.cfg.PTT.Alias.Activate, a.chosen.Activated), func(id string) bool {
		return hasAlias(a.chosen.Deactivated, id)
	})
}

// listed returns the aliases to show.
func (a *aliases) listed() []string { return joinAliases(a.wanted(), a.chosen.Lost) }

func (c *Client) aliasOrders() orders {
	a := &c.aliases
	with := func(do func(id string) error) func(command.Request) error {
		return func(o command.Request) error {
			if o.Name == "call as" && o.Arg(0) == "" {
				return do("")
			}
			id, err := c.userNamed(o.Arg(0))
			if err != nil || len(id) > 256 {
				return fmt.Errorf("%.60q is not a functional alias: write it as sip:name@%s", o.Arg(0), c.cfg.Core.Domain)
			}
			return do(id)
		}
	}
	return orders{
		"call activate":   with(func(id string) error { return a.activate(id, false) }),
		"call take-over":  with(func(id string) error { return a.activate(id, true) }),
		"call deactivate": with(a.deactivate),
		"call as":         with(a.callAs),
	}
}

// activate stores the wish, but not that to take over: after a restart, two
// gateways would otherwise take an alias from each other by turns.
func (a *aliases) activate(id string, takeOver bool) error {
	if listed := a.listed(); len(listed) >= config.MaxAliases && !hasAlias(listed, id) {
		return fmt.Errorf("there are already %d functional aliases: deactivate one", len(listed))
	}
	if takeOver && !a.c.Authorised() {
		return errors.New("an alias can be taken over only while the gateway is in service")
	}
	a.chosen.Deactivated, a.chosen.Lost = withoutAlias(a.chosen.Deactivated, id), withoutAlias(a.chosen.Lost, id)
	if !hasAlias(a.wanted(), id) {
		a.chosen.Activated = append(a.chosen.Activated, id)
	}
	a.remember()
	if a.state(id) == aliasRefused {
		delete(a.states, identity(id))
	}
	if a.failures = 0; takeOver && a.state(id) != aliasActivated {
		a.takeOver = id
	}
	a.renew()
	return nil
}

func (a *aliases) deactivate(id string) error {
	if !hasAlias(a.listed(), id) {
		return fmt.Errorf("%s is not one of the user's functional aliases", id)
	}
	a.chosen.Activated, a.chosen.Lost = withoutAlias(a.chosen.Activated, id), withoutAlias(a.chosen.Lost, id)
	a.chosen.Deactivated = append(a.chosen.Deactivated[max(0, len(a.chosen.Deactivated)+1-2*config.MaxAliases):], id)
	if a.chosen.As != nil && same(*a.chosen.As, id) {
		a.chosen.As = nil
	}
	a.remember()
	a.renew()
	return nil
}

func (a *aliases) callAs(id string) error {
	if id != "" && !hasAlias(a.wanted(), id) {
		return fmt.Errorf("%s is not one of the user's functional aliases: activate it first", id)
	}
	a.chosen.As = &id
	a.remember()
	return nil
}
