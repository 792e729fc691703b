// Package worker has the building blocks of swapd's background jobs: their retry loop, and the ways in which they
// wait.
package worker

import (
	"context"
	"sync"
	"time"
)

// Never is a wait that only a signal or the context ends.
const Never = time.Duration(1<<63 - 1)

// Signal wakes one worker. Notifications that arrive while the worker is busy count as one.
type Signal chan struct{}

// NewSignal returns a signal with no notification pending.
func NewSignal() Signal { return make(Signal, 1) }

// Notify wakes the worker. It never blocks.
func (s Signal) Notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Wait waits for a notification, or for d at most. It reports false when ctx has ended.
func (s Signal) Wait(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-s:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Sleep waits for d. It reports false when ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool { return Signal(nil).Wait(ctx, d) }

// Condition wakes every waiter when some state has changed. The zero value is ready for use.
type Condition struct {
	mu      sync.Mutex
	changed chan struct{}
}

// Broadcast makes all waiters look again.
func (c *Condition) Broadcast() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// Until waits for holds to report true, asking again after each Broadcast.
func (c *Condition) Until(ctx context.Context, holds func() bool) error {
	for {
		c.mu.Lock()
		if c.changed == nil {
			c.changed = make(chan struct{})
		}
		changed := c.changed
		c.mu.Unlock()
		if holds() {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
