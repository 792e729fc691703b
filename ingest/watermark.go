package ingest

import (
	"context"
	"time"

	"swapd/internal/kafka/broker"
)

// refreshLogEnds asks where the leader's logs end, if a fetch will not tell. A fetch tells only how far all in-sync
// replicas have got, and a throttled one tells nothing.
func (f *fetcher) refreshLogEnds(ctx context.Context) {
	if time.Since(f.logEndsAt) < f.feed.interval(500*time.Millisecond) {
		return
	}
	var readers []*partitionReader
	var partitions []broker.Partition
	for _, r := range f.readers {
		if r.Replicas > 1 || f.throttled {
			readers = append(readers, r)
			partitions = append(partitions, r.Partition)
		}
	}
	if len(readers) == 0 {
		return
	}
	f.logEndsAt = time.Now()
	for i, end := range f.feed.Client.LogEnds(ctx, partitions) {
		readers[i].logEnd.Err = end.Err
		if end.Err == nil {
			readers[i].logEnd.At, readers[i].logEndAt = end.At, f.logEndsAt
		}
	}
}

// advanceWatermark returns a moment such that everything published to the partition before it has been read, or
// zero if this fetch proves no new one.
//
// Reaching the end of the partition proves the time at which that end was asked for. A busy partition's end keeps
// moving, so the reader also remembers one earlier end as its goal: reaching that proves the time at which it was the
// end.
func (f *fetcher) advanceWatermark(ctx context.Context, r *partitionReader, fetched broker.FetchResult, asked time.Time) (at time.Time) {
	reached := r.Offset
	if waited := time.Since(r.goalAt); reached >= fetched.LastStable && reached < fetched.HighWatermark && waited > f.feed.interval(time.Second) {
		// An open transaction holds back all that follows it. That hides nothing, unless some of it is committed.
		peek := broker.PartitionOffset{Partition: r.Partition, Cursor: broker.CursorAt(max(r.openUntil, reached))}
		if peek.Offset < fetched.HighWatermark {
			r.openUntil, _ = f.feed.Client.Fetcher().SkipOpenTransactions(ctx, peek)
		}
	}
	if reached >= fetched.LastStable {
		reached = max(reached, r.openUntil)
	}
	end, endAt := fetched.HighWatermark, asked
	if r.Replicas > 1 {
		end, endAt = r.logEnd.At, r.logEndAt
	}
	if reached >= r.goal {
		at = r.goalAt
		r.goal, r.goalAt = end, endAt
	}
	if reached >= end {
		return endAt
	}
	return at
}
