package delivery

import (
	"context"
	"slices"
	"time"

	"swapd/internal/worker"
)

// A commit costs as much as dozens of requests. So after recording a batch of results, the recorder pauses to let
// the next batch grow: batchDelayPerResult for each result that it recorded, up to maxBatchDelay.
const (
	batchDelayPerResult = 200 * time.Microsecond
	maxBatchDelay       = 40 * time.Millisecond
)

// unrecorded is a result that has not reached the command log yet. Until it has, its entry stays busy, so that an
// outage of the log causes no resending.
type unrecorded struct {
	attemptResult
	queue *endpointQueue
	// recovered says that the attempt showed the endpoint to work again.
	recovered bool
}

// record appends the waiting results to the command log.
func (o *Outbox) record(ctx context.Context) (time.Duration, error) {
	o.mu.Lock()
	waiting := slices.Clone(o.unrecorded[:min(len(o.unrecorded), perCommand)])
	o.mu.Unlock()
	if len(waiting) == 0 {
		return worker.Never, nil
	}
	results := make([]attemptResult, len(waiting))
	for i, u := range waiting {
		results[i] = u.attemptResult
	}
	if err := o.commands.attempted(results); err != nil {
		return 0, err
	}

	o.mu.Lock()
	o.unrecorded = slices.Delete(o.unrecorded, 0, len(waiting))
	for _, u := range waiting {
		delete(u.queue.busy, u.Seq)
		u.queue.wake.Notify()
	}
	o.mu.Unlock()
	for _, u := range waiting {
		if u.recovered {
			u.queue.expedite()
		}
	}
	if len(waiting) >= initialConcurrency && len(waiting) < perCommand {
		worker.Sleep(ctx, min(time.Duration(len(waiting))*batchDelayPerResult, maxBatchDelay))
	}
	return 0, nil
}

// flushResults records what is left at shutdown. A message whose result cannot be recorded is sent again after the
// next start.
func (o *Outbox) flushResults(ctx context.Context) {
	for wait, err := o.record(ctx); wait == 0 && err == nil; {
		wait, err = o.record(ctx)
	}
}
