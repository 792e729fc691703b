package delivery

import (
	"iter"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Delivery is a message as operators see it.
type Delivery struct {
	ID           string `json:"id"`
	Subscription string `json:"subscription"`
	Client       string `json:"client"`
	Type         string `json:"type"`
	Host         string `json:"host"`
	// State is Pending, Delivered or Dead.
	State    string       `json:"state"`
	Queued   ident.Millis `json:"queued"`
	Due      ident.Millis `json:"due,omitzero"`
	Attempts int          `json:"attempts"`
	// Results is the latest attempts, oldest first.
	Results []Attempt `json:"results"`
}

// Latest returns the last request that was made, which is zero if there was none.
func (d Delivery) Latest() Attempt { return (&entry{Latest: d.Results}).lastRequest() }

// Filter chooses messages. Each field that is set must match.
type Filter struct {
	IDs          []string `json:"ids,omitzero"`
	Subscription string   `json:"subscription,omitzero"`
	Client       string   `json:"client,omitzero"`
	// Endpoint is a registered endpoint's id, or the host and port of sinks that are not registered.
	Endpoint string `json:"endpoint,omitzero"`
	// Since and Until bound the time of queueing.
	Since ident.Millis `json:"since,omitzero"`
	Until ident.Millis `json:"until,omitzero"`
}

func (o *Outbox) matches(f Filter, e *entry) bool {
	return (len(f.IDs) == 0 || slices.Contains(f.IDs, e.ID)) && (f.Subscription == "" || f.Subscription == e.Stream) &&
		(f.Client == "" || f.Client == e.Client) && e.Queued >= f.Since && (f.Until == 0 || e.Queued <= f.Until) &&
		(f.Endpoint == "" || f.Endpoint == o.destinationOf(e.Client, e.Sink))
}

func (o *Outbox) asDelivery(e *entry, state string) Delivery {
	d := Delivery{e.ID, e.Stream, e.Client, e.Type, o.Current(e.Client, e.Sink).Host, state, e.Queued, e.Due, e.Attempts, e.Latest}
	if state != Pending {
		d.Due = 0
	}
	return d
}

// Deliveries returns up to limit messages of each state: the oldest that are pending or dead, and the
// latest that were delivered.
func (o *Outbox) Deliveries(filter Filter, onlyDead bool, limit int) (all []Delivery, err error) {
	err = o.db.View(func(tx *store.Tx) error {
		list := func(entries iter.Seq2[[]byte, entry], state string, limit int) (some []Delivery) {
			for _, e := range entries {
				if len(some) == limit {
					break
				}
				if o.matches(filter, &e) && e.Sink.URL != "" {
					some = append(some, o.asDelivery(&e, state))
				}
			}
			return some
		}
		all = list(dead.Prefixed(tx, nil), Dead, limit)
		if !onlyDead {
			done := list(settled.Backward(tx), Delivered, limit)
			done = append(done, list(deliveredEarlier.Backward(tx), Delivered, limit-len(done))...)
			slices.Reverse(done)
			all = slices.Concat(all, list(pending.Prefixed(tx, nil), Pending, limit), done)
		}
		return nil
	})
	return all, err
}

// OnLine returns the messages about a line that are still stored, oldest first.
func (o *Outbox) OnLine(line ident.Number) (all []Delivery, err error) {
	err = o.db.View(func(tx *store.Tx) error {
		for key := range byLine.Prefixed(tx, line.Key()) {
			if e, state := readEntry(tx, seqIn(key), ""); state != "" {
				all = append(all, o.asDelivery(&e, state))
			}
		}
		return nil
	})
	return all, err
}

// Replay queues dead letters again, under their original ids and in their original order, and returns how many.
func (o *Outbox) Replay(filter Filter) (int, error) {
	var seqs []uint64
	err := o.db.View(func(tx *store.Tx) error {
		for key, e := range dead.Prefixed(tx, nil) {
			if o.matches(filter, &e) {
				seqs = append(seqs, seqIn(key))
			}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return len(seqs), appendAll(o.commands.replay, seqs)
}

// Stats are figures for monitoring.
type Stats struct {
	Pending, Dead int64
	// Oldest is the age of the oldest pending message.
	Oldest time.Duration
	// Successes and Failures count this process's attempts.
	Successes, Failures uint64
}

// Stats returns the current figures.
func (o *Outbox) Stats() (Stats, error) {
	stats := Stats{Successes: o.successes.Load(), Failures: o.failures.Load()}
	err := o.db.View(func(tx *store.Tx) error {
		stats.Pending = counters.Count(tx, pendingCount, 0)
		stats.Dead = counters.Count(tx, deadCount, 0)
		if e, ok := pending.First(tx, nil); ok {
			stats.Oldest = max(0, ident.Now().Sub(e.Queued))
		}
		return nil
	})
	return stats, err
}
