package main

import (
	"context"
	"errors"
	"os"

	"mcpttgw/board"
	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/config"
)

var selftestCommand = subcommand{name: "selftest", help: "test the wiring of buttons and LEDs", run: selfTest}

func selfTest(ctx context.Context, inv invocation) error {
	cfg, err := config.Load(inv.config)
	if err != nil {
		return err
	}
	// The kernel says who holds a GPIO line, but not who drives an on-board LED.
	if _, err := control.Status(ctx, cfg.RunDir); err == nil && cfg.Board.Enabled() {
		return errors.New("the daemon is running and holds the buttons and LEDs: stop it, run the self-test, then start it again")
	}
	return board.SelfTest(ctx, cfg, os.Stdout)
}
