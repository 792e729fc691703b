package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/trust/sources"
	"swapd/internal/worker"
)

// fetcher reads and decodes some partitions of one broker. It runs ahead of what has been stored.
type fetcher struct {
	feed    *Feed
	conn    *broker.Fetcher
	readers []*partitionReader
	// logEndsAt is when the ends of the leader's logs were last asked for.
	logEndsAt time.Time
	throttled bool
}

func newFetcher(feed *Feed, partitions []broker.Partition) *fetcher {
	f := &fetcher{feed: feed, conn: feed.Client.Fetcher()}
	decoders := map[string]*decode.Decoder{} // By topic, so that what its records look like is learned once.
	for _, p := range partitions {
		r := &partitionReader{Partition: p}
		r.topic, r.position, r.hasPosition = feed.progress.resume(p)
		if decoders[p.Topic] == nil {
			decoders[p.Topic] = &decode.Decoder{Dialect: r.topic.Dialect}
		}
		r.decoder = decoders[p.Topic]
		r.name = p.String()
		r.fingerprint = r.topic.Dialect.Fingerprint()
		f.readers = append(f.readers, r)
	}
	return f
}

// busyFetchInterval paces a fetcher that keeps up with a busy feed. Otherwise ever smaller fetches and commits would use
// whatever processor time there is, at the cost of queries and of the broker.
const busyFetchInterval = 20 * time.Millisecond

func (f *fetcher) run(ctx context.Context, batches chan<- *fetchedBatch) {
	var errorLog worker.ErrorLogger
	for {
		b := batchPool.Get().(*fetchedBatch)
		asked := time.Now()
		err := f.fetch(ctx, b)
		if ctx.Err() != nil {
			return
		}
		moved, keepsUp := b.moved(), b.isBusyAndCurrent()
		select {
		case batches <- b:
		case <-ctx.Done():
			return
		}
		if keepsUp {
			worker.Sleep(ctx, busyFetchInterval-time.Since(asked))
		}
		if errors.Is(err, broker.ErrThrottled) {
			continue
		}
		errorLog.Report(f.feed.Log, "fetching from Kafka", err)
		if err != nil {
			f.feed.metadataStale.Notify()
			if !moved {
				worker.Sleep(ctx, f.feed.interval(500*time.Millisecond))
			}
		}
	}
}

// fetch sends one fetch request, and decodes the response into b. An error on one partition does not hold up the
// others.
func (f *fetcher) fetch(ctx context.Context, b *fetchedBatch) (partitionErr error) {
	wait := f.feed.interval(500 * time.Millisecond)
	// The broker fills its response from the first partitions on, so they take turns at being first.
	f.readers = append(f.readers[1:], f.readers[0])
	offsets := make([]broker.PartitionOffset, len(f.readers))
	for i, r := range f.readers {
		offsets[i] = broker.PartitionOffset{Partition: r.Partition, Cursor: r.Cursor}
		if r.goalAt.IsZero() && r.logEnd.Err == nil {
			wait = 0 // Answer the first fetch at once, since the node is not ready before that.
		}
	}
	f.refreshLogEnds(ctx)
	asked := time.Now()
	fetched, err := f.conn.Fetch(ctx, offsets, wait)
	if errors.Is(err, broker.ErrThrottled) && !f.throttled {
		f.throttled = true
		f.feed.Log.Warn("a Kafka quota is slowing the feed down; if it falls behind, raise consumer_byte_rate", "broker", f.readers[0].Leader)
	}
	for i, r := range f.readers {
		update := partitionUpdate{partition: r.Partition, end: r.logEnd.At, err: err}
		before := r.position
		if err == nil {
			update.err = f.readPartition(ctx, b, r, fetched[i], &update, asked)
		}
		update.position = r.position
		update.moved = update.moved || r.position != before
		b.updates = append(b.updates, update)
		if err == nil && update.err != nil && (partitionErr == nil || update.err.Error() < partitionErr.Error()) {
			partitionErr = update.err // The same one each time, whatever the rotation, so that it is logged once.
		}
	}
	return cmp.Or(err, partitionErr)
}

// readPartition decodes one partition's part of a fetch response. asked is when the request was sent.
func (f *fetcher) readPartition(ctx context.Context, b *fetchedBatch, r *partitionReader, fetched broker.FetchResult, update *partitionUpdate, asked time.Time) error {
	if !r.hasPosition || r.recreated() || errors.Is(fetched.Err, broker.ErrLost) {
		return f.resetOffset(ctx, r, update)
	}
	if fetched.Err != nil {
		return fetched.Err
	}
	r.position.TopicID = r.Partition.TopicID
	from, first := r.position, len(b.Attaches)
	window := decode.FetchWindow{Watermark: r.watermark, Now: ident.Now()}
	if f.feed.MaxLateness > 0 {
		window.Oldest = window.Now.Add(-f.feed.MaxLateness)
	}
	update.Observation = sources.Observation{Source: r.name, Expected: r.topic.Dialect.Mapped()}
	var stopErr error
	var stoppedAt int64
	err := f.conn.Read(fetched, &r.Cursor, func(record *broker.Record) {
		if stopErr == nil {
			stopErr, stoppedAt = r.add(ctx, b, update, record, &window), record.Offset
		}
	})
	if r.topic.Own == nil && (update.accepted > 0 || update.Rejects > 0) {
		b.observed = append(b.observed, observed{update.Observation, first, len(b.Attaches), from.Offset < r.RereadTo})
	}
	update.end = max(update.end, fetched.HighWatermark)
	if stopErr != nil {
		r.Cursor = from.Cursor
		if stoppedAt > from.Offset { // The records before it are kept.
			r.Cursor = broker.CursorAt(stoppedAt)
		}
		return stopErr
	}
	update.watermark = f.advanceWatermark(ctx, r, fetched, asked)
	if !update.watermark.IsZero() {
		r.watermark = ident.At(update.watermark)
	}
	return cmp.Or(err, r.logEnd.Err)
}

// resetOffset moves a reader to the first offset that its partition still has. It reports a gap if records were
// lost on the way.
func (f *fetcher) resetOffset(ctx context.Context, r *partitionReader, update *partitionUpdate) error {
	start, err := f.feed.Client.StartOffset(ctx, r.Partition)
	if err != nil {
		return err
	}
	var what string
	switch {
	case !r.hasPosition && (start == 0 || !f.feed.progress.mustStartAtZero(r.Partition)):
	case r.recreated():
		what = fmt.Sprintf("the topic was deleted and created again; the old one had been read up to offset %d", r.Offset)
	case r.Offset < start:
		what = fmt.Sprintf("offsets %d to %d were deleted before they were read", r.Offset, start-1)
	default:
		what = fmt.Sprintf("the partition was truncated below offset %d, which had been read", r.Offset)
	}
	if what != "" {
		update.addGap(what)
	}
	r.position = position{Cursor: broker.CursorAt(start), TopicID: r.Partition.TopicID}
	r.hasPosition = true
	update.moved = true
	r.goal = 0
	r.goalAt = time.Time{}
	r.openUntil = 0
	r.logEnd, r.logEndAt = broker.Offset{}, time.Time{}
	f.logEndsAt = time.Time{}
	return nil
}
