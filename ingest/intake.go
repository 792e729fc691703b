package ingest

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
	"swapd/internal/storage/store"
	"swapd/internal/trust/sources"
)

// Intake takes attaches from HTTP request bodies and imports. Exactly one of Feed alone, Feed with Publish, and
// Write says where they go.
type Intake struct {
	Dialect Dialect
	// Feed stores the attaches, and judges the clients that post them.
	Feed *Feed
	// Publish is set in a cluster. It sends one record to every node, and returns once this one has stored it. extended
	// says that a node that read only the value would miss a swap.
	Publish func(ctx context.Context, key, value []byte, extended bool) error
	// Write returns once the attaches are durable and visible to queries.
	Write func(context.Context, []ident.Attach) error
	// ThroughFeed says that the attaches come back through Kafka. The feed then counts them.
	ThroughFeed bool
	DB          *store.DB
	Tally       *Tally

	refused refusedPosts
}

// Accept stores the good records of a body, all or none, and reports the others.
func (in *Intake) Accept(ctx context.Context, body []byte, dialect Dialect, client string) (sheet.Outcome, error) {
	var b fetchedBatch
	var outcome sheet.Outcome
	decoder := decode.Decoder{Dialect: dialect}
	seen := sources.Observation{Source: sources.HTTP(client), Expected: dialect.Mapped()}
	if dialect.IsProvisioning() {
		seen.Source += "/sims"
	}
	now := ident.Now()
	for row, err := range sheet.JSONRecords(bytes.NewReader(body)) {
		if err != nil {
			return sheet.Outcome{}, err
		}
		accepted, hints := b.Accepted(), b.Hints
		decoder.DecodeRow(&b.Batch, row, decode.ArrivalAt(now))
		if b.Accepted() > accepted {
			seen.Accepted()
		} else if len(b.Problems) > 0 {
			seen.Rejected(now, b.Problems[0].Reason, b.Hints > hints)
		}
		for _, p := range b.Problems {
			if p.Partial {
				outcome.AddPartial(row, p.Reason)
			} else {
				outcome.Reject(row, p.Reason)
			}
		}
		b.collect(&b.Batch, Reject{Time: now, Source: seen.Source, Offset: int64(cmp.Or(row.Item, row.Line))})
	}
	outcome.Accepted = b.Accepted()
	// Earlier refusals go first. Stored after a newer attach of their line, they would put that in doubt.
	err := in.storeRefused(ctx)
	if err == nil {
		err = in.store(ctx, &b, seen)
	}
	if errors.Is(err, store.ErrUnwritable) {
		in.refused.add(b.Attaches)
	}
	return outcome, err
}

// Load stores attaches that are normalised already.
func (in *Intake) Load(ctx context.Context, attaches []ident.Attach) error {
	return in.store(ctx, &fetchedBatch{Batch: decode.Batch{Attaches: attaches}}, sources.Observation{})
}

func (in *Intake) store(ctx context.Context, b *fetchedBatch, seen sources.Observation) (err error) {
	if len(b.latest) > 0 {
		err = in.DB.Update(func(tx *store.Tx) error {
			b.save(tx)
			return nil
		})
	}
	switch {
	case err != nil:
	case in.Publish != nil:
		err = in.publish(ctx, b.Attaches, note{Observation: seen, Probes: b.Probes})
	case in.Feed != nil:
		if seen.Source != "" {
			b.observed = []observed{{Observation: seen, end: len(b.Attaches)}}
		}
		err = in.Feed.storeDirect(b)
	case len(b.Attaches) > 0:
		err = in.Write(ctx, b.Attaches)
	}
	if err != nil {
		return err
	}
	counted := b.Batch
	if in.ThroughFeed {
		counted.Attaches, counted.Hints = nil, 0
	}
	in.Tally.add(&counted, &b.rejectBuffer)
	return nil
}

// directWrites says that attaches have been stored that are not in Kafka.
const directWrites = store.Bucket("feed-direct")

var directKey = []byte("any")

// storeDirect stores attaches that did not come through Kafka.
func (f *Feed) storeDirect(b *fetchedBatch) error {
	if !f.hasDirect.Load() {
		// It has a commit of its own, so that it survives the loss of the one that holds the attaches.
		if err := f.DB.Update(func(tx *store.Tx) error {
			directWrites.Put(tx, directKey, nil)
			return nil
		}); err != nil {
			return err
		}
		f.hasDirect.Store(true)
	}
	return f.Record(b.Attaches, func(tx *store.Tx) { f.judgeSources(tx, b) })
}

// CanBeReadAgain reports whether every attach that is stored came through Kafka.
func (f *Feed) CanBeReadAgain() bool { return len(f.Topics) > 0 && !f.hasDirect.Load() }
