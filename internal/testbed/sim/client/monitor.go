package client

import (
	"context"
	"sync"
)

// A monitor guards the fields below it, and lets a goroutine wait for them to
// reach a state. Unlike sync.Cond it gives up with a context.
type monitor struct {
	mu      sync.Mutex
	changed chan struct{}
}

func (m *monitor) read(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *monitor) update(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
}

func (m *monitor) await(ctx context.Context, holds func() bool) error {
	for {
		m.mu.Lock()
		if m.changed == nil {
			m.changed = make(chan struct{})
		}
		done, changed := holds(), m.changed
		m.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
