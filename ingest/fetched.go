package ingest

import (
	"slices"
	"sync"
	"time"

	"swapd/ingest/internal/decode"
	"swapd/internal/kafka/broker"
	"swapd/internal/trust/sources"
)

// fetchedBatch holds the attaches and rejects decoded from one fetch response or request body, and the new state of each partition
// in it.
type fetchedBatch struct {
	decode.Batch
	rejectBuffer
	updates  []partitionUpdate
	observed []observed
}

// observed is what one source has added to a batch: the attaches from first up to end, and the rest.
type observed struct {
	sources.Observation
	first, end int
	// reread says that the source went back to its bad records, so none of them is lost.
	reread bool
}

// partitionUpdate is what one fetch changed for one partition.
type partitionUpdate struct {
	partition broker.Partition
	position  position
	// moved says that position has changed, and must be stored.
	moved bool
	// gap, if set, says which records were lost.
	gap string
	// end is the offset after the partition's last record, or zero if that was not learned.
	end int64
	// watermark, if set, is a moment at which the partition held no record beyond position.
	watermark time.Time
	// accepted counts the fetch's good records. The observation holds the rejects since the last of them.
	accepted int
	sources.Observation
	err error
}

func (u *partitionUpdate) addGap(what string) { u.gap = joinGaps(u.gap, what) }

// moved reports whether the batch has anything to store.
func (b *fetchedBatch) moved() bool {
	return len(b.Attaches) > 0 || slices.ContainsFunc(b.updates, func(u partitionUpdate) bool { return u.moved })
}

// isBusyAndCurrent reports whether a fetch had more than a few records, and reached the end of every partition.
func (b *fetchedBatch) isBusyAndCurrent() bool {
	const few = 20
	return len(b.Attaches) > few && !slices.ContainsFunc(b.updates, func(u partitionUpdate) bool { return u.position.Offset < u.end })
}

var batchPool = sync.Pool{New: func() any { return new(fetchedBatch) }}

func (b *fetchedBatch) release() {
	*b = fetchedBatch{Batch: decode.Batch{Attaches: b.Attaches[:0]}, updates: b.updates[:0], observed: b.observed[:0]}
	batchPool.Put(b)
}
