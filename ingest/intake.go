package ingest

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
	"swapd/internal/storage/store"
)

// Intake takes attaches from request bodies.
type Intake struct {
	Dialect Dialect
	// Write returns once the attaches are durable and visible to queries.
	Write func(context.Context, []ident.Attach) error
	// ThroughFeed says that Write goes by way of the feed, which counts the attaches.
	ThroughFeed bool
	DB          *store.DB
	Tally       *Tally
}

// Accept stores the good records of a body, all or none, and reports the others.
func (in *Intake) Accept(ctx context.Context, body []byte, dialect Dialect, client string) (sheet.Outcome, error) {
	var b batch
	var bad rejections
	var outcome sheet.Outcome
	decoder, now := jsonDecoder{dialect: dialect}, ident.Now()
	for row, err := range sheet.JSONRecords(bytes.NewReader(body)) {
		if err != nil {
			return sheet.Outcome{}, err
		}
		decoder.decodeRow(&b, row, receipt{now, now})
		for _, p := range b.problems {
			outcome.Reject(row, p.text)
		}
		bad.take(&b, Reject{Time: now, Source: "http:" + client, Offset: int64(cmp.Or(row.Item, row.Line))})
	}
	outcome.Accepted = len(b.attaches)
	return outcome, in.store(ctx, &b, &bad)
}

// Load stores attaches that are normalised already.
func (in *Intake) Load(ctx context.Context, attaches []ident.Attach) error {
	return in.store(ctx, &batch{attaches: attaches}, &rejections{})
}

func (in *Intake) store(ctx context.Context, b *batch, bad *rejections) error {
	if len(bad.latest) > 0 {
		if err := in.DB.Update(func(tx *store.Tx) error { bad.save(tx); return nil }); err != nil {
			return err
		}
	}
	if len(b.attaches) > 0 {
		if err := in.Write(ctx, b.attaches); err != nil {
			return err
		}
	}
	if in.ThroughFeed {
		b.attaches = nil
	}
	in.Tally.add(b, bad)
	return nil
}

func (d *jsonDecoder) decodeRow(b *batch, row *sheet.Row, received receipt) {
	switch {
	case errors.Is(row.Err, sheet.ErrTooLarge):
		b.problems = append(b.problems, tooLarge)
	case row.Err != nil:
		b.problems = append(b.problems, &problem{causeSyntax, row.Err.Error()})
	default:
		d.decode(b, row.JSON, received)
	}
}
