package delivery

import (
	"context"

	"swapd/internal/ident"
)

// send attempts one head, and goes on with others for as long as it can claim them without waiting. The caller has
// acquired the limits.
func (q *endpointQueue) send(ctx, sending context.Context, c claim) {
	o := q.outbox
	for c != (claim{}) {
		// Since the head was read, it may have been delivered, rescheduled or assigned to another node.
		e := o.readReviewed(c.seq)
		current := e != nil && e.Due == c.due && o.config.Shards.HasLine(e.Line) && !q.isHeld()
		var result attemptResult
		if current {
			result = o.attempt(sending, c.seq, e)
		}
		q.limits.release()

		o.mu.Lock()
		q.inFlight--
		if c.isRetry {
			q.retriesInFlight--
		}
		if current && sending.Err() == nil {
			o.unrecorded = append(o.unrecorded, unrecorded{result, q, q.observe(result)})
			o.wakeRecorder.Notify()
		} else {
			delete(q.busy, c.seq)
		}
		c = q.tryClaimNext(ctx)
		if q.inFlight < q.breaker.concurrency() {
			q.wake.Notify()
		}
		o.mu.Unlock()
	}
}

// isHeld catches a Retry-After that came while a claim was waiting for the limits.
func (q *endpointQueue) isHeld() bool {
	q.outbox.mu.Lock()
	defer q.outbox.mu.Unlock()
	return q.heldUntil != 0 && q.heldUntil > ident.Now()
}

// tryClaimNext acquires the limits and claims a head, if both are possible without waiting. The caller holds mu.
func (q *endpointQueue) tryClaimNext(ctx context.Context) claim {
	if ctx.Err() != nil || !q.limits.tryAcquire() {
		return claim{}
	}
	next, _ := q.claimNext()
	if next == (claim{}) {
		q.limits.release()
	}
	return next
}
