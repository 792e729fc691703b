package ingest

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/trust/sources"
	"swapd/internal/worker"
)

// maxRefused bounds the attaches that are remembered from posts that could not be stored. Past it there is a gap.
const maxRefused = 500_000

var errRefused = errors.New("attaches were posted and could not be stored")

// refusedPosts remembers the attaches of posts that were refused because the data file could not be written. Their
// clients should send them again. Until they do, a line that such an attach would have changed is in doubt.
type refusedPosts struct {
	waiting atomic.Bool
	// storing lets one caller at a time store the hints.
	storing sync.Mutex

	mu       sync.Mutex
	hints    []ident.Attach
	overflow bool
}

func (r *refusedPosts) add(attaches []ident.Attach) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, a := range attaches {
		if len(r.hints) == maxRefused {
			r.overflow = true
			break
		}
		if !a.Origin.IsHint() {
			a.Origin = ident.Rejected
		}
		r.hints = append(r.hints, a)
	}
	r.waiting.Store(len(r.hints) > 0 || r.overflow)
}

// Fresh returns nil unless there are refused attaches whose lines have not been put in doubt yet.
func (in *Intake) Fresh() error {
	if in.refused.waiting.Load() {
		return errRefused
	}
	return nil
}

// Run stores the doubts that refused attaches raise, as soon as anything can be stored, until ctx ends.
func (in *Intake) Run(ctx context.Context, log *slog.Logger) error {
	worker.Loop(ctx, log, "noting refused attaches", nil, func(ctx context.Context) (time.Duration, error) {
		return 250 * time.Millisecond, in.storeRefused(ctx)
	})
	return nil
}

// storeRefused stores the doubts that refused attaches raise, if there are any.
func (in *Intake) storeRefused(ctx context.Context) error {
	r := &in.refused
	if !r.waiting.Load() {
		return nil
	}
	r.storing.Lock()
	defer r.storing.Unlock()
	r.mu.Lock()
	hints, overflow := r.hints, r.overflow
	r.mu.Unlock()
	if len(hints) == 0 && !overflow {
		return nil
	}
	if err := in.DB.Writable(); err != nil {
		return err
	}
	if overflow && in.Feed != nil {
		if err := in.DB.Update(func(tx *store.Tx) error {
			in.Feed.AddGap(tx, "http", "more than 500,000 attaches were refused because they could not be stored")
			return nil
		}); err != nil {
			return err
		}
	}
	if err := in.store(ctx, &fetchedBatch{Batch: decode.Batch{Attaches: hints, Hints: len(hints)}}, sources.Observation{}); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hints = slices.Clone(r.hints[len(hints):])
	r.overflow = r.overflow && !overflow
	r.waiting.Store(len(r.hints) > 0 || r.overflow)
	return nil
}
