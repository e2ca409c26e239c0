package main

import (
	"context"
	"runtime/debug"
	"time"
)

// returnMemory gives the system back what the start, or a rush of calls, has left
// free. Go does that only as it collects garbage, which a quiet gateway hardly makes.
func returnMemory(ctx context.Context, started <-chan struct{}) {
	for tick := time.Tick(time.Minute); ; debug.FreeOSMemory() {
		select {
		case <-ctx.Done():
			return
		case <-started:
			started = nil
		case <-tick:
		}
	}
}
