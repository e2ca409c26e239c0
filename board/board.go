// Package board works the buttons and LEDs of the machine that the gateway runs on.
package board

import (
	"context"
	"log/slog"

	"mcpttgw/internal/config"
	"mcpttgw/internal/health"
	"mcpttgw/internal/status"
)

// Controls is what the buttons work.
type Controls interface {
	Button(down bool)
	EmergencyButton()
	SelectGroup(index int)
	NextGroup()
}

// Activity is what the hosted client is doing.
type Activity struct{ Transmit, Receive, Waiting, Emergency, Ringing bool }

// Options are what a Board needs.
type Options struct {
	Config   *config.Config
	Log      *slog.Logger
	Health   *health.Model
	Controls Controls
}

// A Board is the buttons and LEDs.
type Board struct{}

// New returns a Board.
func New(Options) *Board { return &Board{} }

// Run works the board until ctx ends.
func (*Board) Run(ctx context.Context) error { <-ctx.Done(); return nil }

// Show sets the activity.
func (*Board) Show(Activity) {}

// Status describes the board.
func (*Board) Status() status.Board { return status.Board{} }
