package ingest

import (
	"errors"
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
	decoder     decode.Decoder

	// goal was the partition's high watermark at the time goalAt.
	goal   int64
	goalAt time.Time
	// openUntil is an offset below which all unread records belong to open or aborted transactions.
	openUntil int64
}

// recreated reports whether the topic was deleted and created again since the position was stored.
func (r *partitionReader) recreated() bool {
	return r.position.TopicID != r.Partition.TopicID && r.position.TopicID != [16]byte{} && r.Partition.TopicID != [16]byte{}
}

// decode adds a record to the batch. It returns an error only for a record that must not be skipped.
func (r *partitionReader) decode(b *decode.Batch, record *broker.Record, now ident.Millis) error {
	switch {
	case record.Err != nil:
		b.Problems = append(b.Problems, &decode.Problem{Cause: decode.CauseSyntax, Reason: record.Err.Error()})
	case record.Value == nil:
		b.Skipped++
	case r.topic.Own != nil:
		packed, err := r.topic.Own(record.Value)
		if errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		if err == nil {
			b.Attaches, err = ident.Unpack(b.Attaches, packed)
		}
		if err != nil {
			b.Problems = append(b.Problems, &decode.Problem{Cause: decode.CauseSyntax, Reason: err.Error()})
		}
	default:
		r.decoder.Decode(b, record.Value, decode.KafkaArrival(ident.Millis(record.Millis), record.LogAppendTime, now))
	}
	return nil
}
