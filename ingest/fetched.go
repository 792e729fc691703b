package ingest

import (
	"sync"
	"time"

	"swapd/ingest/internal/decode"
	"swapd/internal/kafka/broker"
)

// fetchedBatch holds the attaches and rejects decoded from one fetch response, and the new state of each partition
// in it.
type fetchedBatch struct {
	decode.Batch
	rejectBuffer
	updates []partitionUpdate
}

// partitionUpdate is what one fetch changed for one partition.
type partitionUpdate struct {
	partition broker.Partition
	position  position
	// moved says that position has changed, and must be stored.
	moved         bool
	gap           *Gap
	highWatermark int64
	// watermark, if set, is a moment at which the partition held no record beyond position.
	watermark time.Time
	// accepted counts the fetch's good records, and badRun the rejects since the last good one.
	accepted, badRun int
	lastProblem      string
	err              error
}

func (b *fetchedBatch) moved() bool {
	for _, update := range b.updates {
		if update.moved {
			return true
		}
	}
	return false
}

// merge appends a later batch, and releases it.
func (b *fetchedBatch) merge(later *fetchedBatch) {
	b.Attaches = append(b.Attaches, later.Attaches...)
	b.updates = append(b.updates, later.updates...)
	b.Skipped += later.Skipped
	b.Retimed += later.Retimed
	b.latest = append(b.latest, later.latest...)
	for cause, n := range later.byCause {
		b.count(cause, n)
	}
	later.release()
}

var batchPool = sync.Pool{New: func() any { return new(fetchedBatch) }}

func (b *fetchedBatch) release() {
	*b = fetchedBatch{Batch: decode.Batch{Attaches: b.Attaches[:0]}, updates: b.updates[:0]}
	batchPool.Put(b)
}
