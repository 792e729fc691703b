package ingest

import (
	"bytes"
	"cmp"
	"context"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
	"swapd/internal/storage/store"
)

// Intake takes attaches from HTTP request bodies and imports.
type Intake struct {
	Dialect Dialect
	// Write returns once the attaches are durable and visible to queries.
	Write func(context.Context, []ident.Attach) error
	// ThroughFeed says that Write publishes to Kafka, as it does in a cluster. The feed then counts the attaches
	// when it reads them back.
	ThroughFeed bool
	DB          *store.DB
	Tally       *Tally
}

// Accept stores the good records of a body, all or none, and reports the others.
func (in *Intake) Accept(ctx context.Context, body []byte, dialect Dialect, client string) (sheet.Outcome, error) {
	var b decode.Batch
	var bad rejectBuffer
	var outcome sheet.Outcome
	decoder := decode.Decoder{Dialect: dialect}
	now := ident.Now()
	for row, err := range sheet.JSONRecords(bytes.NewReader(body)) {
		if err != nil {
			return sheet.Outcome{}, err
		}
		decoder.DecodeRow(&b, row, decode.Arrival{Received: now, Fallback: now})
		for _, p := range b.Problems {
			outcome.Reject(row, p.Reason)
		}
		bad.collect(&b, Reject{Time: now, Source: "http:" + client, Offset: int64(cmp.Or(row.Item, row.Line))})
	}
	outcome.Accepted = len(b.Attaches)
	return outcome, in.store(ctx, &b, &bad)
}

// Load stores attaches that are normalised already.
func (in *Intake) Load(ctx context.Context, attaches []ident.Attach) error {
	return in.store(ctx, &decode.Batch{Attaches: attaches}, &rejectBuffer{})
}

func (in *Intake) store(ctx context.Context, b *decode.Batch, bad *rejectBuffer) error {
	if len(bad.latest) > 0 {
		if err := in.DB.Update(func(tx *store.Tx) error {
			bad.save(tx)
			return nil
		}); err != nil {
			return err
		}
	}
	if len(b.Attaches) > 0 {
		if err := in.Write(ctx, b.Attaches); err != nil {
			return err
		}
	}
	if in.ThroughFeed {
		b.Attaches = nil
	}
	in.Tally.add(b, bad)
	return nil
}
