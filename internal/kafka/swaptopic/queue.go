package swaptopic

import (
	"slices"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// queue holds segments, by rising number.
	queue    = store.Table[segment]("swap-topic-queue")
	counters = store.Bucket("swap-topic-counters")

	swapsPerSegment = 500
	// swapsPerRound keeps the records for one partition within the megabyte that brokers take by default.
	swapsPerRound = 1500
)

var (
	segmentCount = []byte("segments")
	waitingCount = []byte("waiting")
)

// segment is some swaps that were detected together.
type segment struct {
	Detected ident.Millis
	Swaps    []detector.Swap
}

// Pack lists the fields that are stored.
func (s *segment) Pack(f *store.Fields) {
	store.Number(f, &s.Detected)
	store.List(f, &s.Swaps, func(swap *detector.Swap, f *store.Fields) {
		store.Number(f, &swap.Number)
		store.Number(f, &swap.Kind)
		store.Number(f, &swap.At)
		store.Flag(f, &swap.First)
		store.Number(f, &swap.Device)
	})
}

func (p *Publisher) enqueue(tx *store.Tx, swaps []detector.Swap) {
	store.Bucket(queue).FillPages(tx)
	for some := range slices.Chunk(swaps, swapsPerSegment) {
		queue.Put(tx, store.Uint(uint64(counters.Count(tx, segmentCount, 1))), segment{ident.Now(), some})
	}
	counters.Count(tx, waitingCount, int64(len(swaps)))
	tx.OnCommit(p.wake.Notify)
}

// front is the start of the queue.
type front struct {
	// published has the keys of segments that another node has published. If there are any, the rest is not read.
	published [][]byte

	segments [][]byte
	swaps    []detector.Swap
	oldest   ident.Millis
	// isFull says that the queue goes on.
	isFull bool
}

func (p *Publisher) readQueue() (f front, err error) {
	err = p.db.View(func(tx *store.Tx) error {
		reported, _ := progress.Get(tx, latestReport)
		for key, s := range queue.Prefixed(tx, nil) {
			switch isPublished := s.Detected.Add(clockMargin) < reported.Before; {
			case isPublished && len(f.segments) == 0 && len(f.published) < swapsPerRound:
				f.published = append(f.published, slices.Clone(key))
			case len(f.published) > 0 || len(f.swaps)+len(s.Swaps) > swapsPerRound:
				f.isFull = true
				return nil
			default:
				if len(f.segments) == 0 {
					f.oldest = s.Detected
				}
				f.segments, f.swaps = append(f.segments, slices.Clone(key)), append(f.swaps, s.Swaps...)
			}
		}
		return nil
	})
	return f, err
}

func (p *Publisher) drop(keys [][]byte) error {
	return p.db.Update(func(tx *store.Tx) error {
		for _, key := range keys {
			s, _ := queue.Get(tx, key)
			counters.Count(tx, waitingCount, -int64(len(s.Swaps)))
			queue.Delete(tx, key)
		}
		return nil
	})
}

// Erase removes a line's swaps from the queue, as a part of applying a command.
func Erase(tx *store.Tx, line ident.Number, _ ident.Millis) {
	for _, key := range store.Bucket(queue).Keys(tx, nil) {
		s, _ := queue.Get(tx, key)
		had := len(s.Swaps)
		if s.Swaps = slices.DeleteFunc(s.Swaps, func(swap detector.Swap) bool { return swap.Number == line }); len(s.Swaps) == had {
			continue
		}
		counters.Count(tx, waitingCount, int64(len(s.Swaps)-had))
		if len(s.Swaps) == 0 {
			queue.Delete(tx, key)
		} else {
			queue.Put(tx, key, s)
		}
	}
}

// Backlog is the state of a node's queue.
type Backlog struct {
	Swaps int64 `json:"swaps"`
	// OldestSeconds is up to a minute or so on a node of a cluster that is not the publisher.
	OldestSeconds int64 `json:"oldestSeconds"`
}

// Backlog returns the swaps that this node does not yet know to be published. It is nil without a topic.
func (p *Publisher) Backlog() (backlog *Backlog, err error) {
	if p.config.Topic == "" {
		return nil, nil
	}
	backlog = &Backlog{}
	return backlog, p.db.View(func(tx *store.Tx) error {
		backlog.Swaps = counters.Count(tx, waitingCount, 0)
		if s, ok := queue.First(tx, nil); ok {
			backlog.OldestSeconds = int64(max(0, ident.Now().Sub(s.Detected).Seconds()))
		}
		return nil
	})
}
