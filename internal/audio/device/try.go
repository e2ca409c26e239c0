package device

import (
	"context"

	"mcpttgw/internal/audio"
)

// TryMicrophone reports whether a card that is not in use delivers sound.
func TryMicrophone(ctx context.Context, card string) error {
	return try(ctx, func(ctx context.Context, works func()) error {
		return capture(ctx, card, func(audio.Frame) { works() })
	})
}

// TrySpeaker reports whether a card that is not in use can be opened. It plays nothing.
func TrySpeaker(ctx context.Context, card string) error {
	return try(ctx, func(ctx context.Context, works func()) error { return play(ctx, card, nil, works) })
}

func try(ctx context.Context, run func(ctx context.Context, works func()) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	worked := false
	if err := run(ctx, func() { worked = true; stop() }); !worked {
		return err
	}
	return nil
}
