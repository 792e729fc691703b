package delivery

import (
	"context"
	"errors"
	"maps"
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
	// readAhead is how many heads a queue reads from disk at a time.
	readAhead = 512
	// maxUnrecorded keeps a queue from running far ahead of the recording of its results.
	maxUnrecorded = 4096
	// idleTimeout is how long an empty queue stays open, with its breaker's state.
	idleTimeout = 30 * time.Second
)

// endpointQueue sends one client's messages to one endpoint. The fields from notified on are guarded by the
// outbox's mu.
type endpointQueue struct {
	outbox             *Outbox
	name, host, client string
	limits             limits
	wake               worker.Signal

	notified bool
	ready    []head          // Due, and read ahead.
	newest   head            // The latest head that has not been tried.
	busy     map[uint64]bool // Being sent, or waiting for its result to be recorded.
	inFlight int
	breaker  breaker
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
		case next != head{}:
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
func (q *endpointQueue) claimNext() (next head, wait time.Duration) {
	probing := q.breaker.failing()
	switch {
	case q.inFlight >= q.breaker.concurrency() || len(q.busy) >= maxUnrecorded:
		return head{}, worker.Never
	case probing && time.Until(q.breaker.nextProbe) > 0:
		return head{}, max(0, time.Until(q.breaker.nextProbe))
	case len(q.ready) == 0:
		return head{}, 0
	case probing && q.newest != (head{}) && !q.busy[q.newest.seq]:
		// When a host fails only for some subscriptions, probing with the newest entry keeps the others
		// from queueing behind them.
		next = q.newest
		q.ready = nil
		q.newest = head{}
	default:
		next, q.ready = q.ready[0], q.ready[1:]
	}
	q.busy[next.seq] = true
	q.inFlight++
	return next, 0
}

// readHeads fills ready with the heads that are due, and returns 0. If none is due, it returns how long to wait
// for one, which is worker.Never if the queue is empty.
func (q *endpointQueue) readHeads() (wait time.Duration) {
	o := q.outbox
	o.mu.Lock()
	q.notified = false
	busy := maps.Clone(q.busy)
	o.mu.Unlock()

	var due []head
	wait = worker.Never
	now := ident.Now()
	err := o.db.View(func(tx *store.Tx) error {
		for key, shardID := range heads.Prefixed(tx, store.Name(q.name)) {
			switch h := parseHead(key); {
			case busy[h.seq] || !o.config.Shards.Has(shardID[0]):
			case h.due > now:
				wait = h.due.Sub(now)
				return nil
			default:
				due = append(due, h)
				if len(due) == readAhead {
					return nil
				}
			}
		}
		return nil
	})
	switch {
	case err != nil:
		o.config.Log.Error("the outbox cannot be read", "error", err)
		return time.Minute
	case len(due) == 0:
		return wait
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	q.ready = due
	return 0
}

// expedite makes the entries that are backing off due now. It is called when their endpoint works again.
func (q *endpointQueue) expedite() {
	var seqs []uint64
	prefix := store.Name(q.name)
	err := q.outbox.db.View(func(tx *store.Tx) error {
		for key := range heads.Within(tx, prefix, slices.Concat(prefix, store.Uint(uint64(ident.Now()+1)))) {
			seqs = append(seqs, seqIn(key))
		}
		return nil
	})
	if err = errors.Join(err, appendAll(q.outbox.commands.expedite, seqs)); err != nil {
		q.outbox.config.Log.Warn("a recovered sink's backlog keeps its delays", "host", forLog(q.host), "error", err)
	}
}
