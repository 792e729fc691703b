package ingest

import (
	"errors"
	"time"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
)

type partitionReader struct {
	broker.Partition
	position
	placed  bool // It has a position.
	topic   Topic
	decoder jsonDecoder

	// Once it has read up to goal, it has all that was published by goalAt.
	goal   int64
	goalAt time.Time
	// Up to openUntil there is nothing but open transactions.
	openUntil int64
}

func (r *partitionReader) recreated() bool {
	return r.position.TopicID != r.Partition.TopicID && r.position.TopicID != [16]byte{} && r.Partition.TopicID != [16]byte{}
}

// decode returns an error only for a record that must not be skipped.
func (r *partitionReader) decode(b *batch, record *broker.Record, now ident.Millis) error {
	switch {
	case record.Err != nil:
		b.problems = append(b.problems, &problem{causeSyntax, record.Err.Error()})
	case record.Value == nil:
		b.skipped++
	case r.topic.Own != nil:
		packed, err := r.topic.Own(record.Value)
		if errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		if err == nil {
			b.attaches, err = ident.Unpack(b.attaches, packed)
		}
		if err != nil {
			b.problems = append(b.problems, &problem{causeSyntax, err.Error()})
		}
	default:
		// Kafka's timestamp is the same for every replica and every replay, so it is the better stand-in.
		// Unless the broker set it, it comes from a clock that may be just as wrong, and bounds nothing.
		received := receipt{latest: now, stamp: ident.Millis(record.Millis)}
		if received.stamp < earliest || received.stamp > now.Add(maxAhead) {
			received.stamp = now
		} else if record.ByBroker {
			received.latest = received.stamp
		}
		r.decoder.decode(b, record.Value, received)
	}
	return nil
}
