// Package worker has the ways in which swapd's long-running parts wait.
package worker

import (
	"context"
	"sync"
	"time"
)

// Never is a wait that only a bell or the context ends.
const Never = time.Duration(1<<63 - 1)

// Bell wakes one worker. Rings that come while the worker is busy count as one.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait waits for a ring, or d at most. It reports false when ctx has ended.
func (b Bell) Wait(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-b:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Sleep waits for d. It reports false when ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool { return Bell(nil).Wait(ctx, d) }

// Signal wakes every waiter when some state has changed. The zero value is ready for use.
type Signal struct {
	mu      sync.Mutex
	changed chan struct{}
}

// Broadcast makes all waiters look again.
func (s *Signal) Broadcast() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// Until waits for holds to report true, asking again after each Broadcast.
func (s *Signal) Until(ctx context.Context, holds func() bool) error {
	for {
		s.mu.Lock()
		if s.changed == nil {
			s.changed = make(chan struct{})
		}
		changed := s.changed
		s.mu.Unlock()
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
