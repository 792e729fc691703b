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
func (o *Outbox) sweep(context.Context) (time.Duration, error) {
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
	if len(expired) == most || len(stale) == most {
		return 0, err
	}
	return min(time.Minute, max(o.config.RetryFor/4, 50*time.Millisecond)), err
}

func (o *Outbox) isBehindFailingEndpoint(queueName string, seq uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	q := o.queues[queueName]
	return q != nil && q.breaker.failing() && !q.busy[seq]
}

// Reseal seals the secrets of all messages with the current key.
func (o *Outbox) Reseal(ctx context.Context) error {
	// A replay moves a message from the dead letters to the outbox, and a failure the other way.
	for _, table := range []store.Table[entry]{pending, dead, pending} {
		if err := table.Rewrite(ctx, o.db, func(e *entry) bool { return o.config.Sinks.Reseal(&e.Sink) }); err != nil {
			return err
		}
	}
	return nil
}
