package ptt

import (
	"errors"
	"fmt"

	"mcpttgw/internal/report/command"
)

// This file has what the user does: commands, buttons and the group selector.

var (
	errNoClient = errors.New("the gateway has no client of its own: add [ptt] to its configuration")
	errClosed   = errors.New("the client is closed")
)

// act runs something that the user does as an event, if the Client can.
func (c *Client) act(action func() error) error {
	if c.relayOnly() {
		return errNoClient
	}
	err := errClosed
	c.agent.Scope.Run(func() { err = action() })
	return err
}

// actQuietly is act for what cannot fail, or tells the user itself if it does.
func (c *Client) actQuietly(action func()) { _ = c.act(func() error { action(); return nil }) }

// Do carries out a user's command. It returns once the command is taken; what comes
// of it shows in Status. source names the button, for a command that is about one.
func (c *Client) Do(source string, request command.Request) error {
	c.agent.BeginCommand()
	commands := c.commands
	if c.relayOnly() {
		commands = Commands()
	}
	found, err := commands.Find(request)
	if err != nil {
		return err
	}
	request.Source = source
	return c.act(func() error { return found.Run(request) })
}

// Saving returns what waits until all that a command has changed is on flash. Call it
// straight after Do, and wait off the loop. If a save fails, the user is told.
func (c *Client) Saving() (wait func()) { return c.agent.CommandSaves() }

// Press presses a push-to-talk button, which source names.
func (c *Client) Press(source string) error {
	return c.act(func() error { return c.calls.Press(source) })
}

// Release undoes Press.
func (c *Client) Release(source string) { c.actQuietly(func() { c.calls.Release(source) }) }

// EmergencyButton does what the emergency button is configured to.
func (c *Client) EmergencyButton() { c.actQuietly(c.calls.EmergencyButton) }

// NextGroup selects the group after the selected one.
func (c *Client) NextGroup() { c.actQuietly(func() { c.calls.Select(c.groups.Next()) }) }

// SelectGroup selects a group by its position in the configuration, from 0.
func (c *Client) SelectGroup(index int) {
	c.actQuietly(func() {
		if all := c.groups.All(); index >= 0 && index < len(all) {
			c.calls.Select(all[index])
		} else {
			c.agent.Notify(fmt.Sprintf("The selector is at position %d, which has no group.", index+1))
		}
	})
}
