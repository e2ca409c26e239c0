// Package device is the microphone and the speaker: a sound card, a WAV file or
// nothing. One that fails is reported, and tried until it works again.
package device

import (
	"context"
	"time"
)

// retryTime is short, so that a card works again soon after it is plugged in.
const retryTime = time.Second

// A Report is told, from the device's own goroutine, why the device does not
// work, or with nil that it does. It may be told the same again.
type Report func(error)

// pause returns whether ctx has outlasted d.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// signal wakes the reader of a channel that has room for one.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
