package delivery

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

// The most requests that are under way at once.
const (
	maxPerEndpoint = 32
	maxPerHost     = 2 * maxPerEndpoint
	maxPerClient   = 4096
)

const (
	// maxUnrecorded keeps a queue from running far ahead of the recording of its results.
	maxUnrecorded = 4096
	// idleTimeout is how long an empty queue stays open, with its breaker's state.
	idleTimeout = 30 * time.Second
	// retryTurn is how often a retry goes ahead of the first attempts that are waiting.
	retryTurn = 8

	noScanDue = ident.Millis(math.MaxInt64)
)

// endpointQueue sends one client's messages to one endpoint.
//
// An endpoint may fail for some subscriptions and work for others. So first attempts go before retries, and the breaker
// holds back retries, but only those first attempts that it has reason to expect to fail.
//
// The fields from notified on are guarded by the outbox's mu.
type endpointQueue struct {
	outbox             *Outbox
	name, host, client string
	limits             limits
	wake               worker.Signal

	notified bool
	// firsts and retries are due, and read ahead. Retries include the first attempts that the breaker has held back.
	firsts, retries []head
	// scanned is how far the heads on disk have been searched for first attempts, and scanDue when to search on.
	scanned head
	scanDue ident.Millis
	newest  head // The latest of the first attempts.
	// busy has the heads that are in firsts, are being sent, or wait for their result to be recorded.
	busy                      map[uint64]bool
	inFlight, retriesInFlight int
	claims                    int
	breaker                   breaker
	// heldUntil is when the endpoint's Retry-After ends.
	heldUntil ident.Millis
}

// claim is a head that is to be sent now.
type claim struct {
	head
	isRetry bool
}

// run sends until the queue has been idle for a while, or ctx ends. Requests in flight are cancelled only when
// sending ends.
func (q *endpointQueue) run(ctx, sending context.Context) {
	var senders sync.WaitGroup
	defer senders.Wait()
	for ctx.Err() == nil {
		q.outbox.mu.Lock()
		next, wait := q.claimNext()
		q.outbox.mu.Unlock()
		switch {
		case next != claim{}:
			if q.limits.acquire(ctx) {
				senders.Go(func() { q.send(ctx, sending, next) })
			}
		case wait > 0:
			q.wake.Wait(ctx, wait)
		case !q.refill(ctx):
			return
		}
	}
}

// refill reads more heads, or waits for some. It reports false if it has closed the queue instead.
func (q *endpointQueue) refill(ctx context.Context) bool {
	switch wait := q.readHeads(); wait {
	case 0:
	case worker.Never:
		idle := time.Now()
		return !q.wake.Wait(ctx, idleTimeout) || time.Since(idle) < idleTimeout || !q.outbox.closeIfIdle(q)
	default:
		q.wake.Wait(ctx, wait)
	}
	return true
}

// claimNext returns the next head to send. If there is none it returns how long to wait, or 0 if more must be
// read. The caller holds mu.
func (q *endpointQueue) claimNext() (next claim, wait time.Duration) {
	now := ident.Now()
	switch {
	case q.heldUntil > now:
		return claim{}, q.heldUntil.Sub(now)
	case q.inFlight >= q.breaker.concurrency() || len(q.busy)-len(q.firsts) >= maxUnrecorded:
		return claim{}, worker.Never
	}
	for len(q.firsts) > 0 && q.breaker.holdsBack(q.firsts[0].target) {
		delete(q.busy, q.firsts[0].seq)
		q.firsts = q.firsts[1:]
	}
	for len(q.retries) > 0 && q.busy[q.retries[0].seq] {
		q.retries = q.retries[1:]
	}
	retryWait := q.breaker.retryWait(q.retriesInFlight)
	switch retryGoes := retryWait == 0 && len(q.retries) > 0; {
	case len(q.firsts) > 0 && (!retryGoes || q.claims%retryTurn != 0):
		next.head, q.firsts = q.firsts[0], q.firsts[1:]
	case len(q.firsts) == 0 && q.scanDue <= now:
		return claim{}, 0
	case retryGoes:
		next = claim{q.nextRetry(), true}
		q.retriesInFlight++
	case q.scanDue == noScanDue:
		return claim{}, retryWait
	default:
		return claim{}, min(retryWait, q.scanDue.Sub(now))
	}
	q.busy[next.seq] = true
	q.inFlight++
	q.claims++
	return next, 0
}

func (q *endpointQueue) nextRetry() (next head) {
	if q.breaker.failing() && q.newest != (head{}) && !q.busy[q.newest.seq] {
		// The newest message makes the best probe, in case it is only the older ones that the sink cannot take.
		next, q.newest = q.newest, head{}
		return next
	}
	next, q.retries = q.retries[0], q.retries[1:]
	return next
}

// expedite makes the entries that are backing off due now. It is called when their endpoint works again.
func (q *endpointQueue) expedite() {
	if err := q.outbox.expedite(q.name); err != nil {
		q.outbox.config.Log.Warn("a recovered sink's backlog keeps its delays", "host", forLog(q.host), "error", err)
	}
}

// Expedite makes a client's messages that are backing off from a sink due now.
func (o *Outbox) Expedite(client string, sink Sink) error { return o.expedite(queueName(sink, client)) }

func (o *Outbox) expedite(queueName string) error {
	var seqs []uint64
	prefix := store.Name(queueName)
	err := o.db.View(func(tx *store.Tx) error {
		for key := range heads.Within(tx, prefix, slices.Concat(prefix, store.Uint(uint64(ident.Now()+1)))) {
			seqs = append(seqs, seqIn(key))
		}
		return nil
	})
	return errors.Join(err, appendAll(o.commands.expedite, seqs))
}
