package ingest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
)

// partitionReader is a fetcher's state for one partition.
type partitionReader struct {
	broker.Partition
	position
	// hasPosition is false for a partition that has never been read.
	hasPosition bool
	topic       Topic
	decoder     *decode.Decoder
	// name is the partition's name as a source, and fingerprint that of its dialect.
	name, fingerprint string

	// logEnd was the end of the leader's log at the time logEndAt, with the error of asking again since then.
	logEnd   broker.Offset
	logEndAt time.Time
	// goal was the partition's end at the time goalAt.
	goal   int64
	goalAt time.Time
	// watermark is the latest moment at which the partition held nothing that this reader has not read, or zero.
	watermark ident.Millis
	// openUntil is an offset below which all unread records belong to open or aborted transactions.
	openUntil int64
}

// recreated reports whether the topic was deleted and created again since the position was stored.
func (r *partitionReader) recreated() bool {
	return r.position.TopicID != r.Partition.TopicID && r.position.TopicID != [16]byte{} && r.Partition.TopicID != [16]byte{}
}

// add decodes a record into the batch, and notes in the update what became of it. It returns an error only for a
// record that must not be skipped.
func (r *partitionReader) add(ctx context.Context, b *fetchedBatch, update *partitionUpdate, record *broker.Record, window *decode.FetchWindow) error {
	first, hints := len(b.Attaches), b.Hints
	arrival := window.Arrival(ident.Millis(record.Millis), record.LogAppendTime)
	switch {
	case record.Err != nil:
		update.addGap(record.Err.Error())
	case record.Value == nil:
		b.Skipped++
	case r.topic.Own != nil:
		if err := b.addShared(record, r.topic.Own); errors.Is(err, errors.ErrUnsupported) {
			return err
		} else if err != nil {
			update.addGap(fmt.Sprintf("the attaches at offset %d cannot be read: %v", record.Offset, err))
		}
	default:
		if err := r.decoder.DecodeValue(ctx, &b.Batch, record.Key, record.Value, arrival); err != nil {
			return err
		}
	}

	if len(b.Attaches)-first > b.Hints-hints {
		update.accepted++
		update.Accepted()
		r.Rejected = rereadPoint{}
		r.noteMissing(b.Attaches[len(b.Attaches)-1].Shows(), record.Offset)
	} else if len(b.Problems) > 0 {
		update.Rejected(arrival.Published, b.Problems[0].Reason, b.Hints > hints)
		r.Rejected.start(record.Offset, r.fingerprint)
	}
	if len(b.Problems) > 0 {
		b.collect(&b.Batch, Reject{Time: window.Now, Source: r.name, Offset: record.Offset})
	}
	return nil
}

// noteMissing keeps track of where the runs of records without an IMEI, and without an IMSI, began.
func (r *partitionReader) noteMissing(shown ident.Identifiers, offset int64) {
	if shown&ident.IMEI == 0 {
		r.NoIMEI.start(offset, r.fingerprint)
	} else {
		r.NoIMEI = rereadPoint{}
	}
	if shown&ident.IMSI == 0 {
		r.NoIMSI.start(offset, r.fingerprint)
	} else {
		r.NoIMSI = rereadPoint{}
	}
}
