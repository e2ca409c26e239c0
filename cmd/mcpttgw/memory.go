package main

import (
	"context"
	"runtime/debug"
	"time"
)

// returnMemory gives the system back what the start, or a rush of calls, has left
// free. Go does that only as it collects garbage, which a quiet gateway hardly makes.
func (d *daemon) returnMemory(ctx context.Context) {
	for started, tick := d.started, time.Tick(time.Minute); ; {
		select {
		case <-ctx.Done():
			return
		case <-started:
			started = nil
		case <-tick:
		}
		d.trace.Pack()
		debug.FreeOSMemory()
	}
}
