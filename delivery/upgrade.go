package delivery

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Load reads the registered endpoints, and indexes the messages of a file from format 1. Call it before anything runs.
func (o *Outbox) Load() error {
	var indexed bool
	err := o.db.View(func(tx *store.Tx) error {
		_, indexed = forgotten.Get(tx, store.Name(""))
		o.endpoints.load(tx)
		return nil
	})
	if err != nil || indexed {
		return err
	}
	return o.db.Update(func(tx *store.Tx) error {
		for key, e := range pending.Prefixed(tx, nil) {
			index(tx, seqIn(key), &e)
			clientCounts.Count(tx, clientKey(e.Client, pendingMark), 1)
			clientCounts.Count(tx, backlogKey(e.Client, e.queueName()), 1)
		}
		for key, e := range dead.Prefixed(tx, nil) {
			index(tx, seqIn(key), &e)
			clientCounts.Count(tx, clientKey(e.Client, deadMark), 1)
		}
		forgotten.Put(tx, store.Name(""), uint64(counters.Count(tx, queuedCount, 0)))
		return nil
	})
}

// SkipAhead makes new messages' numbers larger than any that was given out before now. A file that was restored from a
// backup would otherwise use numbers again, and a client's cursor would pass over those events. It is not for a cluster.
func SkipAhead(tx *store.Tx) {
	const perMillisecond = 1000 // More than can be queued.
	counters.Count(tx, queuedCount, max(0, int64(ident.Now())*perMillisecond-counters.Count(tx, queuedCount, 0)))
}
