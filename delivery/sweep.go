package delivery

import (
	"context"
	"errors"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// sweep dead-letters the entries that have waited for longer than RetryFor behind a failing endpoint, where their
// turn might never come. It also deletes dead letters after KeepDead. Both tables are in order of queueing, and it
// stops at the first entry that is too young, so a dead letter may be kept up to RetryFor longer.
func (o *Outbox) sweep(ctx context.Context) (time.Duration, error) {
	const most = 100 * perCommand
	now := ident.Now()
	var expired, stale []uint64
	err := o.db.View(func(tx *store.Tx) error {
		for key, e := range pending.Prefixed(tx, nil) {
			if e.Queued.Add(o.config.RetryFor) > now || len(expired) == most {
				break
			}
			if o.config.Shards.HasLine(e.Line) && o.isBehindFailingEndpoint(e.queueName(), seqIn(key)) {
				expired = append(expired, seqIn(key))
			}
		}
		for key, e := range dead.Prefixed(tx, nil) {
			if e.Due.Add(o.config.KeepDead) > now || len(stale) == most {
				break
			}
			if o.config.Shards.HasLine(e.Line) {
				stale = append(stale, seqIn(key))
			}
		}
		return nil
	})
	if len(expired) > 0 {
		o.config.Log.Warn("events have become dead letters; see swapd deliveries --dead", "count", len(expired))
	}
	err = errors.Join(err, appendAll(o.commands.expire, expired), appendAll(o.commands.discard, stale))
	moreSettled, forgetErr := o.forgetSettled(ctx, now.Add(-o.config.KeepEvents))
	err = errors.Join(err, forgetErr)
	if len(expired) == most || len(stale) == most || moreSettled {
		return 0, err
	}
	return min(time.Minute, max(min(o.config.RetryFor, o.config.KeepEvents)/4, 50*time.Millisecond)), err
}

// forgetSettled drops some of the settled messages that were queued before a time, and reports whether there are more.
func (o *Outbox) forgetSettled(ctx context.Context, before ident.Millis) (more bool, err error) {
	const most = 5 * perCommand
	var seqs []uint64
	var earlierAreOld bool
	latest := map[string]uint64{}
	err = o.db.View(func(tx *store.Tx) error {
		for key, e := range settled.Prefixed(tx, nil) {
			if e.Queued >= before || len(seqs) == most {
				break
			}
			seqs = append(seqs, seqIn(key))
			latest[e.Client], latest[""] = seqIn(key), seqIn(key)
		}
		for _, e := range deliveredEarlier.Backward(tx) {
			earlierAreOld = e.Queued < before
			break
		}
		return nil
	})
	if err != nil || len(seqs) == 0 && !earlierAreOld {
		return false, err
	}
	// A command that names one of them was appended by now, and must find it here as it did on the other nodes.
	if err := o.Sync(ctx); err != nil {
		return false, err
	}
	return len(seqs) == most, o.db.Update(func(tx *store.Tx) error {
		for _, seq := range seqs {
			dropSettled(tx, seq)
		}
		for client, seq := range latest {
			known, _ := forgotten.Get(tx, store.Name(client))
			forgotten.Put(tx, store.Name(client), max(known, seq))
		}
		if earlierAreOld {
			for _, key := range store.Bucket(deliveredEarlier).Keys(tx, nil) {
				deliveredEarlier.Delete(tx, key)
			}
		}
		return nil
	})
}

func (o *Outbox) isBehindFailingEndpoint(queueName string, seq uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	q := o.queues[queueName]
	return q != nil && q.breaker.failing() && !q.busy[seq]
}

// Reseal seals the secrets of all messages and endpoints with the current key.
func (o *Outbox) Reseal(ctx context.Context) error {
	// A replay moves a message back to the outbox, so that is gone through twice.
	for _, table := range []store.Table[entry]{pending, dead, settled, pending} {
		if err := table.Rewrite(ctx, o.db, func(e *entry) bool { return o.config.Sinks.Reseal(&e.Sink) }); err != nil {
			return err
		}
	}
	return o.resealEndpoints(ctx)
}
