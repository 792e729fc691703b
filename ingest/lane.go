package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/worker"
)

// lane reads some partitions of one broker. It runs ahead of what has been stored.
type lane struct {
	feed    *Feed
	fetcher *broker.Fetcher
	readers []*partitionReader
}

func (f *Feed) newLane(partitions []broker.Partition) *lane {
	l := &lane{feed: f, fetcher: f.Client.Fetcher()}
	for _, p := range partitions {
		r := &partitionReader{Partition: p}
		r.topic, r.position, r.placed = f.progress.resume(p)
		r.decoder.dialect = r.topic.Dialect
		l.readers = append(l.readers, r)
	}
	return l
}

func (l *lane) run(ctx context.Context, hauls chan<- *haul) {
	var trouble worker.Trouble
	for {
		h := spareHauls.Get().(*haul)
		err := l.fetch(ctx, h)
		if ctx.Err() != nil {
			return
		}
		moved := h.moved()
		select {
		case hauls <- h:
		case <-ctx.Done():
			return
		}
		if trouble.Report(l.feed.Log, "fetching from Kafka", err); err != nil {
			l.feed.recheck.Ring()
			if !moved {
				worker.Sleep(ctx, l.feed.pace(500*time.Millisecond))
			}
		}
	}
}

// fetch fills the haul. A partition's trouble holds up no other partition.
func (l *lane) fetch(ctx context.Context, h *haul) (trouble error) {
	wait := l.feed.pace(500 * time.Millisecond)
	l.readers = append(l.readers[1:], l.readers[0])
	wants := make([]broker.Want, len(l.readers))
	for i, r := range l.readers {
		wants[i] = broker.Want{Partition: r.Partition, Cursor: r.Cursor}
		if r.goalAt.IsZero() {
			wait = 0 // Readiness is waiting to hear that there is nothing to read.
		}
	}
	asked := time.Now()
	fetched, err := l.fetcher.Fetch(ctx, wants, wait)
	for i, r := range l.readers {
		s := step{partition: r.Partition, trouble: err}
		before := r.position
		if err == nil {
			s.trouble = l.take(ctx, h, r, fetched[i], &s, asked)
		}
		s.position, s.moved = r.position, s.moved || r.position != before
		h.steps = append(h.steps, s)
		if err == nil && s.trouble != nil && (trouble == nil || s.trouble.Error() < trouble.Error()) {
			trouble = s.trouble // The same one each time, whatever the rotation, so that it is logged once.
		}
	}
	return cmp.Or(err, trouble)
}

func (l *lane) take(ctx context.Context, h *haul, r *partitionReader, fetched broker.Fetched, s *step, asked time.Time) error {
	if !r.placed || r.recreated() || errors.Is(fetched.Err, broker.ErrOutOfRange) {
		return l.place(ctx, r, s)
	}
	if fetched.Err != nil {
		return fetched.Err
	}
	r.position.TopicID = r.Partition.TopicID
	now, from := ident.Now(), r.Cursor
	var halt error
	err := l.fetcher.Read(fetched, &r.Cursor, func(record *broker.Record) {
		before := len(h.attaches)
		if err := r.decode(&h.batch, record, now); err != nil {
			halt = err
		}
		if len(h.problems) > 0 {
			s.badRun, s.lastProblem = s.badRun+1, h.problems[0].text
			if r.Rejected.Dialect == "" {
				r.Rejected = rejectedRun{record.Offset, r.topic.Dialect.describe()}
			}
			h.take(&h.batch, Reject{Time: now, Source: r.String(), Offset: record.Offset})
		}
		if len(h.attaches) > before {
			s.accepted, s.badRun, r.Rejected = s.accepted+1, 0, rejectedRun{}
		}
	})
	if s.end = fetched.End; halt != nil {
		r.Cursor = from
		return halt
	}
	s.readThrough = l.readThrough(ctx, r, fetched, asked)
	return err
}

// readThrough returns a moment at which the partition held nothing that has not been read, or zero.
func (l *lane) readThrough(ctx context.Context, r *partitionReader, fetched broker.Fetched, asked time.Time) (at time.Time) {
	reached := r.Offset
	if waited := time.Since(r.goalAt); reached >= fetched.Stable && reached < fetched.End && waited > l.feed.pace(time.Second) {
		// An open transaction holds back all that follows it. That hides nothing, unless some of it is committed.
		peek := broker.Want{Partition: r.Partition, Cursor: broker.CursorAt(max(r.openUntil, reached))}
		if peek.Offset < fetched.End {
			r.openUntil, _ = l.feed.Client.Fetcher().SkipOpen(ctx, peek)
		}
	}
	if reached >= fetched.Stable {
		reached = max(reached, r.openUntil)
	}
	if reached >= r.goal {
		at = r.goalAt
		r.goal, r.goalAt = fetched.End, asked
	}
	if reached >= fetched.End {
		return asked
	}
	return at
}

// place puts a reader at the start of its partition, and notes the gap if that is not where it left off.
func (l *lane) place(ctx context.Context, r *partitionReader, s *step) error {
	start, err := l.feed.Client.Start(ctx, r.Partition)
	if err != nil {
		return err
	}
	var what string
	switch {
	case !r.placed && (start == 0 || !l.feed.progress.owesStart(r.Partition)):
	case r.recreated():
		what = fmt.Sprintf("the topic was deleted and created again; the old one had been read up to offset %d", r.Offset)
	case r.Offset < start:
		what = fmt.Sprintf("offsets %d to %d were deleted before they were read", r.Offset, start-1)
	default:
		what = fmt.Sprintf("the partition was truncated below offset %d, which had been read", r.Offset)
	}
	if what != "" {
		s.gap = &Gap{Time: ident.Now(), Partition: r.String(), What: what}
	}
	r.position, r.placed, s.moved = position{Cursor: broker.CursorAt(start), TopicID: r.Partition.TopicID}, true, true
	r.goal, r.goalAt, r.openUntil = 0, time.Time{}, 0
	return nil
}
