package main

import (
	"context"
	"errors"

	"mcpttgw/board"
	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/config"
	"mcpttgw/internal/crew/soundcard"
	"mcpttgw/internal/report/command"
	"mcpttgw/ptt"
)

// passOn passes a ptt or call command to the daemon.
func passOn(ctx context.Context, inv invocation) error {
	runDir, err := config.RunDir(inv.config)
	if err != nil {
		return err
	}
	return control.Command(ctx, runDir, inv.request)
}

// Do implements control.Daemon. It returns once what the command has changed is on
// flash, and waits for that off the loop.
func (d *daemon) Do(source string, request command.Request) error {
	err, awaitSaves := errors.New("the daemon is stopping"), func() {}
	d.loop.Do(func() {
		err = d.client.Do(source, request)
		awaitSaves = d.client.Saving()
	})
	awaitSaves()
	return err
}

// A terminal joins the sound card and the board's LEDs, for the hosted client.
type terminal struct {
	*soundcard.Card
	board *board.Board
}

func (t terminal) Show(a ptt.Activity) { t.board.Show(board.Activity(a)) }

// controls join the board's buttons to the hosted client.
type controls struct{ *daemon }

const wiredButton = "board"

func (c controls) Button(down bool) {
	c.loop.Do(func() {
		if down {
			_ = c.client.Press(wiredButton) // the client has told the user
		} else {
			c.client.Release(wiredButton)
		}
	})
}

func (c controls) EmergencyButton()      { c.loop.Do(c.client.EmergencyButton) }
func (c controls) NextGroup()            { c.loop.Do(c.client.NextGroup) }
func (c controls) SelectGroup(index int) { c.loop.Do(func() { c.client.SelectGroup(index) }) }
