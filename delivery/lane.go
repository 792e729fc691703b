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
	perLane   = 32
	perHost   = 2 * perLane
	perClient = 4096
)

const (
	// readAhead is how many heads a lane reads at a time.
	readAhead = 512
	// maxUnsettled stops a lane from running far ahead of the recording of its results.
	maxUnsettled = 4096
	// linger keeps an empty lane, and what it knows of its host, for the next message.
	linger = 30 * time.Second
)

// lane sends one client's letters to one endpoint of a host. Its fields are guarded by the outbox's mu.
type lane struct {
	outbox             *Outbox
	name, host, client string
	passage            passage
	bell               worker.Bell

	poked    bool
	ready    []head          // Due, and read ahead.
	newest   head            // The latest head that has not been tried.
	busy     map[uint64]bool // Being sent, or waiting for its result to be recorded.
	inFlight int
	health   health
}

// run works until the lane is empty or ctx ends. Requests end with sending.
func (l *lane) run(ctx, sending context.Context) {
	var senders sync.WaitGroup
	defer senders.Wait()
	for ctx.Err() == nil {
		l.outbox.mu.Lock()
		next, wait := l.take()
		l.outbox.mu.Unlock()
		switch {
		case next != head{}:
			if l.passage.enter(ctx) {
				senders.Go(func() { l.send(ctx, sending, next) })
			}
		case wait > 0:
			l.bell.Wait(ctx, wait)
		case !l.refill(ctx):
			return
		}
	}
}

// refill reads more heads, or waits for some. It reports false if the lane has been retired instead.
func (l *lane) refill(ctx context.Context) bool {
	switch wait := l.read(); wait {
	case 0:
	case worker.Never:
		idle := time.Now()
		return !l.bell.Wait(ctx, linger) || time.Since(idle) < linger || !l.outbox.retire(l)
	default:
		l.bell.Wait(ctx, wait)
	}
	return true
}

// take returns the next head to send. If there is none it returns how long to wait, or 0 if more must be
// read. The caller holds mu.
func (l *lane) take() (next head, wait time.Duration) {
	probing := l.health.failing()
	switch {
	case l.inFlight >= l.health.window() || len(l.busy) >= maxUnsettled:
		return head{}, worker.Never
	case probing && time.Until(l.health.nextProbe) > 0:
		return head{}, max(0, time.Until(l.health.nextProbe))
	case len(l.ready) == 0:
		return head{}, 0
	case probing && l.newest != (head{}) && !l.busy[l.newest.number]:
		// When a host fails only for some subscriptions, probing with the newest letter keeps the others
		// from queueing behind them.
		next, l.ready, l.newest = l.newest, nil, head{}
	default:
		next, l.ready = l.ready[0], l.ready[1:]
	}
	l.busy[next.number] = true
	l.inFlight++
	return next, 0
}

// read fills ready with the heads that are due, or else returns how long it is until one is: Never, if the
// lane has none.
func (l *lane) read() (wait time.Duration) {
	o := l.outbox
	o.mu.Lock()
	l.poked = false
	busy := maps.Clone(l.busy)
	o.mu.Unlock()

	var due []head
	wait = worker.Never
	now := ident.Now()
	err := o.db.View(func(tx *store.Tx) error {
		for key, share := range heads.Prefixed(tx, store.Name(l.name)) {
			switch h := parseHead(key); {
			case busy[h.number] || !o.config.Shares.Has(share[0]):
			case h.due > now:
				wait = h.due.Sub(now)
				return nil
			default:
				if due = append(due, h); len(due) == readAhead {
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
	l.ready = due
	return 0
}

// expedite makes the letters that are backing off due now, since their host works again.
func (l *lane) expedite() {
	var numbers []uint64
	prefix := store.Name(l.name)
	err := l.outbox.db.View(func(tx *store.Tx) error {
		for key := range heads.Within(tx, prefix, slices.Concat(prefix, store.Uint(uint64(ident.Now()+1)))) {
			numbers = append(numbers, numberIn(key))
		}
		return nil
	})
	if err = errors.Join(err, appendAll(l.outbox.commands.expedite, numbers)); err != nil {
		l.outbox.config.Log.Warn("a recovered sink's backlog keeps its delays", "host", l.host, "error", err)
	}
}
