package delivery

import (
	"context"
	"slices"
	"time"

	"swapd/internal/worker"
)

// A commit costs as much as dozens of requests, so after one the next results are left to gather: for
// gatherEach for each result that it held, and gatherMost at most.
const (
	gatherEach = 200 * time.Microsecond
	gatherMost = 40 * time.Millisecond
)

// unrecorded is a result on its way to the log. Until it is there its letter stays busy, so an outage of
// the log causes no resending.
type unrecorded struct {
	attempted
	lane *lane
	// recovered says that the attempt showed the lane's host to work again.
	recovered bool
}

// record appends the results that are waiting.
func (o *Outbox) record(ctx context.Context) (time.Duration, error) {
	o.mu.Lock()
	waiting := slices.Clone(o.unrecorded[:min(len(o.unrecorded), perCommand)])
	o.mu.Unlock()
	if len(waiting) == 0 {
		return worker.Never, nil
	}
	results := make([]attempted, len(waiting))
	for i, u := range waiting {
		results[i] = u.attempted
	}
	if err := o.commands.attempted(results); err != nil {
		return 0, err
	}

	o.mu.Lock()
	o.unrecorded = slices.Delete(o.unrecorded, 0, len(waiting))
	for _, u := range waiting {
		delete(u.lane.busy, u.Number)
		u.lane.bell.Ring()
	}
	o.mu.Unlock()
	for _, u := range waiting {
		if u.recovered {
			u.lane.expedite()
		}
	}
	if len(waiting) >= firstWindow && len(waiting) < perCommand {
		worker.Sleep(ctx, min(time.Duration(len(waiting))*gatherEach, gatherMost))
	}
	return 0, nil
}

// recordRest is for a stop. What cannot be recorded is sent again after the next start.
func (o *Outbox) recordRest(ctx context.Context) {
	for wait, err := o.record(ctx); wait == 0 && err == nil; {
		wait, err = o.record(ctx)
	}
}
