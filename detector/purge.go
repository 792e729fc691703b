package detector

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

const (
	purgeEvery = time.Hour
	// maxClockAhead is how far in the future a doubt may be dated, by a probe whose clock is ahead.
	maxClockAhead = 5 * time.Minute
	// checkpointStep (in pages) and purgeStep (in lines) keep housekeeping's commits short, so that ingest gets
	// its turn.
	checkpointStep = 32
	purgeStep      = 4 * pageEntries
)

// Run purges history that is older than the monitored period, at start and every hour. After a purge it
// runs a checkpoint, since the journal may still hold what was removed.
func (d *Detector) Run(ctx context.Context, log *slog.Logger) error {
	var purged time.Time
	worker.Loop(ctx, log, "purging history", nil, func(ctx context.Context) (time.Duration, error) {
		if time.Since(purged) >= purgeEvery {
			if err := d.purgeHourly(ctx); err != nil {
				return 0, err
			}
			purged = time.Now()
		}
		if err := d.expireWaiting(ctx, ident.Now().Add(-d.waitLimit())); err != nil {
			return 0, err
		}
		if err := d.checkpointAfterPurge(ctx); err != nil {
			return 0, err
		}
		return min(purgeEvery, d.waitLimit()/4), nil
	})
	return nil
}

func (d *Detector) purgeHourly(ctx context.Context) error {
	if err := d.expireCutSwaps(ctx, ident.Now()); err != nil || d.config.Monitored == 0 {
		return err
	}
	return d.purge(ctx, ident.Now())
}

// checkpointAfterPurge runs a checkpoint if a purge has removed anything since the last, even before a restart.
func (d *Detector) checkpointAfterPurge(ctx context.Context) error {
	if _, due, err := horizons.Read(d.db, checkpointDueKey); err != nil || !due {
		return err
	}
	if err := d.Checkpoint(ctx); err != nil {
		return err
	}
	return d.db.Update(func(tx *store.Tx) error {
		horizons.Delete(tx, checkpointDueKey)
		return nil
	})
}

// waitLimit is how long an attach may wait for its line. Any that are left from a run with the index are given up.
func (d *Detector) waitLimit() time.Duration {
	limit := cmp.Or(d.config.SIMWait, 4*purgeEvery)
	return min(limit, cmp.Or(d.config.Monitored, limit))
}

// Checkpoint saves every page that is dirty now, which deletes the journal up to now.
func (d *Detector) Checkpoint(ctx context.Context) error {
	var upTo uint64
	for done := false; !done && ctx.Err() == nil; {
		err := d.write(func(_ *store.Tx, b *batch) {
			if upTo == 0 {
				upTo = d.journal.last
			}
			b.checkpointPages = checkpointStep
			done = d.journal.dropped >= upTo
		})
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Fold is the earlier name of Checkpoint.
//
// Deprecated: Use Checkpoint.
func (d *Detector) Fold(ctx context.Context) error { return d.Checkpoint(ctx) }

func (d *Detector) purge(ctx context.Context, now ident.Millis) error {
	cutoff := now.Add(-d.config.Monitored)
	for from := slot(0); ctx.Err() == nil; from += purgeStep {
		due, more := d.table.dueForPurge(from, cutoff)
		if len(due) > 0 {
			err := d.write(func(tx *store.Tx, b *batch) {
				for _, s := range due {
					b.purge(tx, s, cutoff)
				}
				if len(b.table.open.changes) > 0 {
					horizons.Put(tx, checkpointDueKey, cutoff)
					d.raiseHorizon(tx, cutoff)
				}
			})
			if err != nil {
				return err
			}
		}
		if !more {
			return nil
		}
	}
	return ctx.Err()
}

// dueForPurge returns the slots of one step that may hold something from before cutoff.
func (t *table) dueForPurge(from slot, cutoff ident.Millis) (due []slot, more bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for s := from; s < min(from+purgeStep, t.visible); s++ {
		if t.purgeHints.mayBeDue(s, cutoff) && t.entry(s).mayHoldBefore(cutoff) {
			due = append(due, s)
		}
	}
	return due, from+purgeStep < t.visible
}

func (e *entry) mayHoldBefore(cutoff ident.Millis) bool {
	if !e.isLine() || e.has(longFlag|overflowFlag|doubtFlags|provisionedFlag) {
		return e.isLine()
	}
	var room [maxRun]sighting
	l := e.appendSightings(room[:0])
	// What a purge leaves of a line that has not changed is one sighting, at the cut.
	return slices.ContainsFunc(l, func(s sighting) bool { return s.at < cutoff && !s.isCut() })
}

// purge removes a line's history from before cutoff, except what later records must be compared with.
func (b *batch) purge(tx *store.Tx, s slot, cutoff ident.Millis) {
	b.table.mu.Lock()
	defer b.table.mu.Unlock()
	open := b.dropDoubts(tx, s, cutoff-1)
	l := b.forget(tx, s, cutoff)
	b.table.purgeHints.set(s, b.rules.nextToPurge(l, open, cutoff))
}

// dropDoubts removes a line's doubts up to a time, and returns the others.
func (b *batch) dropDoubts(tx *store.Tx, s slot, upTo ident.Millis) []Doubt {
	e := b.table.entry(s)
	had := readDoubts(tx, e)
	open := slices.DeleteFunc(slices.Clone(had), func(d Doubt) bool { return d.At <= upTo })
	b.saveDoubts(tx, s, e.number(), had, open)
	return open
}
