package ingest

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

// Topic is a Kafka topic to read.
type Topic struct {
	Name    string
	Dialect Dialect
	// Own is set for the topic on which a cluster's nodes share packed attaches, and unseals its records.
	// That topic must be read from its very start, and stays at a record whose error is errors.ErrUnsupported.
	Own func(sealed []byte) ([]byte, error)
}

// FeedConfig says what to read and where to put it.
type FeedConfig struct {
	Topics []Topic
	Client *broker.Client
	// MaxLag is how long ago every partition must have been read to its end. Zero turns that guard off.
	MaxLag time.Duration
	// Group, if set, is the consumer group that shows the positions.
	Group string
	// Record stores attaches, and runs also in the same transaction.
	Record func(attaches []ident.Attach, also func(*store.Tx)) error
	DB     *store.DB
	Tally  *Tally
	Log    *slog.Logger
}

// Feed reads every partition of some topics. With no topics it is idle and fresh.
type Feed struct {
	FeedConfig
	progress *progress
	recheck  worker.Bell // The layout may have changed.
	storing  sync.Mutex  // Keeps the accepting of gaps from falling between a commit and its bookkeeping.
}

// OpenFeed loads the stored positions.
func OpenFeed(config FeedConfig) (*Feed, error) {
	f := &Feed{FeedConfig: config, recheck: worker.NewBell(), progress: newProgress(config.Topics)}
	return f, config.DB.View(func(tx *store.Tx) error { f.progress.load(tx); return nil })
}

// pace is how often to ask, at most: often enough that an idle feed stays well within MaxLag.
func (f *Feed) pace(most time.Duration) time.Duration {
	if f.MaxLag == 0 {
		return most
	}
	return min(most, f.MaxLag/5)
}

// Run reads until ctx ends, and outlasts any trouble with Kafka.
func (f *Feed) Run(ctx context.Context) error {
	if len(f.Topics) == 0 {
		return nil
	}
	var showing sync.WaitGroup
	defer showing.Wait()
	if f.Group != "" {
		showing.Go(func() { f.showPositions(ctx) })
	}
	worker.Work(ctx, f.Log, "reading Kafka", nil, func(ctx context.Context) (time.Duration, error) {
		layout, err := f.survey(ctx)
		if err == nil {
			f.read(ctx, layout)
		}
		return 0, err
	})
	return nil
}

// survey finds the partitions that there are now.
func (f *Feed) survey(ctx context.Context) (broker.Layout, error) {
	var names []string
	for _, topic := range f.Topics {
		names = append(names, topic.Name)
	}
	asked := time.Now()
	layout, err := f.Client.Layout(ctx, names...)
	if ctx.Err() != nil {
		return layout, ctx.Err()
	}
	for name, trouble := range f.progress.surveyed(layout, err, asked) {
		f.Log.Warn("a topic cannot be read; waiting for it", "topic", name, "error", trouble)
	}
	return layout, err
}

var errLayoutChanged = errors.New("the partitions or their leaders have changed")

// read works until the layout changes. What it has fetched and not stored by then is fetched again.
func (f *Feed) read(ctx context.Context, layout broker.Layout) {
	work, ctx := errgroup.WithContext(ctx)
	hauls := make(chan *haul, haulsPerCommit)
	for _, partitions := range shareOut(layout.Partitions, runtime.GOMAXPROCS(0)) {
		l := f.newLane(partitions)
		work.Go(func() error { l.run(ctx, hauls); return nil })
	}
	work.Go(func() error { f.store(ctx, hauls); return nil })
	work.Go(func() error {
		var trouble worker.Trouble
		for worker.Sleep(ctx, f.pace(200*time.Millisecond)) && f.recheck.Wait(ctx, f.pace(2*time.Second)) {
			now, err := f.survey(ctx)
			if ctx.Err() == nil {
				trouble.Report(f.Log, "reaching Kafka", err)
			}
			if err == nil && !slices.Equal(now.Partitions, layout.Partitions) {
				return errLayoutChanged
			}
		}
		return nil
	})
	_ = work.Wait()
}

// shareOut groups partitions by leader, and splits the groups further until there is one for each core.
func shareOut(partitions []broker.Partition, cores int) (lanes [][]broker.Partition) {
	byLeader := map[int32][]broker.Partition{}
	for _, p := range partitions {
		if p.Leader >= 0 {
			byLeader[p.Leader] = append(byLeader[p.Leader], p)
		}
	}
	for led := range maps.Values(byLeader) {
		split := max(1, min(cores, maxLanesPerBroker)/len(byLeader))
		lanes = slices.AppendSeq(lanes, slices.Chunk(led, (len(led)+split-1)/split))
	}
	return lanes
}

// maxLanesPerBroker is more than enough to keep the one writer busy.
const maxLanesPerBroker = 4

// haulsPerCommit lets the fetches that wait share a commit, while a backlog is read.
const haulsPerCommit = 6

// store makes hauls durable in the order in which they come.
func (f *Feed) store(ctx context.Context, hauls <-chan *haul) {
	var trouble worker.Trouble
	for {
		var h *haul
		select {
		case h = <-hauls:
		case <-ctx.Done():
			return
		}
		for range min(len(hauls), haulsPerCommit-1) {
			h.absorb(<-hauls)
		}
		for {
			err := f.commit(h)
			if trouble.Report(f.Log, "storing attaches", err); err == nil {
				break
			}
			if !worker.Sleep(ctx, time.Second) {
				return
			}
		}
		h.recycle()
	}
}

func (f *Feed) commit(h *haul) error {
	f.storing.Lock()
	defer f.storing.Unlock()
	if h.moved() {
		if err := f.Record(h.attaches, func(tx *store.Tx) { f.progress.save(tx, h) }); err != nil {
			return err
		}
	}
	f.Tally.add(&h.batch, &h.rejections)
	f.progress.stored(h, f.Log)
	return nil
}

func (f *Feed) showPositions(ctx context.Context) {
	var shown []broker.Want
	var warned bool
	for worker.Sleep(ctx, 2*time.Second) {
		positions := f.progress.positions()
		if slices.Equal(positions, shown) {
			continue
		}
		err := f.Client.ShowPositions(ctx, f.Group, positions)
		if err == nil {
			shown = positions
		} else if !warned && ctx.Err() == nil {
			warned = true
			f.Log.Info("positions are not shown in a consumer group; reading does not depend on it", "error", err)
		}
	}
}

// AwaitOffset waits until the first partition of a topic has been stored past offset.
func (f *Feed) AwaitOffset(ctx context.Context, topic string, offset int64) error {
	return f.progress.advanced.Until(ctx, func() bool { return f.progress.cursor(broker.Partition{Topic: topic}).Offset > offset })
}
