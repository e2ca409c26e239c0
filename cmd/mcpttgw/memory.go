package main

import (
	"context"
	"runtime/debug"
	"time"
)

// returnMemory gives the system back what a rush of calls has left free. Go does that
// only as it collects garbage, which a quiet gateway hardly makes.
func returnMemory(ctx context.Context) {
	for tick := time.Tick(time.Minute); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			debug.FreeOSMemory()
		}
	}
}
