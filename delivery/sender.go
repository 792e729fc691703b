package delivery

import (
	"context"

	"swapd/internal/storage/store"
)

// send attempts one head, and goes on with others for as long as it can claim them without waiting. The caller has
// acquired the limits.
func (q *endpointQueue) send(ctx, sending context.Context, h head) {
	o := q.outbox
	for h != (head{}) {
		// Since the head was read, it may have been delivered, rescheduled or assigned to another node.
		e, found, _ := pending.Read(o.db, store.Uint(h.seq))
		current := found && e.Due == h.due && o.config.Shards.HasLine(e.Line)
		var result attemptResult
		if current {
			result = o.attempt(sending, h.seq, &e)
		}
		q.limits.release()

		o.mu.Lock()
		q.inFlight--
		if current && sending.Err() == nil {
			o.unrecorded = append(o.unrecorded, unrecorded{result, q, q.observe(result)})
			o.wakeRecorder.Notify()
		} else {
			delete(q.busy, h.seq)
		}
		h = q.tryClaimNext(ctx)
		if q.inFlight < q.breaker.concurrency() {
			q.wake.Notify()
		}
		o.mu.Unlock()
	}
}

// tryClaimNext acquires the limits and claims a head, if both are possible without waiting. The caller holds mu.
func (q *endpointQueue) tryClaimNext(ctx context.Context) head {
	if ctx.Err() != nil || !q.limits.tryAcquire() {
		return head{}
	}
	next, _ := q.claimNext()
	if next == (head{}) {
		q.limits.release()
	}
	return next
}
